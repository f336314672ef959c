"""Reads and writes System Structure and Parameterization (SSP) files, in versions 1.0 and 2.0."""
