"""Works out which tasks of the exchange have to be done again after a value was set."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from pycosim.fmi.description import Variable
from pycosim.master.plan import Plan, follows
from pycosim.master.schedule import Action, ExchangeTask


@dataclass(frozen=True)
class Cause:
    """What was set: slots, variables of an FMU, or else a setting of a block."""

    component: str
    slots: tuple[int, ...] = ()
    variables: tuple[Variable, ...] = ()


class Consequences:
    """Follows changes through the exchange, in its order. What they do not reach is not called a second time."""

    def __init__(self, plan: Plan, causes: Iterable[Cause]) -> None:
        self._plan = plan
        self._variables: defaultdict[str, set[Variable]] = defaultdict(set)  # that were set, by FMU
        self._blocks: set[str] = set()
        self.slots: set[int] = set()  # that may have another value
        for cause in causes:
            self.slots.update(cause.slots)
            self._variables[cause.component].update(cause.variables)
            if not cause.slots and not cause.variables:
                self._blocks.add(cause.component)
        self.task_numbers = [number for number, task in enumerate(plan.exchange) if self._reaches(task)]

    def _reaches(self, task: ExchangeTask) -> bool:
        """Also notes what the task changes in its turn."""
        if task.action is Action.LOOP:
            if not any(self._reaches(member) for member in task.inner):
                return False
            for member in task.inner:
                self._note(member)
            return True
        if task.action is Action.GET:
            moved = [signal.slot for signal in task.signals if self._may_jump(task.component, signal.variable)]
            self.slots.update(moved)
            return bool(moved)
        if self.slots.isdisjoint(task.sources) and not (
            task.action is Action.OUTPUT and task.component in self._blocks
        ):
            return False
        self._note(task)
        return True

    def _note(self, task: ExchangeTask) -> None:
        self.slots.update(task.targets)
        if task.action is Action.SET:
            self._variables[task.component].update(task.variables)

    def _may_jump(self, fmu: str, variable: Variable | None) -> bool:
        assert variable is not None
        changed = self._variables[fmu]
        if changed and self._plan.fmus[fmu].events_await_inputs and variable.variability not in ("constant", "fixed"):
            return variable.causality != "parameter" or variable in changed
        return any(follows(variable, other) for other in changed)
