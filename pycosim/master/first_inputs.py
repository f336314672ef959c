"""Warns of a step at the very start of a run, which passes through Modelica's `delay` at once."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pycosim.master.plan import Plan
from pycosim.master.signal_values import SignalValues
from pycosim.master.wiring import split_name

NO_DEAD_TIME_AT_THE_START = "Modelica's delay takes a signal's first value for its whole past"


def undelayed_first_inputs(plan: Plan, values: SignalValues) -> Iterator[str]:
    """An FMU does not tell which of its signals it delays, so each input that starts with a step is named."""
    for name, fmu in plan.fmus.items():
        if not fmu.file.has_delays:
            continue
        for variable, signals in plan.wiring.fmu_signals[name].items():
            if variable.causality != "input" or variable.kind != "Real":
                continue
            for signal, start in zip(signals, variable.start or [0.0] * len(signals)):
                if signal.is_driven and _differ(values.view[plan.feed[signal]], start):
                    yield _warning(str(signal), start)


def undelayed_first_value(plan: Plan, name: str, value: Any) -> Iterator[str]:
    """The same for a value that is set at the first instant."""
    owner, port = split_name(name, plan.wiring.components)
    fmu = plan.fmus.get(owner)
    if fmu is None or not fmu.file.has_delays:
        return
    elements = fmu.description.by_name[port]
    for (variable, position), number in zip(elements, np.broadcast_to(np.ravel(value), len(elements))):
        start = fmu.values.of(variable)[position]
        if variable.causality == "input" and variable.kind == "Real" and _differ(number, start):
            yield _warning(f"{owner}.{variable.elements[position]}", start)


def _differ(value: float, start: float) -> bool:
    return not math.isclose(value, start, abs_tol=1e-12)


def _warning(name: str, start: float) -> str:
    return (
        f"{name} does not begin at its start value, {start:g}, and {NO_DEAD_TIME_AT_THE_START}. If the model delays "
        "this input, the first step therefore acts with no dead time. Let the input rest for the first instant, or "
        "change its start value if the plant has been at rest there."
    )
