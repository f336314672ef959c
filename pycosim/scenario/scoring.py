"""A scenario's [metrics]: checked before the run, computed after it."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pycosim.analysis.metrics import KINDS
from pycosim.master.signals import Signal
from pycosim.results.recording import Recording
from pycosim.results.table import SignalTable
from pycosim.scenario.schema import MetricTable
from pycosim.support import checks
from pycosim.support.errors import InputError, at_key
from pycosim.support.units import SAME, Scale, UnitMismatch, scale_between

_TIME_SLACK = 1e-9  # of a step

Find = Callable[[str], list[Signal]]


def _names(value: Any) -> list[str]:
    if isinstance(value, str):
        return [value]
    return value if isinstance(value, list) else []


@functools.cache
def _arguments(kind: str) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(KINDS[kind]).parameters


class Score:
    """One metric. A reference that is a signal is converted to the unit of the signal that it is held against."""

    def __init__(
        self, name: str, metric: MetricTable, find: Find, start: float, stop: float, warnings: list[str]
    ) -> None:
        self._name = name
        self._metric = metric
        self._check_settings(start, stop)
        signals, references = (self._numbers(key, find) for key in ("signal", "reference"))
        if not signals or len(references) not in (0, 1, len(signals)):
            raise InputError(f"The signal has {len(signals)} element(s), and its reference {len(references)}.")
        with at_key("reference"):
            pairs = zip(references * len(signals), signals)
            self._scales = [_scale_of(reference, signal, warnings) for reference, signal in pairs]
        self.needed = [*_names(metric.signal), *_names(metric.reference)]

    def _check_settings(self, start: float, stop: float) -> None:
        metric = self._metric
        arguments = _arguments(checks.choice("kind", metric.kind, KINDS))
        for key in ("reference", "band"):
            if getattr(metric, key) is not None and key not in arguments:
                raise InputError(f"{metric.kind} takes no {key}.", (key,))
            if getattr(metric, key) is None and key in arguments and arguments[key].default is inspect.Parameter.empty:
                raise InputError(f"{metric.kind} needs a {key}: a signal or a number.")
        for key in ("reference", "band", "start", "stop"):
            if isinstance(value := getattr(metric, key), float):
                checks.number(key, value, least=0 if key == "band" else -np.inf)
        first = start if metric.start is None else max(start, metric.start)
        last = stop if metric.stop is None else min(stop, metric.stop)
        if first >= last:
            message = (
                f"The start and stop of the metric {self._name} leave nothing of the run, which is from {start:g} to "
                f"{stop:g}. Change them, or remove it, as with --set metrics.{self._name}=false."
            )
            raise InputError(message, ("start",))

    def _numbers(self, key: str, find: Find) -> list[Signal]:
        with at_key(key):
            signals = [signal for name in _names(getattr(self._metric, key)) for signal in find(name)]
            if texts := [signal for signal in signals if signal.kind == "String"]:
                raise InputError(f"{texts[0]} is text, not a number.")
        return signals

    def ends_before(self, time: float) -> bool:
        return self._metric.stop is not None and self._metric.stop < time

    def lacks_rows(self, recording: Recording) -> bool:
        """Whether rows that it is taken over have been dropped."""
        settings = recording.record.settings
        first = max(settings.start, settings.start if self._metric.start is None else self._metric.start)
        spacing = settings.step * settings.record_every
        time = recording.table.time
        return len(time) > 0 and time[0] >= first + spacing * (1 - _TIME_SLACK)

    def of(self, recording: Recording) -> float | None:
        metric = self._metric
        time = recording.table.time
        slack = _TIME_SLACK * recording.record.settings.step
        first = 0 if metric.start is None else time.searchsorted(metric.start - slack)
        rows = slice(first, None if metric.stop is None else time.searchsorted(metric.stop + slack))
        if not len(time[rows]):
            return None

        def columns(names: Any) -> np.ndarray:
            return np.column_stack([recording.table[name][rows] for name in _names(names)])

        options: dict[str, Any] = {} if metric.band is None else {"band": metric.band}
        if metric.reference is not None:
            options["reference"] = columns(metric.reference) if self._scales else metric.reference
        if any(scale != SAME for scale in self._scales):
            factors, offsets = np.transpose(self._scales)
            options["reference"] = options["reference"] * factors + offsets
        return KINDS[metric.kind](time[rows], columns(metric.signal), **options)

    def lend_unit(self, table: SignalTable) -> None:
        """A reference that has no unit takes its signal's, so that the two are drawn together."""
        signals, references = (table.expanded(_names(x)) for x in (self._metric.signal, self._metric.reference))
        columns = table.columns
        for signal, reference in zip(signals, references):
            columns[reference] = columns[reference]._replace(unit=columns[reference].unit or columns[signal].unit)


def _scale_of(reference: Signal, signal: Signal, warnings: list[str]) -> Scale:
    try:
        return scale_between(reference.named_unit, signal.named_unit, f'The reference "{reference}"', warnings)
    except UnitMismatch:
        message = f'"{signal}" is in {signal.unit} and its reference "{reference}" is in {reference.unit}'
        if not (reference.has_borrowed_unit or signal.has_borrowed_unit):
            raise InputError(f"{message}, and one cannot be converted to the other. Check the two names.") from None
        warnings.append(f"{message}, judging by what they feed. They are compared as they are.")
        return SAME
