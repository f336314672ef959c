"""Keeps a live session to the clock, and carries out the page's commands between its steps."""

from __future__ import annotations

import math
import queue
import time as clock
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from pathlib import Path
from typing import Any, NoReturn

from pycosim.live.messages import ButtonPress, Command, Restart, SetSpeed, SetValue
from pycosim.live.session import LiveSession
from pycosim.live.view import Frame, layout_of
from pycosim.results.record import Status
from pycosim.support.errors import PycosimError
from pycosim.support.strict_json import plain

# Seconds of the clock.
_BATCH = 0.02  # of stepping, and so the longest that a command waits; also the least between two frames
_LONGEST_WAIT = 0.25  # On Windows, Ctrl-C does not end a wait.
_LONGEST_LAG = 1.0  # that is caught up; beyond it the run is too slow for its speed
_BETWEEN_READINGS = 0.08  # of the readings and controls; a block or the scenario's own changes may move these too
_BATCH_GROWTH = 4


class Engine:
    """Owns the session, which only the thread in `run` touches. Other threads call `submit` and read `frame`.

    The run pauses at its stop, so that a forgotten page does not fill the memory. Playing on moves the stop.
    """

    def __init__(self, path: Path, regime: str | None, overrides: Mapping[str, Any], out: Path) -> None:
        self._path = path
        self._overrides = overrides
        self._out = out
        self._commands: queue.SimpleQueue[tuple[Command, Future[str]]] = queue.SimpleQueue()
        self._runs = 0
        self.on_frame: Callable[[], None] = lambda: None
        self._speed_in_file = math.nan
        self._begin(LiveSession(path, regime, overrides, is_strict=True))
        self._is_playing = True
        self._publish()

    def _begin(self, session: LiveSession) -> None:
        file = session.scenario.file
        self._start = file.simulation.start
        self._stop = file.simulation.stop if file.live.stop is None else file.live.stop
        if file.live.speed != self._speed_in_file:  # otherwise the user's choice outlasts a restart
            self._speed = self._speed_in_file = file.live.speed
        self._length = self._stop - self._start
        self._session = session
        self._layout = layout_of(session)
        self._runs += 1
        self._batch = 1
        self._is_lagging = False
        self._read_at = clock.monotonic()
        self._set_clock()

    def _set_clock(self) -> None:
        self._origin = (clock.monotonic(), self._session.simulation.time)

    def submit(self, command: Command) -> Future[str]:
        """The future gets a message for the user, or the PycosimError with which the command was refused."""
        reply: Future[str] = Future()
        self._commands.put((command, reply))
        return reply

    def run(self) -> NoReturn:
        self._set_clock()
        while True:
            try:
                command, reply = self._commands.get(timeout=self._seconds_to_wait())
            except queue.Empty:
                pass
            else:
                self._answer(command, reply)
            if self._is_running and (steps := self._steps_due()):
                self._advance(steps)
                self._publish()

    @property
    def _is_running(self) -> bool:
        return self._is_playing and self._session.status is Status.OK

    def _steps_due(self) -> int:
        session = self._session
        left = session.steps_until(self._stop)
        if math.isinf(self._speed):
            return min(left, self._batch)
        due = math.floor(self._seconds_behind() * self._speed / session.scenario.settings.step)
        return max(min(left, self._batch, due), 0)

    def _seconds_behind(self) -> float:
        """How long ago the present instant was due."""
        then, time = self._origin
        return clock.monotonic() - then - (self._session.simulation.time - time) / self._speed

    def _seconds_to_wait(self) -> float:
        if not self._is_running:
            return _LONGEST_WAIT
        if self._steps_due() >= self._batch:
            return 0
        return min(
            max(self._session.scenario.settings.step / self._speed - self._seconds_behind(), _BATCH), _LONGEST_WAIT
        )

    def _advance(self, steps: int) -> None:
        session = self._session
        began = clock.monotonic()
        session.advance(steps)
        spent = max(clock.monotonic() - began, 1e-6)
        self._batch = max(min(_BATCH_GROWTH * max(steps, self._batch), int(steps * _BATCH / spent)), 1)
        if math.isfinite(self._speed):
            step_seconds = session.scenario.settings.step / self._speed
            if self._seconds_behind() > _LONGEST_LAG + step_seconds:
                self._is_lagging = True
                self._set_clock()
        if not session.steps_until(self._stop):
            self._is_playing = False
        if began - self._read_at > _BETWEEN_READINGS or not self._is_running:
            session.read_values()
            self._read_at = began

    def _answer(self, command: Command, reply: Future[str]) -> None:
        """Nothing that a command raises may end the server, which holds a run that is not saved."""
        refusal = None
        message = ""
        try:
            message = self._carry_out(command)
        except PycosimError as error:
            refusal = error
        except Exception as error:
            refusal = PycosimError(f"{type(error).__name__}: {error}")
        self._session.read_values()
        self._publish()
        if refusal:
            reply.set_exception(refusal)
        else:
            reply.set_result(message)

    def _carry_out(self, command: Command) -> str:
        session = self._session
        match command:
            case SetValue():
                session.set(command.name, command.value)
                return ""
            case SetSpeed():
                self._speed = command.value or math.inf
                self._is_lagging = False
            case Restart():
                self._begin(LiveSession(self._path, command.regime, self._overrides, is_strict=False))
                session.close()
                self._is_playing = True
            case ButtonPress(type="pause"):
                self._is_playing = False
            case ButtonPress(type="play" | "step"):
                if not session.steps_until(self._stop):
                    self._stop += self._length
                self._is_playing = command.type == "play"
                if command.type == "step":
                    session.advance(1)
            case ButtonPress(type="snapshot"):
                session.take_snapshot()
                return ""
            case ButtonPress(type="back"):
                session.go_back()
                self._is_playing = False
            case ButtonPress(type="save"):
                folder = session.save(self._out)
                self._set_clock()
                return f"Saved to {folder}. Its scenario.toml replays this run."
        self._set_clock()
        return ""

    def _span(self) -> tuple[float, float]:
        """The time axis is as long as the scenario, and doubles when the run gets to its end."""
        session = self._session
        latest = max([session.simulation.time, *(rows[-1, 0] for rows in session.earlier)])
        length = session.scenario.file.simulation.stop - self._start
        while self._start + length < latest:
            length *= 2
        return self._start, min(self._start + length, self._stop)

    def _publish(self) -> None:
        session = self._session
        state = {
            "time": session.simulation.time,
            "status": session.status.value,
            "message": session.message,
            "warnings": session.warnings,
            "is_playing": self._is_running,
            "is_at_stop": not session.steps_until(self._stop),
            "is_lagging": self._is_lagging,
            "speed": None if math.isinf(self._speed) else self._speed,
            "snapshot": session.snapshot.state.time if session.snapshot else None,
            "values": plain(session.values),
        }
        self.frame = Frame(
            run=self._runs,
            layout=self._layout,
            state=state,
            opening=session.opening,
            trace=session.course.trace,
            present=session.present,
            earlier=session.earlier,
            marks=session.marks,
            span=self._span(),
        )
        self.on_frame()

    def close(self) -> None:
        self._session.close()
