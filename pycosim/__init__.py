"""Export Modelica models as FMUs, and co-simulate them with Python controllers.

`build` turns a Modelica model into an FMU (Functional Mock-up Unit). A `System` connects FMUs and blocks, such as
those of `pycosim.blocks` or your own subclasses of `Block`. Running it gives a `Result`, and starting it gives a
`Simulation` that your own loop steps. A `Scenario` reads such a system, with its settings and metrics, from a file.

For design, `Dynamics` gives a plant's equations, `System.margins` measures a loop's stability margins, `identify` fits
a model to measurements, and `tune` searches for a controller's settings. Times are in seconds, and all other values
are in the units that the model declares.
"""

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
