"""Reads measurements as people save them."""
