"""The equations of a Dynamics, from Modelica sources."""

from __future__ import annotations

import copy
import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import casadi as ca

from pycosim.export.embedded.exporter import toolchain_version
from pycosim.modelica.sources import Sources
from pycosim.openmodelica.installation import Installation
from pycosim.support.folders import cache_folder, write_text


@dataclass
class PlantNames:
    """A plant's variables, element by element, with the values that it starts from."""

    model: str
    states: list[str]
    inputs: dict[str, float]  # with their start values
    outputs: list[str]
    parameters: dict[str, float]
    units: dict[str, str]
    fixed_parameters: Sequence[str] = ()  # those that are calculated, or that shaped the equations
    bounds: Mapping[str, Sequence[float]] = field(default_factory=dict)  # the min and max of parameters and inputs
    delays: Sequence[str] = ()  # the arrays of states that stand in for delays
    delay_order: int | None = None  # the length of each


def stored_translation(sources: Sources, installation: Installation | None, delay_order: int) -> dict[str, Any]:
    """Returns what `translation.translated` gives. It is computed once, and then read from the cache."""
    versions = f"{toolchain_version()} {installation and installation.version}"
    translator = Path(__file__).with_name("translation.py").read_bytes()
    key = hashlib.sha256(f"{sources.digest()} {versions} {delay_order}".encode() + translator)
    path = cache_folder("dynamics") / f"{key.hexdigest()[:24]}.json"
    if not path.exists():
        from pycosim.analysis.translation import translated

        write_text(path, json.dumps(translated(sources, installation, delay_order)))
    return json.loads(path.read_text(encoding="utf-8"))


class FromModelica:
    """A plant's equations as CasADi functions of all its inputs and parameters. It never changes.

    In its methods, the parameters named in `free` take their values from `theta`, and the others keep their own.
    """

    def __init__(self, stored: Mapping[str, Any]) -> None:
        self.names = PlantNames(**stored["names"])
        self._running = ca.Function.deserialize(stored["running"])
        self._initial = ca.Function.deserialize(stored["initial"])
        self._delays = ca.Function.deserialize(stored["delays"])
        # SX is faster, but cannot hold the root finder of an algebraic loop.
        is_scalar_graph = self._running.is_a("SXFunction") and self._initial.is_a("SXFunction")
        self.symbol_type = ca.SX if is_scalar_graph else ca.MX

    def with_values(self, values: Mapping[str, float]) -> FromModelica:
        inputs = {name: values.get(name, old) for name, old in self.names.inputs.items()}
        parameters = {name: values.get(name, old) for name, old in self.names.parameters.items()}
        changed = copy.copy(self)
        changed.names = replace(self.names, inputs=inputs, parameters=parameters)
        return changed

    def delay_times(self) -> dict[str, float]:
        """The time of each delay in seconds, by the name of its states."""
        if not self.names.delays:
            return {}
        times = self._delays(list(self.names.parameters.values()))
        return dict(zip(self.names.delays, times.full().ravel().tolist()))

    def running(self, x: Any, u: Any, free: Sequence[str], theta: Any, t: Any) -> tuple[Any, Any]:
        """Returns expressions for the rates and for all outputs."""
        return self._running(x, u, self._all_parameters(free, theta), t)

    def initial(self, u: Any, free: Sequence[str], theta: Any) -> Any:
        """Returns an expression for the initial state."""
        return self._initial(u, self._all_parameters(free, theta))

    def _all_parameters(self, free: Sequence[str], theta: Any) -> Any:
        values = self.names.parameters
        return ca.vertcat(*(theta[free.index(name)] if name in free else value for name, value in values.items()))
