"""A scenario's [metrics]: checked before the run, computed after it."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pycosim.analysis.metrics import KINDS
from pycosim.files.schema import Metric
from pycosim.master.result import Result
from pycosim.support import checks
from pycosim.support.errors import InputError, at_key


def _names(value: Any) -> list[str]:
    return [value] if isinstance(value, str) else value if isinstance(value, list) else []


@functools.cache
def _arguments(kind: str) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(KINDS[kind]).parameters


def check_metric(metric: Metric, find: Callable[[str], list[Any]], start: float, stop: float) -> list[str]:
    """Returns the signals that it needs recorded."""
    arguments = _arguments(checks.choice("kind", metric.kind, KINDS))
    for key in ("reference", "band"):
        if getattr(metric, key) is not None and key not in arguments:
            raise InputError(f"{metric.kind} takes no {key}.", (key,))
        if getattr(metric, key) is None and key in arguments and arguments[key].default is inspect.Parameter.empty:
            raise InputError(f"{metric.kind} needs a {key}: a signal or a number.")
    counts = {}
    for key in ("signal", "reference"):
        with at_key(key):
            signals = [signal for name in _names(getattr(metric, key)) for signal in find(name)]
            if texts := [signal for signal in signals if signal.kind == "String"]:
                raise InputError(f"{texts[0]} is text, not a number.")
            counts[key] = len(signals)
    if not counts["signal"] or counts["reference"] not in (0, 1, counts["signal"]):
        raise InputError(f"The signal has {counts['signal']} element(s), and its reference {counts['reference']}.")
    for key in ("reference", "band", "start", "stop"):
        if isinstance(value := getattr(metric, key), float):
            checks.number(key, value, least=0 if key == "band" else -np.inf)
    if max(start, start if metric.start is None else metric.start) >= min(
        stop, stop if metric.stop is None else metric.stop
    ):
        raise InputError(
            f"Its start and stop leave nothing of the run, which is from {start:g} to {stop:g}.", ("start",)
        )
    return [*_names(metric.signal), *_names(metric.reference)]


def compute_metric(metric: Metric, result: Result) -> float | None:
    time, slack = result.time, 1e-9 * result.info["simulation"]["step"]
    first = 0 if metric.start is None else time.searchsorted(metric.start - slack)
    rows = slice(first, None if metric.stop is None else time.searchsorted(metric.stop + slack))

    def values(names: Any) -> Any:
        return np.column_stack([result[name][rows] for name in _names(names)]) if _names(names) else names

    options = {key: values(value) for key in ("reference", "band") if (value := getattr(metric, key)) is not None}
    return KINDS[metric.kind](time[rows], values(metric.signal), **options) if len(time[rows]) else None


def lend_unit(metric: Metric, result: Result) -> None:
    """A reference that has no unit takes its signal's, so that the two are drawn together."""
    signals, references = result._expanded(_names(metric.signal)), result._expanded(_names(metric.reference))
    columns = result._columns
    for signal, reference in zip(signals, references):
        columns[reference] = columns[reference]._replace(unit=columns[reference].unit or columns[signal].unit)
