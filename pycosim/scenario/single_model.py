"""An FMU or a Modelica file as a scenario of its own: one component, its default experiment, and a table of inputs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pycosim.fmi.archive import open_fmu
from pycosim.fmi.description import Description
from pycosim.master.start_values import why_not_tunable
from pycosim.scenario import schema
from pycosim.scenario.components import Components, require_one_kind
from pycosim.scenario.document import Document
from pycosim.scenario.keys import split_key
from pycosim.scenario.regimes import overlay
from pycosim.scenario.resources import Resources
from pycosim.support import checks
from pycosim.support.errors import InputError, at_key, listing, unknown
from pycosim.support.text import require_file

MODEL = "model"  # the names of the two components
INPUT = "input"

_DEFAULT_LENGTH = 1.0  # seconds; this and the number of steps are Modelica's defaults
_DEFAULT_STEPS = 500
_MOST_STEPS_FOR_INPUT = 1_000_000
_MODELICA_KEYWORDS = ("algorithm", "record")  # These keys of [simulation] cannot be names in a model.
_GRID_SLACK = 1e-6  # of a step


def is_model(path: Path) -> bool:
    return path.suffix.lower() in (".fmu", ".mo")


def document_for(path: Path) -> Document:
    require_file(path)
    key = "fmu" if path.suffix.lower() == ".fmu" else "source"
    return Document(path, {"description": path.name, "simulation": {}, "components": {MODEL: {key: str(path)}}})


def overrides_for(model: str | None, inputs: Path | None) -> dict[str, Any]:
    """The options --model and --input, as the settings that they stand for."""
    overrides: dict[str, Any] = {}
    if model:
        overrides[f"components.{MODEL}.model"] = model
    if inputs:
        overrides[f"components.{INPUT}.block"] = "Table"
        overrides[f"components.{INPUT}.parameters.file"] = str(inputs)
    return overrides


def complete(document: Document, resources: Resources, overrides: Mapping[str, Any]) -> None:
    """Applies the overrides, and fills in what they leave open. A key of no table is a name in the model."""
    tables = schema.ScenarioFile.model_fields
    overrides = {f"simulation.{key}" if key in _MODELICA_KEYWORDS else key: value for key, value in overrides.items()}
    names = {key: value for key, value in overrides.items() if next(iter(split_key(key)), "components") not in tables}
    overlay(document, {key: value for key, value in overrides.items() if key not in names}, None)
    for name, value in names.items():
        document.set(("components", MODEL, "parameters", name), value, f"--set {name}")
    description = _description(document, resources)
    for name, value in names.items():
        _place_setting(document, description, name, value)
    times = np.zeros(0)
    if INPUT in document.tree["components"]:
        times = _connect_inputs(document, resources, description)
    with document.locating(), at_key("simulation"):
        _complete_experiment(document, description, times)
    if not description.having("output"):
        varying = [x.name for x in description.variables if x.variability in ("continuous", "discrete")]
        shown = [name for name in varying if name != "time" and not name.startswith(("der(", "$"))]
        document.tree["simulation"].setdefault("record", ["*", *(f"{MODEL}.{name}" for name in shown)])


def _component(document: Document, name: str) -> schema.ComponentTable:
    """One table, checked as if the rest of the file were complete."""
    draft = document.copy()
    draft.tree["simulation"] = {"stop": 1.0, "step": 1.0}
    return draft.validated(schema.ScenarioFile).components[name]


def _description(document: Document, resources: Resources) -> Description:
    table = document.tree["components"].get(MODEL)
    if not isinstance(table, dict) or ("fmu" in table) == (document.path.suffix.lower() == ".mo"):
        raise InputError(f"{document.path}: is run as it is. --model chooses among the models of a .mo file.")
    if "source" in table and "model" not in table:
        from pycosim.modelica.sources import model_in

        table["model"] = model_in(document.path, "pycosim run {file} --model {model}")
    entry = _component(document, MODEL)
    try:
        require_one_kind(entry, MODEL)
        return open_fmu(resources.fmu(entry)[0]).description
    except InputError as error:
        error.key = ()  # the message names the file
        raise


def _place_setting(document: Document, description: Description, name: str, value: Any) -> None:
    """A name that the model does not have may be a setting of the run, such as stop, or start with "model."."""
    parameters = document.tree["components"][MODEL]["parameters"]
    inner = name.removeprefix(f"{MODEL}.")
    if name in description.by_name:
        return
    if name in schema.SimulationTable.model_fields:
        document.set(("simulation", name), parameters.pop(name), f"--set {name}")
    elif inner != name:
        document.set(("components", MODEL, "parameters", inner), parameters.pop(name), f"--set {name}")


def _connect_inputs(document: Document, resources: Resources, description: Description) -> np.ndarray:
    """Connects each column to the input or tunable parameter of its name. Returns the times of the rows."""
    from pycosim.blocks.table import Table

    with document.locating():
        table = Components({INPUT: _component(document, INPUT)}, resources).all()[INPUT]
    if not isinstance(table, Table):
        return np.zeros(0)
    inputs = [name for variable in description.having("input") for name in variable.elements]
    tunable = [x for x in description.having("parameter") if not why_not_tunable(x, description)]
    targets = [*inputs, *(name for variable in tunable for name in variable.elements)]
    file = document.tree["components"][INPUT]["parameters"]["file"]
    connections = document.tree.setdefault("connections", {})
    unused = []
    for column in table.outputs:
        alike = [name for name in targets if name == column] or [x for x in inputs if x.casefold() == column.casefold()]
        if len(alike) == 1:
            connections.setdefault(f"{MODEL}.{alike[0]}", f"{INPUT}.{column}")
        elif f"{INPUT}.{column}" not in connections.values():
            unused.append(column)
    if len(unused) == len(table.outputs):
        cause = unknown(unused[0], "input", inputs, description.model)
        raise InputError(f"{file}: none of its columns is an input. {cause}\nName the columns after the inputs.")
    if unused:
        warning = (
            f"{file}: {listing(unused)} is no input or tunable parameter of {description.model}, and feeds nothing."
        )
        document.warnings = [*document.warnings, warning]
    return table.__jumps__()


def _complete_experiment(document: Document, description: Description, jumps: np.ndarray) -> None:
    settings = document.tree["simulation"]
    default = description.experiment
    start = checks.number("start", settings.setdefault("start", default.start or 0.0))
    if "stop" not in settings and default.stop is None and len(jumps) and jumps[-1] > start:
        settings["stop"] = float(jumps[-1])
    stop = settings.setdefault("stop", start + _DEFAULT_LENGTH if default.stop is None else default.stop)
    length = checks.number("stop", stop) - start
    if length <= 0:
        settings.setdefault("step", _DEFAULT_LENGTH)
        return  # the settings' own check says what is wrong
    offsets = jumps[(start < jumps) & (jumps < stop)] - start
    if "step" not in settings:
        count = max(1, round(length / default.step)) if default.step and default.step > 0 else _DEFAULT_STEPS
        settings["step"] = length / _count_that_fits(count, offsets / length)
    if not _lie_on_grid(offsets / checks.positive("step", settings["step"])):
        warning = (
            f"Some of the input's rows lie between the steps of {settings['step']:g} s, and act only from the next "
            "one. Choose a step that divides their times, as with --set step=0.01."
        )
        document.warnings = [*document.warnings, warning]


def _count_that_fits(count: int, shares: np.ndarray) -> int:
    """At least `count` steps, and if possible so many that each of these shares of the run ends one."""
    from fractions import Fraction

    needed = 1
    for share in shares:
        needed = math.lcm(needed, Fraction(share).limit_denominator(_MOST_STEPS_FOR_INPUT).denominator)
        if needed > _MOST_STEPS_FOR_INPUT:
            return max(count, len(shares))
    return needed * math.ceil(count / needed)


def _lie_on_grid(positions: np.ndarray) -> bool:
    return bool(np.abs(positions - positions.round()).max(initial=0) <= _GRID_SLACK)
