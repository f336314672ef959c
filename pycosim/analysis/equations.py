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
class Names:
    model: str
    states: list[str]
    inputs: dict[str, float]  # with their start values
    outputs: list[str]
    parameters: dict[str, float]
    units: dict[str, str]
    built_in: Sequence[str] = ()  # parameters that are calculated, or that shaped the equations
    bounds: Mapping[str, Sequence[float]] = field(default_factory=dict)  # the min and max of parameters and inputs


def stored_translation(sources: Sources, installation: Installation | None) -> dict[str, Any]:
    """Translated once, then read from the cache."""
    versions = f"{toolchain_version()} {installation and installation.version}"
    code = Path(__file__).with_name("translation.py").read_bytes()
    key = hashlib.sha256(f"{sources.digest()} {versions}".encode() + code)
    path = cache_folder("dynamics") / f"{key.hexdigest()[:24]}.json"
    if not path.exists():
        from pycosim.analysis.translation import translated

        write_text(path, json.dumps(translated(sources, installation)))
    return json.loads(path.read_text(encoding="utf-8"))


class FromModelica:
    def __init__(self, stored: Mapping[str, Any]) -> None:
        self.names = Names(**stored["names"])
        self._running, self._initial = (ca.Function.deserialize(stored[name]) for name in ("running", "initial"))
        self.symbol = ca.SX if all(f.is_a("SXFunction") for f in (self._running, self._initial)) else ca.MX

    def with_values(self, values: Mapping[str, float]) -> FromModelica:
        changed, names = copy.copy(self), self.names
        inputs, parameters = (
            {name: values.get(name, old) for name, old in group.items()} for group in (names.inputs, names.parameters)
        )
        changed.names = replace(names, inputs=inputs, parameters=parameters)
        return changed

    def _parameters(self, free: Sequence[str], theta: Any) -> Any:
        values = self.names.parameters
        return ca.vertcat(*(theta[free.index(name)] if name in free else value for name, value in values.items()))

    def running(self, x: Any, u: Any, free: Sequence[str], theta: Any, t: Any) -> tuple[Any, Any]:
        return self._running(x, u, self._parameters(free, theta), t)

    def initial(self, u: Any, free: Sequence[str], theta: Any) -> Any:
        return self._initial(u, self._parameters(free, theta))
