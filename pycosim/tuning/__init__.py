"""Finds the settings of a scenario that minimise one of its metrics."""
