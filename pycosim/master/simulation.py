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
    """The whole state of a simulation at one instant, as `Simulation.save_state` returns it.

    It never changes, and can be used any number of times. Give it to `Simulation.restore_state` to go back to that
    instant, or as `start_from` to `System.run` or `System.start` to begin a new run there. To keep a state on disk,
    save the result of `Simulation.result(save_state=True)` instead.

    Examples
    --------
    >>> import pycosim
    >>> system = pycosim.System()
    >>> plant = system.add("plant", pycosim.FMU(pycosim.build("Tanks.Systems.TwoTank"), {"u": 3}))
    >>> with system.start(step=1) as simulation:
    ...     simulation.advance_to(10)
    ...     saved = simulation.save_state()
    >>> saved.time
    10.0
    >>> system.run(stop=12, step=1, start_from=saved).time.tolist()
    [10.0, 11.0, 12.0]
    """

    def __init__(self, state: RunState) -> None:
        self.internal = state

    @property
    def time(self) -> float:
        """The simulated time at which the state was saved, in seconds."""
        return self.internal.instant.time

    def __repr__(self) -> str:
        return f"<SavedState at t = {self.time:g} s>"


class Simulation:
    """A running system that waits for your own loop to step it.

    `System.start` and `Scenario.start` return one. You do not construct it yourself. It owns the instances of its FMUs
    until it is closed, so use it in a `with` statement.

    Between calls it stands at a communication point, and the values there have been exchanged.
    `simulation["plant.h2"]` reads the present value of any variable of an FMU, or of a block's port or setting, and
    `set` changes one. A loop of `step()` gives exactly the same numbers as `System.run`.

    Notes
    -----
    A block has only one state, so starting another run with the same blocks closes this simulation.

    Examples
    --------
    The pump runs until the second tank holds 0.1 m.

    >>> import pycosim
    >>> system = pycosim.System()
    >>> _ = system.add("plant", pycosim.FMU(pycosim.build("Tanks.Systems.TwoTank")))
    >>> with system.start(step=1) as simulation:
    ...     simulation.set("plant.u", 5.0)
    ...     while simulation["plant.h2"] < 0.1:
    ...         simulation.step()
    >>> print(simulation.result().time[-1])
    29.0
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
        """The time of the present communication point, in seconds."""
        return self._slots[TIME]

    @property
    def finished(self) -> bool:
        """Whether no step is left.

        That is so once the stop is reached, a model has ended the run, the run has failed, or the simulation is closed.
        """
        return bool(self._closed_because) or self.internal.status is not Status.OK or not self.internal.steps_left

    def step(self, n: int = 1) -> None:
        """Advances by a number of communication steps.

        It returns early if a model ends the run, and `finished` is then true.

        Parameters
        ----------
        n : int, default 1
            The number of steps.

        Raises
        ------
        InputError
            If the steps would pass the stop, or the simulation is closed. No step is taken then.
        RunError
            If a component fails, a limit stops the run, or the run has already failed or been ended by a model. The
            error's `result` has the rows so far.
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
        """Steps until a given time.

        Parameters
        ----------
        time : float, in s
            The time to reach, counted as `Simulation.time` is. It must be a communication point.

        Raises
        ------
        InputError
            If the time lies between two communication points, in the past or after the stop, or if the simulation is
            closed. No step is taken then.
        RunError
            If a component fails or a limit stops the run, as for `step`.
        """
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
        """Returns the present value of a variable.

        Parameters
        ----------
        name : str
            Any variable of an FMU, or a block's port or setting, such as "plant.h2" or "pid.kp".

        Returns
        -------
        float, int, bool, str or ndarray
            The value, in the variable's own unit. A vector is an array.

        Raises
        ------
        InputError
            If there is no such variable. It is also raised for an inner variable that is not recorded, while its FMU
            is between two of its own instants or once the simulation is closed.
        """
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
        """Changes an input that is not connected, a tunable parameter, or a block's setting.

        The value holds from the present instant until it is set again. What depends on it follows at once, but states
        do not jump. The `System` itself is not changed for later runs.

        Parameters
        ----------
        name : str
            The variable, such as "plant.u", "plant.a2" or "pid.kp".
        value : float, array_like, bool or str, in the variable's unit
            The new value.

        Raises
        ------
        InputError
            If the name is unknown, the value does not fit, or the variable cannot change during a run. The message says
            why. Nothing is changed, and the simulation can go on.
        RunError
            If the run has failed, or a model has ended it.

        Examples
        --------
        The outlet is opened to twice its area, and the level falls to a quarter.

        >>> import pycosim
        >>> system = pycosim.System()
        >>> plant = system.add("plant", pycosim.FMU(pycosim.build("Tanks.Systems.TwoTank"), {"u": 3}))
        >>> with system.start(step=1) as simulation:
        ...     simulation.advance_to(600)
        ...     before = simulation["plant.h2"]
        ...     simulation.set("plant.a2", 2 * simulation["plant.a2"])
        ...     simulation.advance_to(1200)
        ...     print(round(before, 3), round(simulation["plant.h2"], 3))
        0.124 0.031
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
        """Saves the present state, so that the simulation can come back to it.

        Returns
        -------
        SavedState
            The state of all FMUs, blocks and random generators, and the past values that extrapolation uses.

        Raises
        ------
        InputError
            If an FMU or a block cannot save its state. The message names it, and the simulation can go on.
        RunError
            If the run has failed, or a model has ended it.
        """
        self._require_going()
        self._apply_changes()
        with self._in_user_code():
            return SavedState(self.internal.save_state())

    def restore_state(self, saved: SavedState) -> None:
        """Returns to a saved state, from which the run repeats exactly.

        The time and the recorded rows go back with it. It also revives a simulation that has failed or ended.

        Parameters
        ----------
        saved : SavedState
            What `save_state` returned, in this simulation or in another one of the same system.

        Raises
        ------
        InputError
            If the state is of another system or of other settings, or lies after the stop, or if the simulation is
            closed. To go on from a state under other settings, give it to a new run as `start_from`.

        Examples
        --------
        Two pump voltages are tried from the same state.

        >>> import pycosim
        >>> system = pycosim.System()
        >>> plant = system.add("plant", pycosim.FMU(pycosim.build("Tanks.Systems.TwoTank"), {"u": 3}))
        >>> with system.start(step=1) as simulation:
        ...     simulation.advance_to(600)
        ...     saved = simulation.save_state()
        ...     for voltage in (2, 4):
        ...         simulation.restore_state(saved)
        ...         simulation.set("plant.u", voltage)
        ...         simulation.step(60)
        ...         print(simulation.time, round(simulation["plant.h2"], 2))
        660.0 0.07
        660.0 0.17
        """
        self._require_open()
        if not isinstance(saved, SavedState):
            raise InputError(f"restore_state takes what save_state returned, but was given {saved!r:.60}.")
        with self._in_user_code():
            self.internal.restore_state(saved.internal)

    def result(self, *, save_state: bool = False) -> Result:
        """Returns the rows that have been recorded so far, with that of the present instant.

        The simulation can go on afterwards. The method still works once the simulation is closed.

        Parameters
        ----------
        save_state : bool, default False
            Whether to keep the present state with the result, and in the folder that `Result.save` writes. A later run
            can go on from either, with `start_from`.

        Returns
        -------
        Result
            The recorded signals. Later steps do not change it.

        Raises
        ------
        InputError
            With `save_state`, if the simulation is closed or a component cannot save its state.
        RunError
            With `save_state`, if the run has failed or a model has ended it.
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
        """Ends the simulation and frees its FMUs. A `with` statement calls it for you, and a second call does nothing.

        Raises
        ------
        RunError
            If the run has reached its end, and a check that a model makes under Modelica's `terminal()` fails.
        """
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
