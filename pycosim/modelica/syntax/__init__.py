"""Parses Modelica classes into trees."""
