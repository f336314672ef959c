"""A run that the user's own loop steps."""

from __future__ import annotations

import contextlib
import copy
import functools
import weakref
from collections.abc import Iterator
from types import TracebackType
from typing import Any

import numpy as np

from pycosim.master.assembly import Assembly
from pycosim.master.reading import VariableReader, reader_of
from pycosim.master.result import Result, as_result
from pycosim.master.run import Run
from pycosim.master.signal_values import IS_ENDING, STEP_NUMBER, TIME
from pycosim.master.state import RunState, as_file
from pycosim.results.record import Status
from pycosim.results.recording import Recording
from pycosim.support import checks
from pycosim.support.errors import InputError, RunError

_GRID_SLACK = 1e-6  # a time within this share of a step from an instant is that instant
_PLAIN_NUMBERS = frozenset({float, int, np.float64})
_GRID_ROUNDING = 1e-14  # and so much more for each step before it


class SavedState:
    """What `Simulation.save_state` returns. It never changes, and can be restored any number of times."""

    def __init__(self, internal: RunState) -> None:
        self.internal = internal

    @property
    def time(self) -> float:
        return self.internal.instant.time

    def __repr__(self) -> str:
        return f"<SavedState at t = {self.time:g} s>"


class Simulation:
    """A system that is running, and waits for you to step it. `System.start` and `Scenario.start` make one.

    It owns its FMUs' instances until it is closed, so use it in a `with` statement. Between calls it stands at a
    communication point, and the values there have been exchanged. A loop of `step()` gives the same bits as
    `System.run`.

    A block has one state, so starting another run with the same blocks closes this one.

    Examples
    --------
    >>> import pycosim
    >>> system = pycosim.System()
    >>> _ = system.add("plant", pycosim.FMU(pycosim.build("Tanks.Systems.TwoTank")))
    >>> with system.start(step=0.1) as simulation:
    ...     while simulation["plant.h2"] < 0.1:
    ...         simulation.set("plant.u", 3.0)
    ...         simulation.step()
    ...     result = simulation.result()
    """

    def __init__(self, run: Run, assembly: Assembly) -> None:
        self.internal = run
        self._hooks = assembly.hooks
        self._programs = run.programs
        self._setters = run.programs.setters
        self._slots = run.slots
        self._slot_of: dict[str, int] = {}  # for the names that have been read, and stand for one Real slot
        self._readers: dict[str, VariableReader] = {}
        self._last_recording: Recording | None = None  # once it is closed
        self._closed_because = ""
        self._release = weakref.finalize(self, _release, run, assembly)
        try:
            with self._hooks.user_code():
                run.start(functools.partial(_call_if_alive, weakref.WeakMethod(self._evict)))
        except BaseException:
            self._release()
            raise

    @property
    def time(self) -> float:
        """The present communication point, in seconds."""
        return self._slots[TIME]

    @property
    def finished(self) -> bool:
        """Whether no step is left: the stop is reached, a model has ended the run, or it has failed or is closed."""
        return bool(self._closed_because) or self.internal.status is not Status.OK or not self.internal.steps_left

    def step(self, n: int = 1) -> None:
        """Takes `n` communication steps. It returns early if a model ends the run, and `finished` then says so.

        Raises
        ------
        InputError
            If the steps would pass the stop. None is then taken.
        RunError
            If a component fails or a limit stops the run. Its `result` has the rows so far.
        """
        programs = self._programs
        executor = programs.executors.get(programs.pending)
        if n == 1 and programs.free_steps and executor:  # the common case, with all that can be left out
            programs.free_steps -= 1
            programs.pending = 0
            try:
                executor.execute(1)
                if self._slots[IS_ENDING]:
                    self.internal.notice_end()
            except BaseException as error:
                programs.note_failure_of(executor)
                self.internal.fail(error)
        else:
            self._advance(checks.whole("n", n))

    def advance_to(self, time: float) -> None:
        """Steps until `time`, in seconds, which must be a communication point. It raises what `step` does."""
        step = self.internal.settings.step
        position = (checks.number("time", time) - self._programs.origin) / step
        steps = round(position) - int(self._slots[STEP_NUMBER])
        if abs(position - round(position)) > _GRID_SLACK + _GRID_ROUNDING * abs(position):
            before = self._programs.origin + position // 1 * step
            raise InputError(
                f"t = {time:.12g} s is not a communication point. "
                f"The nearest are {before:.12g} and {before + step:.12g}."
            )
        if steps < 0:
            raise InputError(
                f"The simulation is at t = {self.time:g} s, and cannot go back to {time:g}. Use restore_state for that."
            )
        self._advance(steps)

    def _advance(self, steps: int) -> None:
        self._require_going()
        if steps > self.internal.steps_left:
            raise InputError(
                f"The simulation is at t = {self.time:g} s, and {steps:,} more step(s) would pass its stop, "
                f"{self.internal.settings.stop:g}. Start it with a later stop, or with none."
            )
        with self._in_user_code():
            self.internal.advance(steps)

    def __getitem__(self, name: str) -> Any:
        """The present value of any variable of an FMU, or of a block's port or setting. A vector is an array."""
        if self._programs.pending:
            self._apply_changes()
        slot = self._slot_of.get(name)
        if slot is not None:
            return self._slots[slot]
        if name not in self._readers:
            self._readers[name] = reader_of(self.internal.network, name)
        reader = self._readers[name]
        if reader.slot is not None:
            self._slot_of[name] = reader.slot
        if reader.calls_fmu:
            self._require_open()
        with self.internal.calling_fmus():
            return reader.read()

    def set(self, name: str, value: Any) -> None:
        """Gives a value to an input that is not connected, to a tunable parameter, or to a block's setting.

        The value is in the variable's own unit. It holds from the present instant until it is set again, and what
        depends on it follows at once. States do not jump. The system itself is not changed for later runs.

        Raises
        ------
        InputError
            If the value does not fit, or if the variable cannot change. The message says why, and nothing is changed.
        """
        setter = self._setters.get(name)
        if (
            setter
            and type(value) in _PLAIN_NUMBERS
            and setter.low <= value <= setter.high
            and self._programs.free_steps
        ):
            self._slots[setter.slot] = value
            self._programs.pending |= setter.bit
            return
        self._require_going()
        with self._in_user_code(), self.internal.calling_fmus():
            self.internal.set(name, value)

    def save_state(self) -> SavedState:
        """The state of all FMUs, blocks and random generators, and the coupling's history.

        Raises
        ------
        InputError
            If an FMU or a block cannot save its state. The message names it, and the simulation can go on.
        """
        self._require_going()
        self._apply_changes()
        with self._in_user_code():
            return SavedState(self.internal.save_state())

    def restore_state(self, saved: SavedState) -> None:
        """Goes to a saved state, so that the run repeats exactly from there. The rows go back with it.

        It also revives a simulation that has failed or ended.
        """
        self._require_open()
        if not isinstance(saved, SavedState):
            raise InputError(f"restore_state takes what save_state returned, but was given {saved!r:.60}.")
        with self._in_user_code():
            self.internal.restore_state(saved.internal)

    def result(self, *, save_state: bool = False) -> Result:
        """The rows so far, with that of the present instant. It still works once the simulation is closed.

        With `save_state`, the folder that `Result.save` writes also holds the present state, for `start_from`.
        """
        if self._last_recording and not save_state:
            return as_result(copy.deepcopy(self._last_recording))
        if save_state:
            self._require_going()
        self._apply_changes()
        with self._in_user_code():
            recording = self.internal.recording()
            if save_state:
                recording.state = as_file(self.internal.save_state(for_later_process=True))
        return as_result(recording)

    def close(self) -> None:
        """Frees the FMUs. At the stop, it raises RunError if a model's check under terminal() fails."""
        self._close("it was closed", checks_end=True)

    def _evict(self) -> None:
        with contextlib.suppress(RunError):
            self._close("a later run has taken its blocks", checks_end=False)

    def _close(self, reason: str, checks_end: bool) -> None:
        if self._closed_because:
            return
        run = self.internal
        try:
            with self._in_user_code():
                self._apply_changes()
                if checks_end and run.status.is_good and self.finished:
                    run.terminate()
                self._last_recording = run.recording(is_final=True)
        except RunError as error:
            self._last_recording = error.result.internal
            raise
        finally:
            self._closed_because = reason
            self._release()

    def __enter__(self) -> Simulation:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        with contextlib.suppress(RunError) if error else contextlib.nullcontext():
            self._close("it was closed", checks_end=error is None)

    def __repr__(self) -> str:
        state = "closed" if self._closed_because else self.internal.status.value
        return f"<Simulation {state}, at t = {self.time:g} s>"

    def _apply_changes(self) -> None:
        if self._programs.pending and self.internal.status is Status.OK and not self._closed_because:
            with self._in_user_code():
                self.internal.advance(0)

    @contextlib.contextmanager
    def _in_user_code(self) -> Iterator[None]:
        """A scenario's own modules can be imported only in here, so a step must then not leave it out."""
        with self._hooks.user_code():
            yield
        if self._hooks.has_user_code:
            self._programs.free_steps = 0

    def _require_open(self) -> None:
        if self._closed_because:
            raise InputError(f"The simulation cannot go on, because {self._closed_because}. Start another.")

    def _require_going(self) -> None:
        self._require_open()
        if self.internal.status is not Status.OK:
            message = f"The simulation cannot go on: {self.internal.message}\nRestore a saved state, or start another."
            raise RunError(message, self.result())


def _call_if_alive(reference: weakref.WeakMethod) -> None:
    """A simulation that nobody holds any longer has released its blocks by itself."""
    if method := reference():
        method()


def _release(run: Run, assembly: Assembly) -> None:
    run.close()
    assembly.after_run()
