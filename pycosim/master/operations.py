"""Binds a plan's tasks to live instances and blocks. Both executors run these operations."""

from __future__ import annotations

import math
import operator
from array import array
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pycosim.fmi.instance import Instance, Simulation
from pycosim.master.binding import BoundBlock
from pycosim.master.fixed_point import FixedPoint, NoConvergence
from pycosim.master.plan import STEP_NUMBER, TIME, Plan
from pycosim.master.schedule import Task
from pycosim.master.signals import Port, Signal
from pycosim.support.errors import PycosimError

_LARGEST_EXACT_INTEGER = 2**53
_LOOP = ("This algebraic loop does not converge", "A Delay block or a state in the loop breaks it.")
_INITIAL_LOOP = (
    "The initial values in this loop do not converge",
    "Noise or rounding in the loop can prevent one; a fixed start value breaks the loop.",
)


class Failure(PycosimError):
    """Ends a run. The executor adds the component and the time, unless one is named here."""

    def __init__(self, message: str, component: str | None = None) -> None:
        super().__init__(message)
        self.component = component


@dataclass
class Operation:
    """`run` does the work. `native`, if there is one, tells the native executor how to do the same."""

    component: str
    run: Callable[[], None]
    every: int = 1
    native: Callable[[Any], Any] | None = None


class Board:
    """The values of all signals during one run. A String is stored as its number in `texts`."""

    def __init__(self, size: int) -> None:
        self.values = array("d", bytes(8 * size))
        self.view = np.frombuffer(self.values)
        self.texts: dict[str, int] = {"": 0}

    def encode(self, signal: Signal, value: Any) -> float:
        if isinstance(value, str) and signal.kind in ("String", ""):
            signal.kind = "String"
            return self.texts.setdefault(value, len(self.texts))
        if isinstance(value, int) and abs(value) > _LARGEST_EXACT_INTEGER:
            raise Failure(f"{signal} is {value}. Integers pass only up to 2^53.")
        return value

    def decode(self, signal: Signal, value: float) -> Any:
        if signal.kind == "String":
            return list(self.texts)[int(value)]
        return (
            bool(value)
            if signal.kind == "Boolean"
            else int(value)
            if signal.kind in ("Integer", "Enumeration")
            else value
        )

    def require_finite(self, signals: Sequence[Signal]) -> None:
        for signal in signals:
            value = self.values[signal.slot]
            if math.isnan(value) or (
                math.isinf(value) and signal.causality not in ("parameter", "calculatedParameter")
            ):
                raise Failure(f"{signal} is {'NaN' if math.isnan(value) else 'infinite'}.", signal.component)


def _is_plain(signals: Sequence[Signal]) -> bool:
    return all(signal.kind in ("Real", "") for signal in signals)


def _is_native(task: Task, simulation: Simulation) -> bool:
    return isinstance(simulation, Instance) and all(x.storage in ("Real", "Float64") for x in task.variables)


def getting(task: Task, simulation: Simulation, board: Board) -> Operation:
    values, signals, slots = board.values, task.signals, task.targets
    read, plain = simulation.reader(task.variables, task.is_early), _is_plain(signals)

    def run() -> None:
        total = 0.0
        for slot, value in zip(slots, read() if plain else map(board.encode, signals, read())):
            values[slot] = value
            total += value
        if total - total:
            board.require_finite(signals)

    native = (lambda program: program.get(simulation, task)) if _is_native(task, simulation) else None
    return Operation(task.component, run, native=native)


def setting(task: Task, simulation: Simulation, board: Board) -> Operation:
    values, signals, sources, targets = board.values, task.signals, task.sources, task.targets
    write, has_text = simulation.writer(task.variables), any(signal.kind == "String" for signal in signals)

    def run() -> None:
        given = [values[slot] for slot in sources]
        for slot, value in zip(targets, given):
            values[slot] = value
        write([board.decode(s, x) if s.kind == "String" else x for s, x in zip(signals, given)] if has_text else given)

    native = (lambda program: program.set(simulation, task)) if _is_native(task, simulation) else None
    return Operation(task.component, run, native=native)


class Binder:
    def __init__(
        self,
        plan: Plan,
        board: Board,
        simulations: Mapping[str, Simulation],
        blocks: Mapping[str, BoundBlock],
        every: Mapping[str, int],
        tolerance: float,
    ) -> None:
        self._plan, self._board, self._simulations = plan, board, simulations
        self._every, self._tolerance = every, tolerance
        self._blocks = blocks

    def bind(self, task: Task) -> Operation:
        operation = getattr(self, f"_{task.action}")(task)
        if task.action not in ("loop", "scale"):
            operation.every = self._every[task.component]
        return operation

    def _get(self, task: Task) -> Operation:
        return getting(task, self._simulations[task.component], self._board)

    def _set(self, task: Task) -> Operation:
        return setting(task, self._simulations[task.component], self._board)

    def _scale(self, task: Task) -> Operation:
        values = self._board.values
        rows = [(a, b, *signal.scale) for a, b, signal in zip(task.sources, task.targets, task.signals) if signal.scale]

        def run() -> None:
            for source, target, factor, offset in rows:
                values[target] = values[source] * factor + offset

        return Operation(task.component, run)

    def _arguments(self, ports: Sequence[Port]) -> Callable[[], Sequence[Any]]:
        """Gives the time and the ports' values."""
        board, values, view = self._board, self._board.values, self._board.view
        if ports and all(not port.is_vector and _is_plain(port.signals) for port in ports):
            pick = operator.itemgetter(TIME, *(port.signals[0].slot for port in ports))
            return lambda: pick(values)
        places = [
            np.array([x.slot for x in port.signals], dtype=int) if port.is_vector else port.signals[0] for port in ports
        ]
        return lambda: [
            values[TIME],
            *[
                board.decode(place, values[place.slot]) if isinstance(place, Signal) else view[place]
                for place in places
            ],
        ]

    def _output(self, task: Task) -> Operation:
        block, ports = self._plan.blocks[task.component], self._plan.wiring.block_ports[task.component]
        bound = self._blocks[task.component]
        taken = [ports[name] for name in bound.feedthrough]
        made = {name: ports[name] for name in block.outputs}
        values, output, arguments = self._board.values, bound.output, self._arguments(taken)

        def store(result: Any) -> None:
            results = (result,) if len(made) == 1 else result
            if not isinstance(results, tuple | list | np.ndarray) or len(results) != len(made):
                raise Failure(f"output() must return a tuple of {len(made)} values, but returned {result!r}.")
            for (name, port), value in zip(made.items(), results):
                self._store(name, port, value)

        if len(task.targets) > 1 or made[block.outputs[0]].is_vector or not _is_plain(task.signals):
            return Operation(task.component, lambda: store(output(*arguments())))
        slot = task.targets[0]

        def run() -> None:  # one number out is the common case, and the master's hottest path
            value = output(*arguments())
            if type(value) is float and not value - value:
                values[slot] = value
            else:
                store(value)

        return Operation(task.component, run)

    def _store(self, name: str, port: Port, value: Any) -> None:
        board, signals = self._board, port.signals
        if not port.is_vector and isinstance(value, tuple | list) and len(value) == 1:
            value = value[0]
        if not port.is_vector and isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        try:
            if not port.is_vector:
                board.values[signals[0].slot] = total = board.encode(signals[0], value)
            elif np.ndim(value) == 0 or len(value) == len(signals):
                place = board.view[signals[0].slot : signals[0].slot + len(signals)]
                place[:] = value
                total = float(place.sum())
            else:
                raise ValueError
        except (TypeError, ValueError):
            wanted = f"{len(signals)} numbers" if port.is_vector else "a number"
            hint = "" if port.is_vector or np.ndim(value) == 0 else f' For a vector, declare sizes = {{"{name}": n}}.'
            raise Failure(f"output() must give {wanted} for {name}, but gave {value!r:.80}.{hint}") from None
        if total != total or abs(total) == float("inf"):
            board.require_finite(signals)

    def update(self, name: str) -> Operation | None:
        block, ports = self._plan.blocks[name], self._plan.wiring.block_ports[name]
        update = self._blocks[name].update
        if update is None:
            return None
        arguments = self._arguments([ports[port] for port in block.inputs])
        return Operation(name, lambda: update(*arguments()), self._every[name])

    def _loop(self, task: Task) -> Operation:
        values, view = self._board.values, self._board.view
        inner = [(self.bind(member), member) for member in task.inner]
        first_guess = [self.bind(member) for member in task.first_guess]
        slots = np.array([signal.slot for signal in task.signals])
        problem, remedy = _INITIAL_LOOP if task.first_guess else _LOOP
        is_cut = set(slots.tolist())
        solver = FixedPoint(np.array([_is_plain([signal]) for signal in task.signals]), min(self._tolerance, 1e-10))

        def once(guess: np.ndarray) -> np.ndarray:
            view[slots] = guess
            outcome: dict[int, float] = {}
            for operation, member in inner:
                is_due = values[STEP_NUMBER] % operation.every == 0
                before = view[member.targets]
                if is_due:
                    run_as(operation)
                if member.targets[0] in is_cut:
                    outcome.update(zip(member.targets, view[member.targets]))
                    view[member.targets] = before
            return np.array([outcome[slot] for slot in slots])

        def run() -> None:
            for operation in first_guess:
                run_as(operation)
            try:
                solver.solve(once, view[slots])
            except NoConvergence as stuck:
                links = [f"{x.source} -> {x}" for _, member in inner for x in self._inputs_of(member) if x.source]
                misfits = [f"{x}: {a:.6g} in, {b:.6g} out" for x, a, b in zip(task.signals, stuck.guess, stuck.outcome)]
                raise Failure(
                    f"{problem}:\n  " + "\n  ".join([*links, *misfits]) + f"\nIt may have no solution. {remedy}"
                ) from None

        return Operation(task.component, run)

    def _inputs_of(self, task: Task) -> list[Signal]:
        if task.action != "output":
            return task.signals if task.action == "set" else []
        ports = self._plan.wiring.block_ports[task.component].values()
        return [x for port in ports for x in port.signals if x.is_input and x.slot in task.sources]


class Blamed(Exception):
    """Carries the component through an operation that works for several. The cause is `__cause__`."""

    def __init__(self, component: str) -> None:
        self.component = component


def run_as(operation: Operation) -> None:
    try:
        operation.run()
    except Blamed:
        raise
    except Exception as error:
        raise Blamed(operation.component) from error
