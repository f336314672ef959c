"""One ring of FMUs, run by pycosim and by each peer. Each gives the last FMU's output at the end."""

import ctypes
import functools
import subprocess
import sys
import weakref
from dataclasses import dataclass
from pathlib import Path

import attrs
import fmpy
import numpy as np
from fmpy.container_fmu.cli import create_container_fmu
from fmpy.container_fmu.config import Component, Configuration, Connection
from fmpy.model_description import CoSimulation, DefaultExperiment, ModelDescription, ModelVariable

import pycosim

STEP = 2.0**-7  # exact in binary, so that every peer takes the same number of steps


def started(folder: str, description: ModelDescription, **start_values: float):
    fmu = fmpy.instantiate_fmu(folder, description, "CoSimulation")
    fmpy.simulation.apply_start_values(fmu, description, start_values)
    fmu.setupExperiment()
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()
    return fmu


@functools.cache
def c_loops() -> ctypes.CDLL:
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", Path(__file__).with_name("loop.c"), "-o", "loop.so"], check=True)
    return ctypes.CDLL("./loop.so")


@dataclass
class Ring:
    path: Path
    output: str
    input: str
    count: int
    steps: int

    def __post_init__(self) -> None:
        self.description = fmpy.read_model_description(self.path)
        self.folder = fmpy.extract(self.path, Path(f"unpacked-{self.path.stem}").absolute())
        self.variables = {x.name: x for x in self.description.modelVariables}
        self.references = [self.variables[name].valueReference for name in (self.output, self.input)]

    def system(self) -> pycosim.System:
        system = pycosim.System()
        for i in range(self.count):
            system.add(f"c{i}", pycosim.FMU(self.path))
            system.connect(f"c{(i - 1) % self.count}.{self.output}", f"c{i}.{self.input}")
        return system

    def by_pycosim(self, executor: str = "native"):
        system, last = self.system(), f"c{self.count - 1}.{self.output}"
        return lambda: system.run(self.steps * STEP, STEP, record=[f"*.{self.output}"], executor=executor)[last][-1]

    def _by_hand(self, loop):
        fmus = [started(self.folder, self.description) for _ in range(self.count)]

        def run() -> float:
            for fmu in fmus:
                fmu.reset()
                fmu.setupExperiment()
                fmu.enterInitializationMode()
                fmu.exitInitializationMode()
            rows = np.empty((self.steps + 1, self.count))
            loop(fmus, rows)
            return rows[-1, -1]

        for fmu in fmus:  # an OpenModelica FMU that is still loaded at exit crashes the process
            weakref.finalize(run, fmu.freeInstance)
        return run

    def by_c(self):
        ring = c_loops().ring

        def loop(fmus: list, rows: np.ndarray) -> None:
            handles, library = (ctypes.c_void_p * self.count)(*(fmu.component for fmu in fmus)), fmus[0].dll
            calls = (library.fmi2GetReal, library.fmi2SetReal, library.fmi2DoStep)
            ring(handles, self.count, *calls, *self.references, self.steps, ctypes.c_double(STEP), rows.ctypes)

        return self._by_hand(loop)

    def by_fmpy(self):
        output, input = ([reference] for reference in self.references)

        def loop(fmus: list, rows: np.ndarray) -> None:
            for k in range(self.steps + 1):
                rows[k] = values = [fmu.getReal(output)[0] for fmu in fmus]
                for i, fmu in enumerate(fmus if k < self.steps else ()):
                    fmu.setReal(input, [values[i - 1]])
                    fmu.doStep(k * STEP, STEP)

        return self._by_hand(loop)

    def by_container(self):
        """It cannot record, so it takes the whole run as one call, which favours it."""
        parts = [Component(f"c{i}", self.path, self.description) for i in range(self.count)]
        ends = [[attrs.evolve(self.variables[name], type="Float64")] for name in (self.output, self.input)]
        shown = ModelVariable(name="y", type="Real", causality="output", variability="continuous", initial="calculated")
        outer = ModelDescription(
            fmiVersion="2.0",
            modelName="Ring",
            instantiationToken="",
            coSimulation=CoSimulation(modelIdentifier="", fixedInternalStepSize=STEP),
            defaultExperiment=DefaultExperiment(stepSize=STEP),
            modelVariables=[
                ModelVariable(name="time", type="Real", causality="independent", variability="continuous"),
                shown,
            ],
        )
        links = [Connection(parts[i - 1], ends[0], parts[i], ends[1]) for i in range(self.count)]
        (folder := Path(f"container-{self.path.stem}").absolute()).mkdir()
        create_container_fmu(
            Configuration(False, outer, parts, links, {shown: [(parts[-1], ends[0][0])]}),
            folder,
            folder.with_suffix(".fmu"),
        )
        description = fmpy.read_model_description(folder, validate=False)

        def run() -> float:
            fmu = started(str(folder), description)
            fmu.doStep(0, self.steps * STEP)
            (value,) = fmu.getReal([1])
            fmu.freeInstance()
            return value

        return run

    def by_ecos(self):
        """It records nothing here, which favours it."""
        ctypes.CDLL(f"{sys.prefix}/lib/libtbb.so.12")
        from ecospy import EcosLib, EcosSimulation, EcosSimulationStructure

        EcosLib.set_log_level("err")
        structure = EcosSimulationStructure()
        for i in range(self.count):
            structure.add_model(f"c{i}", str(self.path))
        for i in range(self.count):
            structure.make_real_connection(f"c{(i - 1) % self.count}::{self.output}", f"c{i}::{self.input}")
        simulation = EcosSimulation(structure=structure, step_size=STEP)

        def run() -> float:
            simulation.init()
            simulation.step(self.steps)
            value = simulation.get_real(f"c{self.count - 1}::{self.output}")
            simulation.reset()
            return value

        return run
