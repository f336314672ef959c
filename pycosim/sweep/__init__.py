"""Runs a scenario over a grid or random samples, on local cores or a cluster."""

from typing import TYPE_CHECKING

from pycosim.support.lazy import exports

if TYPE_CHECKING:
    from pycosim.sweep.run import sweep

__all__ = ["sweep"]

__getattr__, __dir__ = exports(__name__, {".run": "sweep"})
