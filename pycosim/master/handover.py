"""Starts a run from the saved state of another, whose system may differ: another regime, for example."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from pycosim.fmi.description import Variable
from pycosim.master.network import Network
from pycosim.master.outline import fmu_outline, form_of
from pycosim.master.plan import Plan
from pycosim.master.start_values import why_not_tunable
from pycosim.master.startup import start_up
from pycosim.master.state import Instant, RunState
from pycosim.master.state_keeper import StateKeeper
from pycosim.results.record import Continuation
from pycosim.results.settings import RunSettings
from pycosim.support.errors import InputError, listing
from pycosim.support.names import split_element


class Handover:
    """Decides before the run which components take their saved states, and refuses what would be wrong.

    Components are matched by name. An FMU must be the same model. A block of another class, or with other ports,
    starts anew. A value that is given differently now is set; what is given alike stays as the state has it.
    """

    def __init__(self, state: RunState, plan: Plan, settings: RunSettings, every: Mapping[str, int]) -> None:
        self.state = state
        self._plan = plan
        self._every = every
        self._step = settings.step
        self._place = state.folder or "start_from"
        self.warnings: list[str] = []
        self.changed = dict(state.changed)
        self.fmus = [name for name in plan.fmus if name in state.fmus]
        self.blocks = [name for name in plan.blocks if self._block_fits(name)]
        self._new_values: list[tuple[str, Variable]] = []
        if not self.fmus and (state.fmus or not self.blocks):
            raise InputError(
                f"{self._place}: is the state of {listing(state.fmus or state.blocks)}, but this system has "
                f"{listing(plan.fmus or plan.blocks)}. Go on with the system that saved it, or keep its names."
            )
        for name in self.fmus:
            self._require_same_model(name)
            self._new_values += [(name, variable) for variable in self._variables_to_set(name)]
        self.warnings += [
            f"{name} has no saved state, so it starts anew." for name in plan.fmus if name not in self.fmus
        ]
        self.instant = self._first_instant()
        self.settings = self._settings_from_here(settings)

    def record(self) -> Continuation:
        restored = sorted([*self.fmus, *self.blocks])
        new = [name for name in self._plan.wiring.components if name not in restored]
        return Continuation(self.state.folder, self.instant.time, restored, new)

    def _block_fits(self, name: str) -> bool:
        saved = self.state.outline.blocks.get(name)
        if saved is None or saved.class_name != type(self._plan.blocks[name]).__name__:
            return False
        if saved.form == form_of(name, self._plan, self._every[name] * self._step):
            return True
        if self.state.blocks[name].first:
            self._warn_of_misfit(name)
        return False

    def _warn_of_misfit(self, name: str) -> None:
        self.warnings.append(f"{name} starts anew: its saved state does not fit its ports, period or settings.")

    def _require_same_model(self, name: str) -> None:
        saved = self.state.outline.fmus[name]
        present = fmu_outline(self._plan.fmus[name])
        if saved.identity != present.identity:
            raise InputError(
                f'{self._place}: the FMU of the component "{name}", {saved.model}, has changed since the state was '
                "saved.\nA state fits only the FMU that it came from: the same "
                "sources, built-in parameters, exporter and pycosim. Repeat the first run with the present model."
            )
        if saved.solver != present.solver:
            raise InputError(
                f"{self._place}: {name} was saved with {saved.solver}, but now has {present.solver}.\n"
                "The state holds the solver's too. Use the same in both runs."
            )

    def _variables_to_set(self, name: str) -> Iterator[Variable]:
        """Those whose given value differs from the saved run's, and those that have lost their connection."""
        setup = self._plan.fmus[name]
        saved = self.state.outline
        for variable in setup.description.variables:
            if not variable.settable:
                continue
            signals = [f"{name}.{element}" for element in variable.elements]
            sources_then = [saved.connections.get(signal, "") for signal in signals]
            sources_now = [self._plan.connections.get(signal, "") for signal in signals]
            values_then = saved.fmus[name].values.get(variable.name) or replace(setup.values, by_variable={}).of(
                variable
            )
            reason = None if variable.causality == "input" else why_not_tunable(variable, setup.description)
            is_newly_given = variable in setup.values.by_variable and variable.name not in saved.fmus[name].values
            is_alike = values_then == setup.values.of(variable) and not (is_newly_given and reason is None)
            if sources_then == sources_now and (all(sources_now) or is_alike):
                continue
            if reason is None:
                yield variable
            elif variable.only_starts or variable.causality != "parameter":
                self.warnings.append(
                    f"{name}.{variable.name} has no effect, because {name} starts from its saved state."
                )
            else:
                raise InputError(
                    f"{self._place}: {name}.{variable.name} was {listing(values_then)} when the state was saved, and "
                    f"is given otherwise now. It cannot change during a run, because {reason}.\n"
                    "Give it the same value and connection in both runs."
                )

    def _first_instant(self) -> Instant:
        """The saved run's steps go on where they can. Otherwise they are counted anew from the saved time."""
        instant = self.state.instant
        saved = self.state.outline
        restored = [*self.fmus, *self.blocks]
        off_beat = [name for name in restored if instant.step_number % saved.every[name]]
        keeps_beat = all(
            every == saved.every[name] if name in off_beat else instant.step_number % every == 0
            for name, every in self._every.items()
        )
        if self._step == saved.step and keeps_beat:
            return instant
        if off_beat:
            raise InputError(
                f"{self._place}: was saved at t = {instant.time:g} s, between two instants of {listing(off_beat)}, so "
                "the step and the periods must stay as they were. Or let the first run stop at a multiple of them all."
            )
        return Instant(instant.time, instant.time, 0)

    def _settings_from_here(self, settings: RunSettings) -> RunSettings:
        time = self.instant.time
        if settings.start > time:
            message = f"start is {settings.start:g}, but the run goes on from the saved time, {time:g}. Remove start."
            raise InputError(message, ("simulation", "start"))
        if settings.stop is not None and settings.stop < time + settings.step / 2:
            raise InputError(
                f"stop is {settings.stop:g}, but the state was saved at t = {time:g} s, and the run goes on from "
                "there. Give a later stop, as with --set simulation.stop=…",
                ("simulation", "stop"),
            )
        try:
            return replace(settings, start=time).checked()
        except InputError as error:
            raise InputError(f"The run goes on from the saved time, t = {time:g} s. {error}", error.key) from None

    def carry_out(self, network: Network, keeper: StateKeeper) -> bool:
        """Starts all FMUs. Returns whether the system is the saved one, so that its exchange has been done."""
        state = self.state
        keeper.require_readable(state)
        starters = network.starters(self.fmus)
        start_up(starters, state.instant.origin, functools.partial(self._write_saved_inputs, network), network.turn_to)
        if keeper.outline == state.outline:
            keeper.restore(state)
            return True
        self._restore_slots(network, keeper)
        for name in [name for name in self.blocks if not network.memories[name].fits(state.blocks[name])]:
            self.blocks.remove(name)
            self._warn_of_misfit(name)
        keeper.restore_components(state, self.fmus, self.blocks)
        for name in list(self.changed):
            if name in keeper.given_anew or name.partition(".")[0] not in (*self.fmus, *self.blocks):
                del self.changed[name]
        for name, variable in self._new_values:
            network.turn_to(name)
            self._set_as_given(network, name, variable)
        network.initialize([name for name in self._plan.fmus if name not in self.fmus], self.instant.time)
        return False

    def _saved_value(self, signal: str) -> float:
        return float(self.state.slots[self.state.outline.slots[signal]])

    def _write_saved_inputs(self, network: Network) -> None:
        """The state replaces what initialisation finds, but an FMU may not get through that without its inputs."""
        for name in self.fmus:
            network.turn_to(name)
            for variable in self._plan.fmus[name].description.variables:
                signals = [f"{name}.{element}" for element in variable.elements]
                if variable.kind != "String" and any(signal in self.state.outline.connections for signal in signals):
                    network.instances[name].writer([variable])([self._saved_value(signal) for signal in signals])

    def _restore_slots(self, network: Network, keeper: StateKeeper) -> None:
        values = network.values
        texts = {
            signal: values.decode(signal, values.slots[signal.slot])
            for signal in self._plan.signals
            if signal.kind == "String"
        }
        keeper.restore_texts(self.state)
        for signal, text in texts.items():  # their numbers have changed
            values.slots[signal.slot] = values.encode(signal, text)
        saved = self.state.outline
        restored = {*self.fmus, *self.blocks}
        for signal in self._plan.signals:
            name = str(signal)
            if signal.component not in restored or name not in saved.slots or name not in self._plan.slot_names:
                continue
            if signal.default is None or saved.blocks[signal.component].defaults.get(name) == signal.default:
                values.slots[signal.slot] = self._saved_value(name)

    def _set_as_given(self, network: Network, name: str, variable: Variable) -> None:
        """A connected element is set by the exchange that follows."""
        given: list[Any] = self._plan.fmus[name].values.of(variable)
        signals = self._plan.wiring.fmu_signals[name].get(variable, [])
        if signals and all(signal.is_driven for signal in signals) and variable.causality == "input":
            return
        network.instances[name].writer([variable])(given)
        for signal, value in zip(signals, given):
            network.values.slots[signal.slot] = network.values.encode(signal, value)
        for written in (variable.name, split_element(variable.name).array, *variable.elements):
            self.changed.pop(f"{name}.{written}", None)
