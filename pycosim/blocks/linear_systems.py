"""Checks a linear system in any of the forms that users have it in, and turns it into matrices."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pycosim.blocks.settings import matrix, numbers
from pycosim.support import checks
from pycosim.support.errors import InputError

Timebase = float | bool | None  # the sample time; True for a discrete system with none, and None for a continuous one


class Polynomials(NamedTuple):
    """A transfer function's coefficients, from the highest power down."""

    num: Any
    den: Any
    dt: Timebase


class Realization(NamedTuple):
    """The four matrices of a system with at least one state."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    dt: Timebase


def timebase(dt: Any) -> Timebase:
    """As in python-control, 0 stands for a continuous system too."""
    if dt is None or dt is True:
        return dt
    return checks.number("dt", dt, least=0) or None


def is_system(value: Any) -> bool:
    """Whether it is a linear system of python-control, of scipy.signal or of ours. None of them is imported for it."""
    forms = (("A", "B", "C", "D"), ("num", "den"), ("zeros", "poles", "gain"))
    return any(all(hasattr(value, name) for name in form) for form in forms)


def read_system(name: str, system: Any, dt: Any) -> Polynomials | Realization:
    """Copies the numbers out of a system object. `dt` is what the user has given beside it."""
    own = timebase(getattr(system, "dt", None))
    given = timebase(dt)
    if dt is not None and given != own and not (own is True and given):
        kind = "continuous" if own is None else f"discrete, with dt = {own}"
        raise InputError(
            f"dt is {dt}, but the system is {kind}. Remove dt; a period sets when the block runs.", ("dt",)
        )
    dt = given or own
    if not hasattr(system, "A") and _is_multivariable(system):
        system = _converted_by_control(name, system)
    if hasattr(system, "A"):
        if np.size(system.A):
            return checked_matrices(system.A, system.B, system.C, system.D, dt)
        n_outputs, n_inputs = np.shape(system.D)  # A plain gain gets a state that nothing reaches.
        return checked_matrices(0, np.zeros((1, n_inputs)), np.zeros((n_outputs, 1)), system.D, dt)
    if hasattr(system, "ninputs"):
        return Polynomials(np.array(system.num[0][0]), np.array(system.den[0][0]), dt)
    if hasattr(system, "gain"):
        from scipy.signal import zpk2tf

        num, den = zpk2tf(system.zeros, system.poles, system.gain)
        return Polynomials(num, den, dt)
    return Polynomials(np.array(system.num), np.array(system.den), dt)


def _is_multivariable(system: Any) -> bool:
    return (getattr(system, "ninputs", 1), getattr(system, "noutputs", 1)) != (1, 1)


def _converted_by_control(name: str, system: Any) -> Any:
    try:
        return system.to_ss()
    except (NotImplementedError, ValueError) as error:
        raise InputError(
            f"{name} has several inputs or outputs, and python-control cannot give its matrices: {error}.\n"
            "Give the matrices to a StateSpace, or use a TransferFunction for each entry.",
            (name,),
        ) from None


def checked_matrices(a: Any, b: Any, c: Any, d: Any, dt: Timebase) -> Realization:
    """A flat B is one column, a flat C is one row, and a D of None or 0 is all zeros."""
    a = _table("A", a)
    b = _table("B", b)
    c = _table("C", c)
    n_states = len(np.atleast_1d(a))
    if a.size != n_states**2:
        raise InputError(f"A has the shape {a.shape}, but must be a square matrix, given row by row.", ("A",))
    n_inputs = b.shape[1] if b.ndim == 2 else 1
    n_outputs = c.shape[0] if c.ndim == 2 else 1
    d = _table("D", 0 if d is None else d)
    if d.ndim == 0 and d == 0:
        d = np.zeros((n_outputs, n_inputs))
    return Realization(
        matrix("A", a, n_states, n_states),
        matrix("B", b, n_states, n_inputs),
        matrix("C", c, n_outputs, n_states),
        matrix("D", d, n_outputs, n_inputs),
        dt,
    )


def _table(name: str, value: Any) -> np.ndarray:
    if isinstance(value, list | tuple):
        lengths = {len(row) if isinstance(row, list | tuple) else np.shape(row) or None for row in value}
        if len({length[0] if isinstance(length, tuple) else length for length in lengths}) > 1:
            raise InputError(f"The rows of {name} differ in length. Give each the same number of entries.", (name,))
    values = np.asarray(numbers(name, value), dtype=float)
    if not values.size:
        raise InputError(f"{name} is empty, but needs at least one number.", (name,))
    return values


def realized(system: Polynomials | Realization) -> Realization:
    if isinstance(system, Realization):
        return system
    num = _coefficients("num", system.num)
    den = _coefficients("den", system.den)
    if not den.size:
        raise InputError("den is zero. Give its coefficients from the highest power down, such as [2, 1].", ("den",))
    if len(num) > len(den):
        remedy = "It would need future inputs." if system.dt else "Add a filter to den, as in s / (0.01 s + 1)."
        raise InputError(
            f"The transfer function is improper: num has the degree {len(num) - 1}, and den only {len(den) - 1}.\n"
            + remedy,
            ("num",),
        )
    from scipy.linalg import matrix_balance
    from scipy.signal import tf2ss

    # SciPy drops a leading coefficient that is below 1e-14, so the gain is kept away from it.
    gain = num[0] / den[0] if num.size else 0.0
    a, b, c, d = tf2ss(num / num[0] if num.size else [1.0], den / den[0])
    # The entries of a companion matrix span many decades, which would cost the exponential its accuracy.
    a, (scales, _) = matrix_balance(a, permute=False, separate=True)
    return Realization(a, b / scales[:, None], gain * c * scales, gain * d, system.dt)


def _coefficients(name: str, value: Any) -> np.ndarray:
    values = np.atleast_1d(_table(name, value))
    if values.ndim > 1:
        raise InputError(
            f"{name} must be one list of coefficients. For several inputs or outputs, use a StateSpace.", (name,)
        )
    return np.trim_zeros(values, "f")


def sampled(system: Realization, period: float) -> tuple[np.ndarray, np.ndarray]:
    """The matrices of x[k+1] = F x[k] + G u[k]. For a continuous system they are exact while u is held."""
    if system.dt:
        return system.A, system.B
    from scipy.signal import cont2discrete

    with np.errstate(all="ignore"):
        f, g, *_ = cont2discrete((system.A, system.B, system.C, system.D), period, "zoh")
    if not (np.isfinite(f).all() and np.isfinite(g).all()):
        raise InputError(
            f"The system is so unstable that it overflows within its period, {period:g} s. Check its signs."
        )
    return f, g
