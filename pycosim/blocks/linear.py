"""Linear systems as blocks."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pycosim.blocks.builtin import BuiltIn
from pycosim.blocks.linear_systems import (
    Polynomials,
    Realization,
    checked_matrices,
    is_system,
    read_system,
    realized,
    sampled,
    timebase,
)
from pycosim.blocks.settings import vector
from pycosim.support.errors import InputError, listing
from pycosim.support.names import element_names

_PERIOD_TOLERANCE = 1e-9  # relative


class _LinearBlock(BuiltIn):
    """Steps a linear system from `u` to `y`. Its state has a column for each signal that passes through it."""

    inputs = ("u",)
    outputs = ("y",)

    def _adopt(self, system: Realization, x_start: Any = None) -> None:
        self._system = system
        self._x_start = vector("x_start", x_start, element_names("x", [len(system.A)]), 0.0)
        self._sampled: tuple[np.ndarray, np.ndarray] | None = None  # made again once a setting has changed
        self._is_direct = bool(system.D.any())
        self.feedthrough = ("u",) if self._is_direct else ()
        self.period = system.dt if isinstance(system.dt, float) else type(self).period

    def reset(self, period: float, rng: np.random.Generator) -> None:
        dt = self._system.dt
        if isinstance(dt, float) and not math.isclose(period, dt, rel_tol=_PERIOD_TOLERANCE):
            raise InputError(
                f"The {type(self).__name__} is discrete with dt = {dt:g} s, but its period is {period:g} s.\n"
                "Remove the period: dt is the block's period."
            )
        self._period = period
        self._sampled = sampled(self._system, period)
        self._x = self._x_start[:, None].copy()

    def output(self, t: float, u: Any = None) -> Any:
        system = self._system
        y = system.C @ self._x
        if self._is_direct:
            y = y + system.D @ self._as_columns(u)
        return y.item() if y.size == 1 else y.ravel()

    def update(self, t: float, u: Any) -> None:
        if self._sampled is None:
            self._sampled = sampled(self._system, self._period)
        f, g = self._sampled
        self._x = f @ self._x + g @ self._as_columns(u)

    def _as_columns(self, u: Any) -> np.ndarray:
        return np.asarray(u, dtype=float).reshape(self._system.B.shape[1], -1)


class TransferFunction(_LinearBlock):
    """A linear system from `u` to `y`, given as a ratio of polynomials. It starts at rest.

    A continuous one is discretised exactly for an input that is held over each period::

        Y(s) / U(s) = (num[0] s^m + ... + num[m]) / (den[0] s^n + ... + den[n])

    With `dt`, the polynomials are in z. Each element of a vector passes through a copy of its own. The block has
    feedthrough only if m = n, so one with m < n makes no algebraic loop.

    Parameters
    ----------
    num, den
        The coefficients, from the highest power down, with s in 1/s. In the place of both, `num` may be a system of
        python-control or scipy.signal with one input and one output.
    dt
        The sample time of a discrete system, in seconds. It becomes the block's period. With True, the system is
        discrete at whatever period the block has.

    Raises
    ------
    InputError
        If m > n, or a coefficient is not a finite number. When a run starts, if the period differs from `dt`.

    Notes
    -----
    The coefficients cannot change during a run, because the state would then mean something else. Those of a
    `StateSpace` can.

    Examples
    --------
    >>> from pycosim.blocks import TransferFunction
    >>> lag = TransferFunction([3], [2, 1])
    >>> lag.reset(period=2.0, rng=None)
    >>> lag.update(0.0, u=1.0)
    >>> round(lag.output(2.0), 4)
    1.8964
    """

    sizes = {"y": "u"}
    __state_rests_on__ = ("num", "den", "dt")
    __other_forms__ = {"numerator": "num", "denominator": "den", "ts": "dt", "sampletime": "dt"}

    def __init__(self, num: Any, den: ArrayLike | None = None, dt: float | bool | None = None) -> None:
        system = self._described(num, den, dt)
        matrices = realized(system)
        if matrices.D.shape != (1, 1):
            raise InputError("The system has several inputs or outputs. Give it to a StateSpace.", ("num",))
        self._adopt(matrices)

    @staticmethod
    def _described(num: Any, den: Any, dt: Any) -> Polynomials | Realization:
        if not is_system(num):
            if den is None:
                raise InputError("den is missing. Give num and den, or a system of python-control or SciPy.", ("den",))
            return Polynomials(num, den, timebase(dt))
        if den is not None:
            raise InputError("den has no effect beside a whole system. Remove it.", ("den",))
        return read_system("num", num, dt)

    def __as_settings__(self, given: dict[str, Any]) -> dict[str, Any]:
        if not is_system(given["num"]):
            return given
        system = self._described(**given)
        # Matrices stay matrices, because polynomials of a high order lose their accuracy.
        return system._asdict() if isinstance(system, Polynomials) else {"num": system, "den": None, "dt": system.dt}


class StateSpace(_LinearBlock):
    """A linear system from `u` to `y`, given by its matrices. A port is a vector if it has several elements.

    A continuous one is discretised exactly for an input that is held over each period::

        x' = A x + B u,  y = C x + D u

    With `dt`, the first equation is x[k+1] = A x[k] + B u[k]. The block has feedthrough only if D is not zero.

    Parameters
    ----------
    A, B, C, D
        The matrices, row by row, with the time in seconds. A flat B is one column, and a flat C is one row. D is zero
        by default. In the place of all four, `A` may be a system of python-control or scipy.signal, or a `LinearModel`.
    x_start
        The first state: one number for all elements, or a list. It is zero by default.
    dt
        The sample time of a discrete system, in seconds. It becomes the block's period. With True, the system is
        discrete at whatever period the block has.

    Raises
    ------
    InputError
        If the shapes do not fit, or an entry is not a finite number. When a run starts, if the period differs
        from `dt`.

    Notes
    -----
    The matrices can change during a run, and x is then kept. D cannot change between zero and another value.

    Examples
    --------
    >>> from pycosim.blocks import StateSpace
    >>> mass = StateSpace(A=[[0, 1], [0, 0]], B=[0, 1], C=[1, 0], x_start=[5, 0])
    >>> mass.reset(period=2.0, rng=None)
    >>> mass.update(0.0, u=1.0)
    >>> round(mass.output(2.0), 12)
    7.0
    """

    __changes_during_run__ = True
    __fixed_during_run__ = ("x_start", "dt")
    __state_rests_on__ = ("dt",)
    __other_forms__ = {"x0": "x_start", "initial": "x_start", "ts": "dt", "sampletime": "dt"}

    def __init__(
        self,
        A: Any,
        B: ArrayLike | None = None,
        C: ArrayLike | None = None,
        D: ArrayLike | None = None,
        x_start: ArrayLike | None = None,
        dt: float | bool | None = None,
    ) -> None:
        others = {"B": B, "C": C, "D": D}
        if is_system(A):
            if extra := [name for name, value in others.items() if value is not None]:
                raise InputError(f"A is a whole system, so remove {listing(extra)}.", (extra[0],))
            system = realized(read_system("A", A, dt))
        elif missing := [name for name in ("B", "C") if others[name] is None]:
            raise InputError(
                f"StateSpace lacks {listing(missing)}. Give the matrices, or a system of python-control or SciPy."
            )
        else:
            system = checked_matrices(A, B, C, D, timebase(dt))
        self._adopt(system, x_start)
        n_outputs, n_inputs = system.D.shape
        self.sizes = {"u": n_inputs if n_inputs > 1 else None, "y": n_outputs if n_outputs > 1 else None}

    def __as_settings__(self, given: dict[str, Any]) -> dict[str, Any]:
        return given | self._system._asdict() if is_system(given["A"]) else given
