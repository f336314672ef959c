"""Resolves a system's connections into links between scalar signals, and checks them."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pycosim.fmi.description import Variable
from pycosim.master.block import Block, respell, traits_of
from pycosim.master.fmu_setup import FmuSetup
from pycosim.master.signals import NO_UNIT, Port, Signal, Transform
from pycosim.master.start_values import why_not_tunable
from pycosim.master.units import Units
from pycosim.support.errors import InputError, at_key, unknown
from pycosim.support.names import element_names, split_element
from pycosim.support.units import SAME, NamedUnit

Member = FmuSetup | Block
_READABLE_BESIDE_OUTPUTS = ("local", "input", "parameter", "calculatedParameter", "structuralParameter", "independent")


class Connection(NamedTuple):
    sources: tuple[str, ...]  # in the order of the target's elements
    target: str


def split_name(name: str, components: Collection[str]) -> tuple[str, str]:
    component, _, port = name.partition(".")
    if not port:
        raise InputError(f'"{name}" names no port. Write it as "component.port".')
    if component not in components:
        raise InputError(unknown(component, "component", components))
    return component, port


class Wiring:
    """Owns the signals of a system. Each input among them has at most one source, of a fitting type and unit."""

    def __init__(
        self,
        components: Mapping[str, Member],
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
                for variable in (*component.description.having("output"), *component.description.having("input")):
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
        if isinstance(component, FmuSetup):
            description = component.description
            scalars = description.by_name.get(port, [])
            if scalars and all(role in ("variable", variable.causality) for variable, _ in scalars):
                return [self._signals_of(owner, variable)[position] for variable, position in scalars]
            candidates = description.variables if role == "variable" else description.having(role)
            known = [x.name for x in sorted(candidates, key=lambda x: x.causality not in ("output", "input"))]
            label = description.model
        else:
            by_role = {"input": component.inputs, "output": component.outputs}
            known = list(by_role.get(role, (*component.outputs, *component.inputs)))
            element = split_element(port)
            if port in known:
                return self.block_ports[owner][port].signals
            if element.indices and element.array in known:
                signals = self.block_ports[owner][element.array].signals
                known = [signal.name for signal in signals]
                if port in known:
                    return [signals[known.index(port)]]
            label = type(component).__name__
            if role == "input" and port in getattr(component, "__inputs_on_request__", ()):
                raise InputError(f'"{name}" is a setting. To connect it, give {owner} the parameter {port} = "input".')
        message = unknown(port, role, known, f"{owner} ({label})", prefix=f"{owner}.")
        if role == "input" and self._is_output(owner, port):
            message += '\nIt is an output. A scenario has "input" = "output", and Python connect(output, input).'
        raise InputError(message)

    def _is_output(self, owner: str, port: str) -> bool:
        component = self.components[owner]
        if isinstance(component, FmuSetup):
            return self._has_causality(f"{owner}.{port}", "output")
        return port in component.outputs

    def _signals_of(self, owner: str, variable: Variable) -> list[Signal]:
        known = self.fmu_signals[owner]
        if variable not in known:
            is_input = variable.causality == "input"
            fmu = self.components[owner]
            assert isinstance(fmu, FmuSetup)
            unit = fmu.description.unit_of(variable)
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
            owner, port = split_name(name, self.components)
            key = (owner, port)
            component = self.components[owner]
            if isinstance(component, FmuSetup):
                scalars = component.description.by_name.get(port)
                sizes[key] = len(scalars) if scalars and scalars[0].name != port else None
            elif len((element := split_element(port)).indices) == 1:
                sizes[key] = None
                at_least[owner, element.array] = max(at_least.get((owner, element.array)) or 0, *element.indices)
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

    def _has_causality(self, name: str, *causalities: str) -> bool:
        owner, port = split_name(name, self.components)
        component = self.components[owner]
        elements = component.description.by_name.get(port, []) if isinstance(component, FmuSetup) else []
        return bool(elements) and all(variable.causality in causalities for variable, _ in elements)

    def _source_signals(self, name: str) -> list[Signal]:
        """A block's output, or any variable of an FMU."""
        is_other = self._has_causality(name, *_READABLE_BESIDE_OUTPUTS)
        return self.find(name, "variable" if is_other else "output")

    def target_signals(self, name: str) -> list[Signal]:
        """An input or a parameter."""
        is_parameter = self._has_causality(name, "parameter", "calculatedParameter", "structuralParameter")
        return self.find(name, "variable" if is_parameter else "input")

    def _is_fed_once(self, source: Signal, sink: Signal) -> bool:
        """A parameter follows a connection through the run if both may change. Otherwise it takes the first value."""
        fmu = self.components[sink.component]
        if sink.is_input:
            return False
        assert sink.variable is not None and isinstance(fmu, FmuSetup)
        reason = why_not_tunable(sink.variable, fmu.description)
        if reason and not (source.is_parameter and sink.causality == "parameter"):
            raise InputError(
                f'"{sink}" cannot follow "{source}": it cannot change during a run, because {reason}.\n'
                "Give it a value under parameters, or make it an input of the model."
            )
        return bool(reason) or (source.variable is not None and source.variable.variability in ("constant", "fixed"))

    def _join(self, sources: Sequence[str], target: str, transform: Transform | None) -> None:
        outputs = [signal for source in sources for signal in self._source_signals(source)]
        inputs = self.target_signals(target)
        if len(outputs) != len(inputs):
            raise InputError(
                f'"{target}" takes {len(inputs)} value(s), but "{", ".join(sources)}" gives {len(outputs)}.\n'
                "Connect vectors of one length, or single elements, such as h[1]."
            )
        for source, sink in zip(outputs, inputs):
            if sink is source:
                raise InputError(f'"{sink}" is connected to itself. Connect another signal to it.')
            if sink.source:
                raise InputError(
                    f'"{sink}" is fed twice, by "{sink.source}" and by "{source}". Use a Sum block to add them.'
                )
            kinds = {source.kind, sink.kind} - {""}
            if len(kinds) > 1 and kinds != {"Integer", "Enumeration"} and source.variable and sink.variable:
                raise InputError(f'"{source}" is {source.kind}, but "{sink}" is {sink.kind}. Convert it with a block.')
            sink.is_fed_once = self._is_fed_once(source, sink)
            sink.source = source
            sink.connection = target
            sink.transform = transform
            sink.kind = sink.kind or source.kind
            source.kind = source.kind or sink.kind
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
    names = element_names(port, () if size is None else (size,))
    return Port([Signal(owner, name, port in block.inputs, named_unit=unit) for name in names], size is not None)
