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
    """A linear system from the input `u` to the output `y`, given as a ratio of polynomials.

    It serves as a filter, a compensator or a simple plant, and it starts at rest::

        Y(s) / U(s) = (num[0] s^m + ... + num[m]) / (den[0] s^n + ... + den[n])

    A continuous system is discretised exactly for an input that is held over each period. With `dt`, the polynomials
    are in z. Each element of a vector passes through a copy of its own. The block has feedthrough only if m = n, so one
    with m < n makes no algebraic loop.

    Parameters
    ----------
    num : array_like or linear system, in units of y per unit of u, with s in 1/s
        The numerator's coefficients, from the highest power down. In the place of `num` and `den`, it may be a system
        of python-control or scipy.signal, or a `LinearModel`, with one input and one output.
    den : array_like, no unit, with s in 1/s, optional
        The denominator's coefficients, from the highest power down. It is needed unless `num` is a whole system.
    dt : float or True, in s, optional
        The sample time of a discrete system, which becomes the block's period. With True, the system is discrete at
        whatever period the block has. By default it is continuous, unless a whole system is given that is discrete.

    Raises
    ------
    InputError
        If m > n, or a coefficient is not a finite number. When a run starts, if the period differs from `dt`.

    Notes
    -----
    Because the input is held, a signal that moves between the instants is seen half a period late on average.

    The coefficients cannot change during a run, because the state would then mean something else. Those of a
    `StateSpace` can.

    Examples
    --------
    The step response of 3 / (2 s + 1) reaches 63 % of its final value after 2 s:

    >>> import pycosim
    >>> system = pycosim.System()
    >>> step = system.add("step", pycosim.blocks.Step())
    >>> lag = system.add("lag", pycosim.blocks.TransferFunction(num=[3], den=[2, 1]))
    >>> system.connect("step.y", "lag.u")
    >>> system.run(stop=6, step=2)["lag.y"].round(3).tolist()
    [0.0, 1.896, 2.594, 2.851]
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
    """A linear system from the input `u` to the output `y`, given by its matrices.

    A port is a vector if it has several elements. The equations are::

        x' = A x + B u
        y = C x + D u

    A continuous system is discretised exactly for an input that is held over each period. With `dt`, the first equation
    is x[k+1] = A x[k] + B u[k]. The block has feedthrough only if D is not zero.

    Parameters
    ----------
    A : array_like or linear system, in units of x' per unit of x, with the time in s
        The state matrix, row by row. In the place of all four matrices, it may be a system of python-control or
        scipy.signal, or a `LinearModel`.
    B : array_like, in units of x' per unit of u, optional
        The input matrix. A flat list is one column. It is needed unless `A` is a whole system.
    C : array_like, in units of y per unit of x, optional
        The output matrix. A flat list is one row. It is needed unless `A` is a whole system.
    D : array_like, in units of y per unit of u, optional
        The feedthrough matrix. By default it is zero.
    x_start : float or array_like, in the units of x, optional
        The initial state: one number for all elements, or a list. By default it is zero.
    dt : float or True, in s, optional
        The sample time of a discrete system, which becomes the block's period. With True, the system is discrete at
        whatever period the block has. By default it is continuous, unless a whole system is given that is discrete.

    Raises
    ------
    InputError
        If the shapes do not fit, or an entry is not a finite number. When a run starts, if the period differs from
        `dt`.

    Notes
    -----
    The u and y of a `LinearModel` are deviations from its operating point, and the block does not add that point.

    The matrices can change during a run, and x is then kept. D cannot change between zero and another value.

    Examples
    --------
    A unit force accelerates a unit mass from the position 5, so y = 5 + t² / 2:

    >>> import pycosim
    >>> system = pycosim.System()
    >>> force = system.add("force", pycosim.blocks.Constant(1))
    >>> mass = pycosim.blocks.StateSpace(A=[[0, 1], [0, 0]], B=[0, 1], C=[1, 0], x_start=[5, 0])
    >>> mass = system.add("mass", mass)
    >>> system.connect("force.y", "mass.u")
    >>> system.run(stop=3, step=1)["mass.y"].round(3).tolist()
    [5.0, 5.5, 7.0, 9.5]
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
