"""Writes model.c, the tables that tie a model's variables to the runtime. runtime/model.h explains them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jinja2

from pycosim.export.interface import FmiScalar, FmiVariable, FmuInterface, scalars_of

_ITEMS_PER_LINE = 16


@dataclass
class RuntimeFacts:
    """What the runtime has to know of a model beside its interface."""

    n_slots: int
    nominal_slots: list[int]
    has_events: bool
    has_loops: bool
    completes_every_step: bool
    n_delays: int
    has_side_effects: bool = False


class _ScalarRow(NamedTuple):
    name: str
    slot: int
    start_slot: int
    type: str
    role: str
    tangent_row: int = -1
    min: float = -math.inf
    max: float = math.inf
    why_fixed: str = ""


def c_string(text: str) -> str:
    """A C literal with octal escapes for all but plain characters, so that no text can become code or a trigraph."""
    return (
        '"' + "".join(chr(b) if 32 <= b < 127 and chr(b) not in '"\\?' else f"\\{b:03o}" for b in text.encode()) + '"'
    )


def c_number(value: float) -> str:
    return repr(value).replace("inf", "INFINITY").replace("nan", "NAN")


def _c_list(items: Iterable[Any]) -> str:
    """C forbids an empty array, so each ends in a spare zero."""
    words = [*map(str, items), "0"]
    lines = [words[at : at + _ITEMS_PER_LINE] for at in range(0, len(words), _ITEMS_PER_LINE)]
    return "{" + ",\n    ".join(", ".join(line) for line in lines) + "}"


def render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pycosim.export"),
        autoescape=template.endswith(".html"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(c_string=c_string, c_number=c_number, c_list=_c_list)
    return environment.get_template(template).render(values)


def model_tables(interface: FmuInterface, facts: RuntimeFacts, generated: str, token: str, fmi: int) -> str:
    """The text of model.c. `generated` is the exporter's own C, which defines the variable of that name."""
    entries = interface.entries(with_arrays=fmi == 3)
    scalars = scalars_of(entries)
    numbers, texts = _start_values(interface, scalars)
    rows_in, colours = _jacobian_pattern(interface.states)
    rows, sizes = _rows(entries, interface.indicator_slots if fmi == 3 else [])
    return render(
        "model.c.jinja",
        interface=interface,
        facts=facts,
        generated=generated,
        token=token,
        rows=rows,
        references=list(zip(itertools.accumulate([0, *sizes]), sizes)),
        start_values=numbers.values(),
        start_texts=texts,
        indices={
            "started": list(numbers),
            "states": [state.slot for state in interface.states],
            "nominals": facts.nominal_slots,
            "real_inputs": [scalar.slot for scalar in real_inputs(scalars)],
        },
        colours=colours,
        column_starts=itertools.accumulate([0, *map(len, rows_in)]),
        pattern_rows=itertools.chain.from_iterable(rows_in),
    )


def real_inputs(scalars: Iterable[FmiScalar]) -> list[FmiScalar]:
    """The inputs that may change within a step."""
    return [x for x in scalars if x.traits.causality == "input" and x.traits.variability == "continuous"]


def _start_values(interface: FmuInterface, scalars: list[FmiScalar]) -> tuple[dict[int, float], list[str]]:
    numbers = dict(interface.constants)
    texts: dict[int, str] = {}
    for scalar in scalars:
        slots = (scalar.slot, scalar.start_slot)
        if scalar.traits.type == "String":
            texts.update(dict.fromkeys(slots, str(scalar.start) if scalar.traits.initial else ""))
        elif scalar.traits.initial:
            numbers.update(dict.fromkeys(slots, float(scalar.start)))
    return numbers, [texts[slot] for slot in sorted(texts)]


def _rows(entries: list[FmiVariable], indicator_slots: list[int]) -> tuple[list[_ScalarRow], list[int]]:
    """The table of scalars, and how many of them each value reference stands for."""
    rows = [_row(scalar) for scalar in scalars_of(entries)]
    rows += [_ScalarRow("an event indicator", slot, slot, "REAL", "COMPUTED") for slot in indicator_slots]
    return rows, [len(entry.scalars) for entry in entries] + [1] * len(indicator_slots)


def _role(scalar: FmiScalar) -> str:
    traits = scalar.traits
    if traits.causality in ("parameter", "input"):
        return traits.causality.upper()
    if traits.is_state:
        return "STARTED_STATE" if traits.initial == "exact" else "STATE"
    if traits.is_settable:
        return "STARTED"
    return "STORED" if scalar.is_stored else "COMPUTED"


def _row(scalar: FmiScalar) -> _ScalarRow:
    role = _role(scalar)
    low = -math.inf
    high = math.inf
    if role == "PARAMETER":
        low = low if scalar.min is None else scalar.min
        high = high if scalar.max is None else scalar.max
    if scalar.enumeration:
        low = max(low, 1.0)
        high = min(high, float(len(scalar.enumeration.items)))
    type = scalar.traits.type.upper()
    why_fixed = scalar.why_fixed if role == "PARAMETER" else ""
    return _ScalarRow(scalar.name, scalar.slot, scalar.start_slot, type, role, scalar.tangent_row, low, high, why_fixed)


def _jacobian_pattern(states: list[FmiScalar]) -> tuple[list[list[int]], list[int]]:
    """The rows of each column of d(rates)/d(states), and a colour for each column."""
    column_of = {state: column for column, state in enumerate(states)}
    rows_in: list[list[int]] = [[] for _ in states]
    for row, state in enumerate(states):
        assert state.derivative is not None
        needs = states if state.derivative.needs is None else state.derivative.needs
        for needed in needs:
            if needed in column_of:
                rows_in[column_of[needed]].append(row)
    colours: list[int] = []
    taken: list[set[int]] = [set() for _ in states]
    for rows in rows_in:
        blocked = set().union(*(taken[row] for row in rows))
        colours.append(min(set(range(len(blocked) + 1)) - blocked))
        for row in rows:
            taken[row].add(colours[-1])
    return rows_in, colours
