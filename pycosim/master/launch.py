"""The two ways to launch a system: from start to stop in one call, or as a Simulation."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

from pycosim.master import step_check, usage
from pycosim.master.assembly import Assembly, CompiledSystem
from pycosim.master.failures import NeedsGuardedSteps
from pycosim.master.result import Result, as_result
from pycosim.master.run import Progress, Purpose, Run, RunRequest
from pycosim.master.simulation import SavedState, Simulation
from pycosim.master.state import RunState, as_file, from_file, read_state
from pycosim.results.record import Status
from pycosim.results.recording import Recording
from pycosim.results.settings import RunSettings
from pycosim.support import checks
from pycosim.support.errors import InputError

StartFrom = str | os.PathLike[str] | SavedState | Result


def request_for(
    settings: RunSettings,
    *,
    log: bool,
    realtime: float | None,
    start_from: StartFrom | None,
    save_state: bool = False,
    keep_last: int | None = None,
) -> RunRequest:
    """Checks the user's arguments."""
    return RunRequest(
        settings=settings.checked(),
        purpose=Purpose.STORED if checks.flag("save_state", save_state) else Purpose.WHOLE,
        log=log,
        realtime=None if realtime is None else checks.positive("realtime", realtime),
        keep_last=None if keep_last is None else checks.whole("keep_last", keep_last, least=1),
        start_from=None if start_from is None else _state_of(start_from),
    )


def _state_of(source: StartFrom) -> RunState:
    if isinstance(source, SavedState):
        return source.internal
    if isinstance(source, str | os.PathLike):
        return read_state(Path(source))
    if not isinstance(source, Result):
        raise InputError(f"start_from is {source!r:.60}, but must be a result, its folder, or a saved state.")
    content = source.internal.state
    if content is None:
        raise InputError("This result holds no state to start from. Make it with save_state=True.")
    return from_file(content, "The result's state", folder=None)


def start_simulation(assembly: Assembly, request: RunRequest) -> Simulation:
    take_blocks(assembly)
    with assembly.hooks.user_code():
        system = assembly.compile(request.settings)
    return Simulation(Run(system, replace(request, purpose=Purpose.STEPPED)), assembly)


def run_to_stop(assembly: Assembly, request: RunRequest, check_step: bool, progress: Progress | None) -> Result:
    if request.settings.stop is None:
        raise InputError("stop is None, but a run needs one. Only start() does without.", ("simulation", "stop"))
    if check_step and (request.realtime or request.start_from):
        raise InputError("The step cannot be checked in real time or from a saved state. Check it in a run of its own.")
    take_blocks(assembly)
    try:
        with assembly.hooks.user_code():
            system = assembly.compile(request.settings)
            if check_step:
                return as_result(step_check.checked(_recording_of, system, request, progress))
            return as_result(_recording_of(system, request, progress))
    finally:
        assembly.after_run()


def take_blocks(assembly: Assembly) -> None:
    usage.free(list(assembly.components.values()))
    assembly.hooks.before_run()


def _recording_of(system: CompiledSystem, request: RunRequest, progress: Progress | None) -> Recording:
    while True:
        run = Run(system, request)
        try:
            run.start()
            run.advance(run.steps_left, progress)
            return _finished(run, request)
        except NeedsGuardedSteps:  # saving the state at each step is too slow to do for every FMU
            continue
        finally:
            run.close()


def _finished(run: Run, request: RunRequest) -> Recording:
    state = None
    if request.purpose is Purpose.STORED and run.status is Status.OK:
        try:
            state = as_file(run.save_state(for_later_process=True))
        except InputError as error:  # the rows are worth keeping all the same
            run.fail(error)
    elif request.purpose is Purpose.STORED:
        run.network.notices.warn("No state was saved, because a model has ended the run.")
    run.terminate()
    recording = run.recording(is_final=True)
    recording.state = state
    return recording
