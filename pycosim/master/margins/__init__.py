"""Measures the frequency response and the margins of a loop, by disturbing the running system."""
