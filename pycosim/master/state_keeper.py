"""Takes a run's state from its live parts, and puts one back."""

from __future__ import annotations

import weakref
from collections.abc import Iterable
from typing import Any

from pycosim.fmi.steppable import InstanceState
from pycosim.master.block import traits_of
from pycosim.master.network import Network
from pycosim.master.outline import SystemOutline, system_outline
from pycosim.master.plan import Plan
from pycosim.master.signal_values import FIRST_FREE_SLOT, IS_ENDING, STEP_NUMBER, TIME
from pycosim.master.state import Instant, ResultSoFar, RunState
from pycosim.support.errors import InputError, listing


def require_savable_fmus(plan: Plan, for_later_process: bool) -> None:
    unable = [name for name, setup in plan.fmus.items() if not setup.capabilities.saves_state]
    if unable:
        raise InputError(
            f"The state cannot be saved, because {_named(plan, unable)} cannot save its own.\n"
            "Export the FMU with canGetAndSetFMUstate. Ours have that unless external code holds part of their state."
        )
    unable = [name for name, setup in plan.fmus.items() if not setup.capabilities.serializes_state]
    if unable and for_later_process:
        raise InputError(
            f"The state cannot be stored, because {_named(plan, unable)} cannot serialise its own.\n"
            "Export the FMU with canSerializeFMUstate."
        )


def _named(plan: Plan, names: Iterable[str]) -> str:
    return listing(f"{name} ({plan.fmus[name].file.path.name})" for name in names)


class StateKeeper:
    """Frees what the instances hold for a state once nothing refers to that state any longer."""

    outline: SystemOutline

    def __init__(self, network: Network) -> None:
        self._network = network
        self._unused: list[tuple[str, InstanceState]] = []
        self.given_anew: list[str] = []  # settings of blocks that did not take their saved values

    def note_outline(self) -> None:
        """Right after the blocks' `reset`, before any setting can change."""
        network = self._network
        digests = {name: memory.digest() for name, memory in network.memories.items()}
        self.outline = system_outline(network.plan, network.settings, network.every, digests)

    def save(self, origin: float, changed: dict[str, Any], so_far: ResultSoFar | None) -> RunState:
        """With no `so_far`, the state is for a later process."""
        network = self._network
        slots = network.values.slots
        for_later_process = so_far is None
        require_savable_fmus(network.plan, for_later_process)
        blocks = {name: memory.save(for_later_process) for name, memory in network.memories.items()}
        while self._unused:
            name, unused = self._unused.pop()
            network.instances[name].free_state(unused)
        fmus = {}
        for name, instance in network.instances.items():
            network.turn_to(name)
            fmus[name] = instance.get_state()
        network.turn_to("")
        held = [(name, each) for name, each in fmus.items() if isinstance(each.fmu, int)]
        state = RunState(
            outline=self.outline,
            instant=Instant(slots[TIME], origin, int(slots[STEP_NUMBER])),
            slots=network.values.view.copy(),
            texts=list(network.values.texts),
            text_signals=[str(x) for x in network.plan.signals if x.kind == "String" and not x.variable],
            fmus=fmus,
            blocks=blocks,
            loops=[solver.state for solver in network.binder.loop_solvers],
            changed=dict(changed),
            so_far=so_far,
            owner=self if held else None,
        )
        if held:
            weakref.finalize(state, self._unused.extend, held)
        return state

    def require_readable(self, state: RunState) -> None:
        if state.owner not in (None, self):
            names = [name for name, each in state.fmus.items() if isinstance(each.fmu, int)]
            raise InputError(
                f"{listing(names)} cannot serialise its state, so only the simulation that saved it can restore it."
            )

    def restore(self, state: RunState) -> None:
        """The state must be of a system with the same outline."""
        network = self._network
        self.restore_components(state, state.fmus, state.blocks)
        self.restore_texts(state)
        network.values.view[FIRST_FREE_SLOT:] = state.slots[FIRST_FREE_SLOT:]
        network.values.slots[TIME] = state.instant.time
        network.values.slots[STEP_NUMBER] = state.instant.step_number
        network.values.slots[IS_ENDING] = 0
        for solver, saved in zip(network.binder.loop_solvers, state.loops):
            solver.state = saved

    def restore_components(self, state: RunState, fmus: Iterable[str], blocks: Iterable[str]) -> None:
        """With another seed, the blocks' random generators are new."""
        network = self._network
        for name in blocks:
            self._restore_block(state, name)
        for name in fmus:
            network.turn_to(name)
            network.instances[name].set_state(state.fmus[name])
        network.turn_to("")

    def _restore_block(self, state: RunState, name: str) -> None:
        """A setting that was changed on the way comes back for this run only, unless it is given otherwise now."""
        network = self._network
        block = network.plan.blocks[name]
        memory = network.memories[name]
        saved = state.blocks[name]
        set_by_name = [key.removeprefix(f"{name}.") for key in state.changed if key.startswith(f"{name}.")]
        settings = [
            x for x in (*traits_of(block).settings, *set_by_name) if f".{x}" in saved.first and hasattr(block, x)
        ]
        for attribute in settings:
            network.first_settings.setdefault((name, attribute), getattr(block, attribute))
        kept = [attribute for attribute in settings if memory.started_otherwise(saved, attribute)]
        self.given_anew += [f"{name}.{attribute}" for attribute in kept]
        memory.restore(saved, state.outline.seed == network.settings.seed, kept)

    def restore_texts(self, state: RunState) -> None:
        network = self._network
        network.values.texts = {text: number for number, text in enumerate(state.texts)}
        for name in state.text_signals:
            owner, _, port = name.partition(".")
            ports = network.plan.wiring.block_ports.get(owner, {})
            if port in ports:
                ports[port].signals[0].kind = ports[port].signals[0].kind or "String"
