"""Gives a system's signals their units, and its connections their conversions."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pycosim.master.block import Block, traits_of
from pycosim.master.signals import Port, Signal
from pycosim.support.errors import InputError, at_key
from pycosim.support.graph import ordered_groups
from pycosim.support.units import SAME, NamedUnit, Scale, UnitMismatch, conversion, scale_between


class _Trace(NamedTuple):
    """Where a signal without a unit has its value from."""

    origin: str
    unit: NamedUnit
    scale: Scale  # which it has been through since


class Units:
    """A port with no unit takes that of the port it is tied to, or else of its source. Connections then convert.

    A gain or a factor may change what a signal measures, so no unit passes through it. It is still traced, to warn
    of a conversion that seems to be missing.
    """

    def __init__(
        self,
        signals: Sequence[Signal],
        blocks: Mapping[str, Block],
        ports: Mapping[str, Mapping[str, Port]],
        warnings: list[str],
    ) -> None:
        self._warnings = warnings
        self._follows = {x: [x.source] if x.source and x.transform is None else [] for x in signals}
        self._terms: dict[Signal, list[tuple[Signal, Scale]]] = {}  # of a Gain's or a Sum's output
        self._alike: dict[Signal, list[Signal]] = {}  # inputs that must be in one unit, by the one that decides it
        self._traces: dict[Signal, _Trace] = {}
        self._may_be_differences: set[Signal] = set()
        self._has_own_unit = {signal for signal in signals if signal.unit}
        for name, block in blocks.items():
            self._read_block(block, ports[name])
        self._summands = {term for terms in self._terms.values() for term, _ in terms}

    def resolve(self) -> None:
        needs = {
            x: [*others, *filter(None, [x.source]), *(term for term, _ in self._terms.get(x, ()))]
            for x, others in self._follows.items()
        }
        for group in ordered_groups(self._follows):
            for signal in group:
                self._take_unit(signal)
        for group in ordered_groups(needs):
            for signal in group:
                self._find_difference(signal)
                self._trace(signal)
        for sink in self._follows:
            if sink.source:
                with at_key("connections", sink.connection):
                    self._convert(sink.source, sink)
        for first, inputs in self._alike.items():
            if not first.unit:
                self._check_alike(inputs)
        for output, terms in self._terms.items():
            self._check_sum(output, terms)
        self._label_the_rest()

    def _read_block(self, block: Block, ports: Mapping[str, Port]) -> None:
        traits = traits_of(block)
        for port, unit in block.units.items():
            if unit.startswith("="):
                for signal, other in zip(ports[port].signals, ports[unit[1:]].signals):
                    self._follows[signal].insert(0, other)
                    if signal.is_input and other.is_input:
                        self._alike.setdefault(other, [other]).append(signal)
        for port, unit in traits.likely_units.items():
            for signal in ports[port].signals:
                self._traces[signal] = _Trace(str(signal), NamedUnit.of(unit), SAME)
        for port, (factor, offset) in traits.linear_terms.items():
            outputs = ports[block.outputs[0]].signals
            factors, offsets = (np.broadcast_to(x, len(outputs)).tolist() for x in (factor, offset))
            for output, term, *scale in zip(outputs, ports[port].signals, factors, offsets):
                self._terms.setdefault(output, []).append((term, Scale(*scale)))

    def _take_unit(self, signal: Signal) -> None:
        if not signal.unit and (other := next((x for x in self._follows[signal] if x.unit), None)):
            signal.named_unit = other.named_unit

    def _find_difference(self, signal: Signal) -> None:
        """The difference of two temperatures has no offset, and neither has what follows it."""
        if len(self._terms.get(signal, ())) > 1 and signal.unit:
            self._classify_sum(signal, self._terms[signal])
        elif signal not in self._has_own_unit and (other := next((x for x in self._follows[signal] if x.unit), None)):
            signal.named_unit = other.named_unit
            if other in self._may_be_differences:
                self._may_be_differences.add(signal)
        # A term is what it is fed, whatever the first term is.
        if signal in self._summands and signal.source and signal.source.unit and not _is_fed_a_difference(signal):
            signal.named_unit = signal.named_unit.as_absolute()

    def _classify_sum(self, output: Signal, terms: list[tuple[Signal, Scale]]) -> None:
        is_unclear = any(not (term.source and term.source.unit) for term, _ in terms)
        if is_unclear:
            self._may_be_differences.add(output)
        unit = output.named_unit
        output.named_unit = unit.as_absolute() if is_unclear or _absolute_count(terms) else unit.as_difference()

    def _check_sum(self, output: Signal, terms: list[tuple[Signal, Scale]]) -> None:
        shifted = [term for term, _ in terms if term.scale and term.scale.offset and not term.transform]
        if len(terms) > 1 and shifted and _absolute_count(terms) not in (0, 1):
            self._warnings.append(
                f'{output.component} adds temperatures, and converts "{shifted[0].source}" with an offset. If that is '
                'a difference, give it a unit such as "delta K", or set convert_units = false on its connection.'
            )

    def _check_alike(self, inputs: list[Signal]) -> None:
        """Nothing converts them, since the one that decides has no unit."""
        traces = [_Trace(str(x.source), x.named_unit, SAME) if x.unit else self._traces.get(x) for x in inputs]
        for one, other in itertools.pairwise(trace for trace in traces if trace):
            needed = conversion(one.unit.meaning, other.unit.meaning)
            is_untouched = one.scale == other.scale == SAME
            if is_untouched and needed != SAME and one.unit.name != other.unit.name:
                self._warnings.append(
                    f'{inputs[0].component} takes "{one.origin}" in {one.unit.name} and "{other.origin}" in '
                    f'{other.unit.name} as they are, because "{inputs[0]}" has no unit. Convert one with a factor.'
                )

    def _trace(self, signal: Signal) -> None:
        if signal.unit or signal in self._traces:
            return
        for origin, scale in self._origins_of(signal):
            named = origin.source if origin.source and origin.source.unit == origin.unit else origin
            trace = _Trace(str(named), origin.named_unit, SAME) if origin.unit else self._traces.get(origin)
            if trace:
                self._traces[signal] = trace._replace(scale=trace.scale.then(scale))
                return

    def _origins_of(self, signal: Signal) -> Iterator[tuple[Signal, Scale]]:
        if signal.source and (signal.transform is None or signal.transform.converts_units):
            yield signal.source, signal.transform.scale if signal.transform else SAME
        elif not signal.source:
            terms = self._terms.get(signal, [])
            yield from terms if len(terms) == 1 else ((term, SAME) for term, _ in terms)
            yield from ((other, SAME) for other in self._follows[signal])

    def _convert(self, source: Signal, sink: Signal) -> None:
        given, converts = sink.transform or (SAME, True)
        to_unit = self._conversion(source, sink) if converts else SAME
        if to_unit != SAME and given.is_close_to(to_unit):
            if sink in self._has_own_unit:
                self._warnings.append(
                    f'"{source}" is converted from {source.unit} to {sink.unit} for "{sink}", and the connection\'s '
                    "factor and offset then do the same again. Remove them, or set convert_units = false."
                )
            else:
                to_unit = SAME  # the block's port has no unit of its own, and the user has converted by hand
        if converts and not source.unit:
            self._check_trace(source, sink, given)
        scale = to_unit.then(given)
        if scale != SAME or not (converts or sink.unit == source.unit):
            sink.scale = scale

    def _conversion(self, source: Signal, sink: Signal) -> Scale:
        what = f'The connection from "{source}" to "{sink}"'
        try:
            scale = scale_between(source.named_unit, sink.named_unit, what, self._warnings)
        except UnitMismatch:
            if sink.transform and sink not in self._has_own_unit:
                return SAME  # the factor makes the one quantity of the other
            raise InputError(
                f'"{source}" is in {source.unit} and "{sink}" is in {sink.unit}, and one cannot be converted '
                "to the other.\nCheck the connection and the units. If one stands for the other, "
                "put a Gain block between them."
            ) from None
        if scale.offset and source in self._may_be_differences:
            self._warnings.append(
                f"{what} converts from {source.unit} to {sink.unit} with an offset of {scale.offset:g}. If it carries "
                "a difference of temperatures, set convert_units = false."
            )
        return scale

    def _check_trace(self, source: Signal, sink: Signal, given: Scale) -> None:
        trace = self._traces.get(source)
        needed = trace and conversion(trace.unit.meaning, sink.named_unit.meaning)
        if trace and needed and needed != SAME and not trace.scale.then(given).is_close_to(needed):
            self._warnings.append(
                f'"{sink}" is in {sink.unit}, and its value comes unconverted from "{trace.origin}", which seems to '
                f"be in {trace.unit.name}. To convert it, multiply by {needed.factor:g}"
                + (f" and add {needed.offset:g}" if needed.offset else "")
                + "; if it is right as it is, set convert_units = false on the connection."
            )

    def _label_the_rest(self) -> None:
        """What is still without a unit takes that of what it feeds. This only labels it."""
        labelled = [signal for signal in self._follows if signal.unit]
        for signal in labelled:
            for other in self._follows[signal]:
                if not other.unit:
                    other.label_as(signal)
                    labelled.append(other)
        for signal in self._follows:
            if not signal.unit and signal.source and not signal.scale:
                signal.label_as(signal.source)


def _absolute_count(terms: list[tuple[Signal, Scale]]) -> float:
    """With their signs. A sum of temperatures is a temperature if this is 1, and a difference if it is 0."""
    return sum(scale.factor for term, scale in terms if not _is_fed_a_difference(term))


def _is_fed_a_difference(term: Signal) -> bool:
    meaning = term.source and term.source.named_unit.meaning
    return bool(meaning and meaning.is_difference)
