"""Our export with OpenModelica, and our solver, against OpenModelica's own FMUs."""

import ctypes
import itertools
import subprocess
import weakref
from pathlib import Path

import fmpy
import numpy as np
from rings import c_loops, started
from timing import once, race

import pycosim
from pycosim.blocks import Steps
from pycosim.openmodelica.installation import require_installation

MODEL = "Tanks.Systems.TwoTank"
LIBRARY = Path(__file__).absolute().parent.parent / "modelica" / "Tanks" / "package.mo"
TIMES = np.arange(2001.0)
VOLTAGES = 5.0 * (TIMES // 3 % 2)


def exported_by_omc() -> Path:
    installation = require_installation()
    Path("build.mos").write_text(
        f'loadFile("{LIBRARY.as_posix()}"); setCommandLineOptions("--fmiFlags=s:cvode"); '
        f'buildModelFMU({MODEL}, fmuType="me_cs", fileNamePrefix="Own");'
    )
    subprocess.run([installation.omc, "build.mos"], env=installation.environment(), check=True, capture_output=True)
    return Path("Own.fmu").absolute()


def in_our_master(path: Path, step: float = 1, **options: object):
    system = pycosim.System()
    system.add("plant", pycosim.FMU(path, **options))
    system.add("pump", Steps(TIMES, VOLTAGES))
    system.connect("pump.y", "plant.u")
    return lambda: system.run(TIMES[-1], step, record=["plant.h1"], record_every=round(1 / step))["plant.h1"]


def in_a_c_loop(path: Path):
    """Nothing but the FMU's own functions takes time, and its start-up is spread over 2,000 steps."""
    description = fmpy.read_model_description(path)
    folder = fmpy.extract(path, Path(path.stem).absolute())
    references = {x.name: x.valueReference for x in description.modelVariables}
    fmu = started(folder, description)

    def run() -> np.ndarray:
        fmu.reset()
        fmu.setupExperiment()
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        levels = np.empty(len(TIMES))
        calls = (ctypes.c_void_p(fmu.component), fmu.dll.fmi2GetReal, fmu.dll.fmi2SetReal, fmu.dll.fmi2DoStep)
        c_loops().driven(*calls, references["h1"], references["u"], len(TIMES) - 1, VOLTAGES.ctypes, levels.ctypes)
        return levels

    weakref.finalize(run, fmu.freeInstance)  # omc's FMU crashes the process if it is still loaded at exit
    return run


def in_fmpy(path: Path, tolerance: float):
    table = np.zeros(2 * len(TIMES), [("time", float), ("u", float)])
    table["time"] = np.c_[TIMES, TIMES + 1].ravel()
    table["u"] = VOLTAGES.repeat(2)
    options = {
        "fmi_type": "ModelExchange",
        "model_description": fmpy.read_model_description(path),
        "relative_tolerance": tolerance,
        "stop_time": TIMES[-1],
        "output_interval": 1,
        "input": table,
        "output": ["h1"],
        "record_events": False,
        "validate": False,
    }
    folder = fmpy.extract(path, Path("unpacked").absolute())
    return lambda: fmpy.simulate_fmu(folder, **options)["h1"]


def openmodelica() -> None:
    print("\nExporting with OpenModelica")
    ours = once("TwoTank, with the runtime if it is not cached", lambda: pycosim.build(MODEL, backend="openmodelica"))
    levels = (np.random.default_rng().random() / 10 for _ in itertools.count())  # so that no cache has the model
    exports = {
        "pycosim": lambda: pycosim.build(MODEL, parameters={"h1_start": next(levels)}, backend="openmodelica"),
        "buildModelFMU": exported_by_omc,
    }
    theirs = race("Exporting one more small model", exports, unit="model", rounds=3)["buildModelFMU"]
    networks = {
        backend: lambda backend=backend: pycosim.Dynamics(
            "Tanks.Systems.TankNetwork", parameters={"N": 400, "k": next(levels) * 1e-4}, backend=backend
        )
        for backend in ("openmodelica", "embedded")
    }
    race("The Dynamics of 400 tanks, from the sources", networks, unit="model", rounds=2)
    exact = in_our_master(ours, 0.125, tolerance=1e-13)()

    def error_of(levels: np.ndarray) -> float:
        return np.abs(levels - exact).max()

    def compare(title: str, rivals: dict) -> None:
        for name, levels in race(f"{title}, with a voltage that switches", rivals, len(TIMES) - 1, "step").items():
            print(f"  {name}: largest error {error_of(levels):.1e} m")

    compare("TwoTank's doStep", {"our solver": in_a_c_loop(ours), "omc's CVODE": in_a_c_loop(theirs)})
    adaptive = in_our_master(theirs, solver="adaptive")
    for tolerance in (1e-6, 1e-7, 1e-8, 1e-9, 1e-10, 1e-11, 1e-12):
        if error_of(in_fmpy(theirs, tolerance)()) <= error_of(adaptive()):
            break
    rivals = {
        "pycosim, adaptive": adaptive,
        "pycosim, cvode": in_our_master(theirs, solver="cvode", tolerance=tolerance),
        f"FMPy's CVODE at {tolerance:g}": in_fmpy(theirs, tolerance),
    }
    compare("The Model Exchange side of omc's own TwoTank", rivals)
