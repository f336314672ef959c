"""The `pycosim` command."""
