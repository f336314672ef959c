"""One network of FMUs, for pycosim, OMSimulator and PyFMI's Master."""

import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from shared import COMMAND, HERE, quietly

import pycosim


class Part(NamedTuple):
    path: Path
    start_values: dict[str, float]


class PeerRun(NamedTuple):
    seconds: float  # of the processor, from initialisation to the end
    time: np.ndarray
    values: np.ndarray


def tool(name: str) -> Path:
    folder = os.getenv("PYCOSIM_TEST_TOOLS")
    if not folder or not Path(folder, "bin", name).exists():
        sys.exit("Set PYCOSIM_TEST_TOOLS to a conda environment with openmodelica and pyfmi, as `make bench` does.")
    return Path(folder, "bin", name)


@dataclass
class FmuNetwork:
    parts: dict[str, Part]
    connections: dict[str, str]  # from an input to its source

    def system(self) -> pycosim.System:
        system = pycosim.System()
        for name, part in self.parts.items():
            system.add(name, pycosim.FMU(part.path, part.start_values))
        for target, source in self.connections.items():
            system.connect(source, target)
        return system

    def pycosim_command(self, stop: float, step: float) -> list[object]:
        """It writes the folder `ours`."""
        lines = [f"simulation = {{ stop = {stop}, step = {step} }}"]
        for name, part in self.parts.items():
            lines.append(f"components.{name}.fmu = {json.dumps(str(part.path))}")
            lines += [f"components.{name}.parameters.{key} = {value}" for key, value in part.start_values.items()]
        lines += [f'connections."{target}" = "{source}"' for target, source in self.connections.items()]
        Path("network.toml").write_text("\n".join(lines))
        return [COMMAND, "run", "network.toml", "--no-report", "--out", "ours"]

    def omsimulator_command(self, stop: float, step: float, result_file: str, only: str = "") -> list[object]:
        """It records the signals that the regular expression `only` matches, or else all."""
        lines = ['oms_newModel("m")', 'oms_addSystem("m.root", oms_system_wc)']
        lines += [f'oms_addSubModel("m.root.{name}", "{part.path}")' for name, part in self.parts.items()]
        lines += [f'oms_addConnection("m.root.{b}", "m.root.{a}")' for a, b in self.connections.items()]
        lines += [f'oms_setResultFile("m", "{result_file}", 1000)', f'oms_setStopTime("m", {stop})']
        lines.append(f'oms_setFixedStepSize("m.root", {step})')
        if only:
            lines += ['oms_removeSignalsFromResults("m", ".*")', f'oms_addSignalsToResults("m", "{only}")']
        lines.append('oms_instantiate("m")')
        for name, part in self.parts.items():
            lines += [f'oms_setReal("m.root.{name}.{key}", {value})' for key, value in part.start_values.items()]
        lines += ["began = os.clock()", 'oms_initialize("m")', 'oms_simulate("m")', 'oms_terminate("m")']
        lines += ['print("seconds", os.clock() - began)', 'oms_delete("m")']
        script = Path(result_file + ".lua")
        script.write_text("\n".join(lines))
        return [tool("OMSimulator"), script]

    def pyfmi_command(self, stop: float, step: float, signal: str) -> list[object]:
        """It leaves the signal in pyfmi.npy."""
        parts = {name: [str(part.path), part.start_values] for name, part in self.parts.items()}
        Path("network.json").write_text(json.dumps({"parts": parts, "connections": self.connections}))
        return [tool("python"), HERE / "pyfmi_master.py", "network.json", stop, step, signal]

    def by_omsimulator(self, stop: float, step: float, signal: str) -> PeerRun:
        """Its MAT file keeps all digits, and is the faster of its two formats."""
        from scipy.io import loadmat

        output = quietly(*self.omsimulator_command(stop, step, "theirs.mat", only=f"m.root.{signal}"))
        time, values = loadmat("theirs.mat")["data_2"]
        return PeerRun(_seconds_in(output), time, values)

    def by_pyfmi(self, stop: float, step: float, signal: str) -> PeerRun:
        output = quietly(*self.pyfmi_command(stop, step, signal))
        return PeerRun(_seconds_in(output), *np.load("pyfmi.npy"))


def last_in_csv(path: str, column: str) -> float:
    return pd.read_csv(path, skipinitialspace=True, comment="#")[column].iloc[-1]


def _seconds_in(output: str) -> float:
    return next(float(line.split()[1]) for line in output.splitlines() if line.startswith("seconds"))
