"""Runs a scenario over a grid or over random samples of its settings.

`sweep` runs the cases in parallel, on local cores or on a Dask cluster, and returns a table of their metrics. Use it to
map how a controller's settings act, or how a loop copes with an uncertain plant. To search for the best settings
instead, use `pycosim.tune`.
"""

from typing import TYPE_CHECKING

from pycosim.support.lazy import exports

if TYPE_CHECKING:
    from pycosim.sweep.run import sweep

__all__ = ["sweep"]

__getattr__, __dir__ = exports(__name__, {".run": "sweep"})
