"""Estimates the coupling error by Richardson's method, from runs at a half and a quarter of the step."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from pycosim.master.assembly import CompiledSystem
from pycosim.master.result import as_result
from pycosim.master.run import Progress, RunRequest
from pycosim.results.record import Status, StepCheck
from pycosim.results.recording import Recording
from pycosim.support.errors import RunError

Execute = Callable[[CompiledSystem, RunRequest, Progress | None], Recording]

_REFINEMENTS = (2, 4)
_LOWEST_ORDER = 0.5


def checked(execute: Execute, system: CompiledSystem, request: RunRequest, progress: Progress | None) -> Recording:
    """The run that was asked for, with the estimate in its record."""

    def share(done: int, work: int) -> Progress | None:
        return progress and (lambda part: progress((done + work * part) / (1 + sum(_REFINEMENTS))))

    settings = request.settings
    recording = execute(system, request, share(0, 1))
    outputs = [x for x in system.recorded if x.causality == "output" and x.kind in ("Real", "")]
    finer = []
    for factor in _REFINEMENTS:
        refined = replace(settings, step=settings.step / factor, record_every=settings.record_every * factor)
        every = {name: count * factor if name in system.plan.blocks else count for name, count in system.every.items()}
        same_system = CompiledSystem(system.plan, outputs, [], recording.record.warnings, every)
        with _spoiling(recording, refined.step):
            finer.append(execute(same_system, RunRequest(refined), share(factor - 1, factor)))
            if finer[-1].record.status is Status.ENDED and recording.record.status is Status.OK:
                raise RunError(finer[-1].record.message)
    recording.record.step_check = _estimate([recording, *finer], list(map(str, outputs)), settings.extrapolation + 1)
    return recording


@contextlib.contextmanager
def _spoiling(recording: Recording, step: float) -> Iterator[None]:
    """A result whose check did not get through is handed on, but not as a good one."""

    def spoil(status: Status, message: str) -> str:
        recording.record.status = status
        recording.record.message = message
        recording.record.metrics = {}
        recording.state = None
        return message

    try:
        yield
    except RunError as error:
        message = spoil(Status.FAILED, f"The check at the step {step:g} failed: {error}")
        raise RunError(message, as_result(recording)) from error
    except KeyboardInterrupt as interrupt:
        interrupt.args = (spoil(Status.INTERRUPTED, f"Interrupted during the check at the step {step:g}."),)
        interrupt.result = as_result(recording)  # type: ignore[attr-defined]
        raise


def _estimate(runs: Sequence[Recording], names: Sequence[str], expected_order: int) -> StepCheck:
    """With an error C h^p, the gap between the runs at h and h/2 is (1 - 2^-p) of it, and the next gap is 2^-p of
    the first. p is measured, because roots and jumps often lower the order that theory gives.
    """
    rows = min(len(run.table.time) for run in runs)
    check = StepCheck({}, {})
    for name in names:
        coarse, half, quarter = (run.table[name][:rows] for run in runs)
        first_gap = float(np.abs(coarse - half).max())
        second_gap = float(np.abs(half - quarter).max())
        measured = math.log2(first_gap / second_gap) if first_gap and second_gap else expected_order
        order = min(max(measured, _LOWEST_ORDER), expected_order + 1.0)
        check.coupling_order[name] = order
        check.coupling_error[name] = first_gap / (1 - 2**-order)
    return check
