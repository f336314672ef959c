"""`pycosim inspect`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pycosim.cli.console import figure, print_table, printable
from pycosim.support.names import element_name

if TYPE_CHECKING:
    from pycosim.fmi.archive import FmuFile
    from pycosim.fmi.description import Capabilities, Variable

_CAPABILITIES = {
    "saves_state": "saves its state",
    "directional_derivatives": "directional derivatives",
    "variable_step": "variable step",
    "input_derivatives": "input derivatives",
    "once_per_process": "one instance a process",
}
_HEADINGS = {
    "input": "Inputs",
    "output": "Outputs",
    "parameter": "Parameters",
    "structuralParameter": "Structural parameters",
}
_HEADINGS_WITH_ALL = {**_HEADINGS, "calculatedParameter": "Calculated parameters", "local": "Locals"}
_SMALL_MODEL = 30  # With fewer variables, the parameters of components are listed even without --all.
_MOST_START_VALUES = 3


def inspect_fmu(path: Path, everything: bool) -> None:
    """Prints what an FMU can do, and its variables."""
    from pycosim.fmi.archive import open_fmu

    file = open_fmu(path)
    description = file.description
    print(printable(f"{description.model}: {description.summary}".removesuffix(": ")))
    print_table(_facts_of(file))
    lists_inner_parameters = everything or len(description.variables) < _SMALL_MODEL
    headings = _HEADINGS_WITH_ALL if everything else _HEADINGS
    for causality, heading in headings.items():
        variables = list(description.having(causality))
        if causality == "parameter" and not lists_inner_parameters:
            variables = [variable for variable in variables if "." not in variable.name]
        if variables:
            print(f"\n{heading}")
            print_table([["name", "type", "unit", "start", "range", "description"], *map(_row_of, variables)])
    if not everything:
        print(f"\nIt has {len(description.variables)} variables in all; --all also lists those inside its components.")


def _facts_of(file: FmuFile) -> list[tuple[str, Any]]:
    description = file.description
    platforms = list(file.platforms)
    if description.source_files:
        platforms.append("C sources")
    return [
        ("FMI", f"{description.fmi}.0"),
        ("Exported by", description.tool or "not stated"),
        ("Co-Simulation", _capabilities_in_words(description.co_simulation)),
        ("Model Exchange", _capabilities_in_words(description.exchange, left_out="variable_step")),
        ("Platforms", ", ".join(platforms) or "none"),
        ("States", description.n_states),
        ("Event indicators", description.n_indicators),
    ]


def _capabilities_in_words(interface: Capabilities | None, left_out: str = "") -> str:
    if interface is None:
        return "no"
    present = [words for key, words in _CAPABILITIES.items() if key != left_out and getattr(interface, key)]
    return ", ".join(["yes", *present])


def _row_of(variable: Variable) -> list[str]:
    start_values = variable.start or []
    start = ", ".join(map(figure, start_values[:_MOST_START_VALUES]))
    if len(start_values) > _MOST_START_VALUES:
        start += ", ..."
    is_unbounded = math.isinf(variable.min) and math.isinf(variable.max)
    bounds = "" if is_unbounded else f"{variable.min:g} to {variable.max:g}"
    name_with_size = element_name(variable.name, variable.size)
    return [name_with_size, variable.kind, variable.unit, start, bounds, variable.description]
