"""Estimates the coupling error by Richardson's method, from runs at a half and a quarter of the step."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence

import numpy as np

from pycosim.master.result import Result
from pycosim.support.errors import RunError

REFINEMENTS = (2, 4)


@contextlib.contextmanager
def spoiling(result: Result, step: float) -> Iterator[None]:
    """A result whose check did not get through is handed on, but not as a good one."""
    try:
        yield
    except RunError as error:
        result.info.update(status="failed", message=f"The check at the step {step:g} failed: {error}")
        raise RunError(result.info["message"], result) from error
    except KeyboardInterrupt as interrupt:
        result.info.update(status="interrupted", message=f"Interrupted during the check at the step {step:g}.")
        interrupt.args = (result.info["message"],)
        interrupt.result = result  # type: ignore[attr-defined]
        raise


def estimate(result: Result, finer: Sequence[Result], names: Sequence[str], expected_order: int) -> None:
    """Adds "coupling_error" and "coupling_order" to the result's info.

    With an error C h^p, the gap between the runs at h and h/2 is (1 - 2^-p) of it, and the next gap is
    2^-p of the first. p is measured, because roots and jumps often lower the order that theory gives.
    """
    rows = min(len(run.time) for run in (result, *finer))
    errors, orders = {}, {}
    for name in names:
        coarse, half, quarter = (run[name][:rows] for run in (result, *finer))
        first, second = (float(np.abs(gap).max()) for gap in (coarse - half, half - quarter))
        measured = math.log2(first / second) if first and second else expected_order
        orders[name] = min(max(measured, 0.5), expected_order + 1.0)
        errors[name] = first / (1 - 2 ** -orders[name])
    result.info.update(coupling_error=errors, coupling_order=orders)
