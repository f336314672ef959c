"""A scenario's [metrics]: checked before the run, computed after it."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pycosim.analysis.metrics import KINDS, is_one_step
from pycosim.master.signals import Signal
from pycosim.results.recording import Recording
from pycosim.results.table import SignalTable
from pycosim.scenario.margin_scoring import MARGIN_KINDS
from pycosim.scenario.schema import MetricTable
from pycosim.support import checks
from pycosim.support.errors import InputError, at_key
from pycosim.support.units import SAME, Scale, UnitMismatch, scale_between

_TIME_TOLERANCE = 1e-9  # as a share of a step
_LAST_STRETCH = 0.1  # as a share of a metric's time

Find = Callable[[str], list[Signal]]


def _names(value: Any) -> list[str]:
    """The signal names in a setting. A number, or no value, has none."""
    if isinstance(value, str):
        return [value]
    return value if isinstance(value, list) else []


@functools.cache
def _arguments(kind: str) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(KINDS[kind]).parameters


class Score:
    """One metric, checked against the system's signals. `needed` has the names that a run must record for it.

    A reference that is a signal is converted to the unit of the signal that it is compared with.
    """

    def __init__(
        self, name: str, metric: MetricTable, find: Find, start: float, stop: float, warnings: list[str]
    ) -> None:
        self._name = name
        self._metric = metric
        self._check_settings(start, stop)
        signals = self._numeric_signals("signal", find)
        references = self._numeric_signals("reference", find)
        if not signals or len(references) not in (0, 1, len(signals)):
            raise InputError(f"The signal has {len(signals)} element(s), and its reference {len(references)}.")
        if len(references) == 1:
            references *= len(signals)
        with at_key("reference"):
            pairs = zip(references, signals)
            self._scales = [_scale_of(reference, signal, warnings) for reference, signal in pairs]
        self.needed = [*_names(metric.signal), *_names(metric.reference)]

    def _check_settings(self, start: float, stop: float) -> None:
        metric = self._metric
        arguments = _arguments(checks.choice("kind", metric.kind, [*KINDS, *MARGIN_KINDS]))
        if metric.at is not None:
            raise InputError(f"{metric.kind} takes no at. Give it a start and a stop.", ("at",))
        for key in ("reference", "band"):
            is_given = getattr(metric, key) is not None
            is_required = key in arguments and arguments[key].default is inspect.Parameter.empty
            if is_given and key not in arguments:
                raise InputError(f"{metric.kind} takes no {key}.", (key,))
            if is_required and not is_given:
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

    def _numeric_signals(self, key: str, find: Find) -> list[Signal]:
        with at_key(key):
            signals = [signal for name in _names(getattr(self._metric, key)) for signal in find(name)]
            if texts := [signal for signal in signals if signal.kind == "String"]:
                raise InputError(f"{texts[0]} is text, not a number.")
        return signals

    def ends_before(self, time: float) -> bool:
        return self._metric.stop is not None and self._metric.stop < time

    def lacks_rows(self, recording: Recording) -> bool:
        """Whether the recording has dropped early rows that the metric covers."""
        settings = recording.record.settings
        first = settings.start if self._metric.start is None else max(settings.start, self._metric.start)
        spacing = settings.step * settings.record_every
        time = recording.table.time
        has_lost_rows = len(time) > 0 and time[0] >= first + spacing * (1 - _TIME_TOLERANCE)
        return has_lost_rows and not self._is_last_row(recording)

    def misses_rows_between(self, recording: Recording) -> bool:
        """Whether `record_every` can change the metric."""
        return recording.record.settings.record_every > 1 and not self._is_last_row(recording)

    def _is_last_row(self, recording: Recording) -> bool:
        """Whether the metric reads only the last row, which is always kept."""
        return self._metric.kind == "final_value" and self._rows(recording).stop == len(recording.table.time)

    def falls_between_rows(self, recording: Recording) -> bool:
        rows = self._rows(recording)
        return 0 < rows.start == rows.stop < len(recording.table.time)

    def _rows(self, recording: Recording) -> slice:
        """The rows from the metric's start to its stop."""
        metric = self._metric
        time = recording.table.time
        tolerance = _TIME_TOLERANCE * recording.record.settings.step
        first = 0 if metric.start is None else time.searchsorted(metric.start - tolerance)
        end = len(time) if metric.stop is None else time.searchsorted(metric.stop + tolerance)
        return slice(first, end)

    def of(self, recording: Recording, warn: Callable[[str], None]) -> float | None:
        """The metric's value, or None if the recording has no row between its start and stop."""
        metric = self._metric
        time = recording.table.time
        rows = self._rows(recording)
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
        signal = columns(metric.signal)
        value = KINDS[metric.kind](time[rows], signal, **options)
        rests_on_the_step = metric.kind == "overshoot" or (metric.kind == "settling_time" and metric.band is None)
        if rests_on_the_step and not is_one_step(signal, options.get("reference")):
            remedy = "Give it a band" if metric.kind == "settling_time" else "For a disturbance, use max or min"
            warn(
                f"The metric {self._name} means little: it is relative to a step, but its signal gets much further "
                f"from its target than it starts. {remedy}, or let its start and stop hold one step of the setpoint."
            )
        elif metric.kind == "settling_time" and value and value > (1 - _LAST_STRETCH) * np.ptp(time[rows]):
            warn(f"The signal of the metric {self._name} enters its band only at the end, and may not have settled.")
        return value

    def lend_unit(self, table: SignalTable) -> None:
        """A reference that has no unit takes its signal's, so that the two are drawn together."""
        signals = table.expanded(_names(self._metric.signal))
        references = table.expanded(_names(self._metric.reference))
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
