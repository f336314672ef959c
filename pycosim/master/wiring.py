"""Resolves a system's connections into links between scalar signals, and checks them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pycosim.fmi.description import Variable
from pycosim.master.block import Block, respell, traits_of
from pycosim.master.fmu import FMU
from pycosim.master.signals import NO_UNIT, Port, Signal, Transform
from pycosim.master.units import Units
from pycosim.support.errors import InputError, at_key, unknown
from pycosim.support.units import SAME, NamedUnit

Component = FMU | Block
Connection = tuple[tuple[str, ...], str]  # the sources, in order, and the input
_ELEMENT = re.compile(r"(.+)\[(\d+)\]")


def split_name(name: str, components: Mapping[str, Component]) -> tuple[str, str]:
    component, _, port = name.partition(".")
    if not port:
        raise InputError(f'"{name}" names no port. Write it as "component.port".')
    if component not in components:
        raise InputError(unknown(component, "component", components))
    return component, port


class Wiring:
    def __init__(
        self,
        components: Mapping[str, Component],
        connections: Sequence[Connection],
        transforms: Mapping[str, Transform],
    ) -> None:
        self.components = dict(sorted(components.items()))
        self.warnings: list[str] = []
        self.block_ports: dict[str, dict[str, Port]] = {}
        self.fmu_signals: dict[str, dict[Variable, list[Signal]]] = {}
        for owner, _, port in (source.partition(".") for sources, _ in connections for source in sources):
            if isinstance(block := components.get(owner), Block):
                respell(block, port)
        sizes = self._block_sizes(connections)
        for name, component in self.components.items():
            if isinstance(component, Block):
                self.block_ports[name] = {
                    port: _block_port(name, port, component, sizes.get((name, port)))
                    for port in (*component.outputs, *component.inputs)
                }
            else:
                self.fmu_signals[name] = {}
                for variable in (*component._description.having("output"), *component._description.having("input")):
                    self._signals_of(name, variable)
        for sources, target in connections:
            with at_key("connections", target):
                self._join(sources, target, transforms.get(target))
        self._apply_defaults()
        blocks = {name: x for name, x in self.components.items() if isinstance(x, Block)}
        Units(list(self.signals()), blocks, self.block_ports, self.warnings).resolve()

    def signals(self) -> Iterator[Signal]:
        for name in self.components:
            groups = self.fmu_signals[name].values() if name in self.fmu_signals else None
            for signals in groups or (port.signals for port in self.block_ports.get(name, {}).values()):
                yield from signals

    def find(self, name: str, role: str = "variable") -> list[Signal]:
        """The scalars that "component.port" stands for. `role` is "input", "output" or "variable"."""
        owner, port = split_name(name, self.components)
        component = self.components[owner]
        if isinstance(component, FMU):
            description = component._description
            scalars = description.by_name.get(port, [])
            if scalars and all(role in ("variable", variable.causality) for variable, _ in scalars):
                return [self._signals_of(owner, variable)[position] for variable, position in scalars]
            candidates = description.variables if role == "variable" else description.having(role)
            known = [x.name for x in sorted(candidates, key=lambda x: x.causality not in ("output", "input"))]
            label = description.model
        else:
            known = [*component.outputs] * (role != "input") + [*component.inputs] * (role != "output")
            element = _ELEMENT.fullmatch(port)
            if port in known:
                return self.block_ports[owner][port].signals
            if element and element[1] in known:
                signals = self.block_ports[owner][element[1]].signals
                known = [signal.name for signal in signals]
                if port in known:
                    return [signals[known.index(port)]]
            label = type(component).__name__
        raise InputError(unknown(port, role, known, f"{owner} ({label})", prefix=f"{owner}."))

    def _signals_of(self, owner: str, variable: Variable) -> list[Signal]:
        known = self.fmu_signals[owner]
        if variable not in known:
            is_input = variable.causality == "input"
            fmu = self.components[owner]
            assert isinstance(fmu, FMU)
            unit = fmu._description.unit_of(variable)
            known[variable] = [
                Signal(owner, name, is_input, variable.kind, unit, variable) for name in variable.elements
            ]
        return known[variable]

    def _block_sizes(self, connections: Sequence[Connection]) -> dict[tuple[str, str], int | None]:
        """A vector's length spreads along whole-port connections and a block's `sizes`. None is a scalar."""
        sizes: dict[tuple[str, str], int | None] = {}
        at_least: dict[tuple[str, str], int | None] = {}
        alike: dict[tuple[str, str], list[tuple[str, str]]] = {}

        def tie(a: tuple[str, str], b: tuple[str, str]) -> None:
            alike.setdefault(a, []).append(b)
            alike.setdefault(b, []).append(a)

        def end(name: str) -> tuple[str, str]:
            owner, port = key = split_name(name, self.components)
            component = self.components[owner]
            if isinstance(component, FMU):
                scalars = component._description.by_name.get(port)
                sizes[key] = len(scalars) if scalars and scalars[0][0].elements[scalars[0][1]] != port else None
            elif element := _ELEMENT.fullmatch(port):
                sizes[key] = None
                at_least[owner, element[1]] = max(at_least.get((owner, element[1])) or 0, int(element[2]))
            return key

        for name, block in self.components.items():
            for port, size in block.sizes.items() if isinstance(block, Block) else ():
                if isinstance(size, str):
                    tie((name, port), (name, size))
                else:
                    sizes[name, port] = size
        for sources, target in connections:
            with at_key("connections", target):
                ends = [end(source) for source in sources]
                if len(sources) == 1:
                    tie(ends[0], end(target))
                else:
                    at_least[end(target)] = sum(sizes.get(key) or 1 for key in ends)
        for known in (dict(sizes), at_least):
            queue = [key for key, size in known.items() if sizes.setdefault(key, size) == size]
            for key in queue:
                for other in alike.get(key, ()):
                    if other not in sizes:
                        sizes[other] = sizes[key]
                        queue.append(other)
        return sizes

    def _ends(self, name: str, role: str, *others: str) -> list[Signal]:
        """The ports of that role, or else an FMU's variables of the other causalities."""
        owner, port = split_name(name, self.components)
        component = self.components[owner]
        scalars = component._description.by_name.get(port, []) if isinstance(component, FMU) else []
        is_other = scalars and all(variable.causality in others for variable, _ in scalars)
        return self.find(name, "variable" if is_other else role)

    def _join(self, sources: Sequence[str], target: str, transform: Transform | None) -> None:
        outputs = [
            signal for source in sources for signal in self._ends(source, "output", "calculatedParameter", "local")
        ]
        is_constant = all(x.variable and x.variable.variability in ("constant", "fixed") for x in outputs)
        inputs = self._ends(target, "input", "parameter") if is_constant else self.find(target, "input")
        if len(outputs) != len(inputs):
            raise InputError(
                f'"{target}" takes {len(inputs)} value(s), but "{", ".join(sources)}" gives {len(outputs)}.\n'
                "Connect vectors of one length, or single elements, such as h[1]."
            )
        for source, sink in zip(outputs, inputs):
            if sink.source:
                raise InputError(
                    f'"{sink}" is fed twice, by "{sink.source}" and by "{source}". Use a Sum block to add them.'
                )
            kinds = {source.kind, sink.kind} - {""}
            if len(kinds) > 1 and kinds != {"Integer", "Enumeration"} and source.variable and sink.variable:
                raise InputError(f'"{source}" is {source.kind}, but "{sink}" is {sink.kind}. Convert it with a block.')
            sink.source = source
            sink.connection = target
            sink.transform = transform
            sink.kind, source.kind = sink.kind or source.kind, source.kind or sink.kind
            if transform and transform.scale != SAME and kinds - {"Real"}:
                raise InputError(f'"{source}" is {source.kind}, so it cannot have a factor or an offset.')

    def _apply_defaults(self) -> None:
        for name, ports in self.block_ports.items():
            block = self.components[name]
            assert isinstance(block, Block)
            for port in block.inputs:
                signals = ports[port].signals
                open_signals = [signal for signal in signals if not signal.source]
                if open_signals and port not in block.defaults:
                    raise InputError(
                        f'The input "{open_signals[0]}" is not connected. Connect an output to it.',
                        ("components", name),
                    )
                if open_signals:
                    for signal, value in zip(signals, np.broadcast_to(block.defaults[port], len(signals))):
                        signal.default = float(value)


def _block_port(owner: str, port: str, block: Block, size: int | None) -> Port:
    written = block.units.get(port, "")
    unit = NamedUnit.of(written, port in traits_of(block).differences) if written and written[0] != "=" else NO_UNIT
    names = [port] if size is None else [f"{port}[{i}]" for i in range(1, size + 1)]
    return Port([Signal(owner, name, port in block.inputs, named_unit=unit) for name in names], size is not None)
