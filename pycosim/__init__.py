"""Export Modelica models as FMUs, and co-simulate them with Python controllers."""

from typing import TYPE_CHECKING

from pycosim.support.lazy import exports

if TYPE_CHECKING:
    from pycosim.analysis.dynamics import Dynamics
    from pycosim.export.build import build
    from pycosim.fitting.identify import identify
    from pycosim.master.block import Block
    from pycosim.master.fmu import FMU
    from pycosim.master.margins.margins import Margins
    from pycosim.master.result import Result
    from pycosim.master.simulation import SavedState, Simulation
    from pycosim.master.system import System
    from pycosim.measurements.reader import read_measurements
    from pycosim.scenario.scenario import Scenario
    from pycosim.support.errors import InputError, PycosimError, RunError
    from pycosim.support.version import __version__
    from pycosim.tuning.tune import tune

__all__ = [
    "FMU",
    "Block",
    "Dynamics",
    "InputError",
    "Margins",
    "PycosimError",
    "Result",
    "RunError",
    "SavedState",
    "Scenario",
    "Simulation",
    "System",
    "__version__",
    "build",
    "identify",
    "read_measurements",
    "tune",
]

__getattr__, __dir__ = exports(
    __name__,
    {
        ".export.build": "build",
        ".master.block": "Block",
        ".master.fmu": "FMU",
        ".master.system": "System",
        ".master.simulation": "SavedState Simulation",
        ".master.margins.margins": "Margins",
        ".master.result": "Result",
        ".analysis.dynamics": "Dynamics",
        ".scenario.scenario": "Scenario",
        ".fitting.identify": "identify",
        ".tuning.tune": "tune",
        ".measurements.reader": "read_measurements",
        ".support.errors": "InputError PycosimError RunError",
        ".support.version": "__version__",
    },
)
