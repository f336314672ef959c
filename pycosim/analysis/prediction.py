"""Predicts a plant over one period, with a method that suits the point at which it starts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from pycosim.analysis.dynamics import Dynamics
from pycosim.analysis.numeric import Numeric
from pycosim.support import checks

# A method is good enough if twice its steps change the prediction by less than these shares.
_SHARE_OF_CHANGE = 1e-3
_SHARE_OF_SIZE = 1e-6
_SHARE_OF_LARGEST = 1e-15
_SLOPE_ERROR = 0.02  # of the derivative with respect to the state, on which a covariance rests
_DIVERGENCE = 0.1  # of the states' size
_USUAL_MOST_STEPS = 16
_MOST_STEPS = 256
_MOST_STIFF_STEPS = 32
_FAST = 5.0  # a mode's rate times the period

# RODAS3 (Sandu and others, Atmospheric Environment 31, 1997): L-stable, of order 3, and with no iteration.
_GAMMA = 0.5
_STAGE_TIMES = (0, 0, 1, 1)
_TIME_WEIGHTS = (0.5, 1.5, 0, 0)
_STATE_WEIGHTS = ((), (0,), (2, 0), (2, 0, 1))
_RATE_WEIGHTS = ((), (4,), (1, -1), (1, -1, -8 / 3))
_SOLUTION_WEIGHTS = (2, 0, 1, 1)


class Method(NamedTuple):
    """Of two methods, the greater serves wherever the lesser does."""

    is_stiff: bool
    substeps: int

    def doubled(self) -> Method:
        return Method(self.is_stiff, 2 * self.substeps)


class Predictor:
    """With `substeps` it takes that many RK4 steps. Otherwise it takes the fewest that are accurate, from `fewest`
    on, or a stiff method. Either way it notes when a prediction diverges.
    """

    def __init__(self, plant: Dynamics, free: Sequence[str], substeps: int | None, fewest: int = 4) -> None:
        self._plant = plant
        self._free = list(free)
        self._is_fixed = substeps is not None
        self.first = Method(False, fewest if substeps is None else checks.whole("substeps", substeps, least=1))
        self._steps: dict[Method, ca.Function] = {}
        self._numeric_steps: dict[Method, Numeric] = {}
        self._trials: dict[Method, Numeric] = {}
        self._slopes: Numeric | None = None
        self._diverged_at: float | None = None

    def __state_names__(self) -> tuple[str, ...]:
        """The rest is built at need, and is the same in every run."""
        return ("_diverged_at",)

    def reset(self) -> None:
        self._diverged_at = None

    def step(self, method: Method) -> ca.Function:
        """(x, u, theta, t, dt) -> the next x"""
        if method not in self._steps:
            make = _stiff_step if method.is_stiff else Dynamics.discretized
            self._steps[method] = make(self._plant, method.substeps, self._free)
        return self._steps[method]

    def numeric_step(self, method: Method) -> Numeric:
        if method not in self._numeric_steps:
            self._numeric_steps[method] = Numeric(self.step(method))
        return self._numeric_steps[method]

    def predict(self, x: np.ndarray, u: np.ndarray, theta: Any, t: float, dt: float) -> tuple[np.ndarray, Method]:
        """The next state, and the method that it took."""
        for method in self._candidates(x, u, theta, t, dt):
            following, finer, (error, slope_error), slope_gap = self._trial(method)(x, u, theta, t, dt)
            if error <= 1 and (slope_error <= 1 or _spectral_radius(slope_gap) <= _SLOPE_ERROR):
                return following, method
        if self._diverged_at is None and np.isfinite(x).all() and not _agree(following, finer, x):
            self._diverged_at = t
        return following, method

    def warnings(self) -> list[str]:
        if self._diverged_at is None:
            return []
        remedy = "Shorten the block's period, or bound its states where the model holds."
        if self._is_fixed:
            remedy = f"It is too fast for substeps = {self.first.substeps}. Remove substeps, so that the block chooses."
        return [f"Its prediction of {self._plant.model} diverges at t = {self._diverged_at:g} s. {remedy}"]

    def _candidates(self, x: np.ndarray, u: np.ndarray, theta: Any, t: float, dt: float) -> Iterator[Method]:
        method = self.first
        yield method
        if self._is_fixed:
            return
        while method.substeps < _USUAL_MOST_STEPS:
            method = method.doubled()
            yield method
        fast = self._fast_modes(x, u, theta, t, dt)
        if not len(fast):
            return  # what is left is a kink or a jump, with which more steps help little
        lasting = fast[fast.real >= -_FAST]  # which outlive the period, so that the stiff method must not damp them
        most = _MOST_STEPS if len(lasting) else _MOST_STIFF_STEPS
        if not len(lasting) or fast.real.min() < -_MOST_STEPS:
            method = Method(True, 1)
            while method.substeps < min(abs(lasting).max(initial=0), most / 2):
                method = method.doubled()
        while method.substeps < most:
            method = method.doubled()
            yield method

    def _fast_modes(self, x: np.ndarray, u: np.ndarray, theta: Any, t: float, dt: float) -> np.ndarray:
        if self._slopes is None:
            symbols = self._plant.internal.symbols(len(self._free))
            rates = self._plant.function(self._free)(*symbols)[0]
            self._slopes = Numeric(ca.Function("slopes", list(symbols), [ca.jacobian(rates, symbols.x)]), matrices=(0,))
        modes = dt * np.linalg.eigvals(np.nan_to_num(self._slopes(x, u, theta, t)[0], posinf=0, neginf=0))
        return modes[abs(modes) > _FAST]

    def _trial(self, method: Method) -> Numeric:
        """Gives the prediction, that of twice the steps, their gaps as multiples of what is allowed, and the gap
        between their derivatives.
        """
        if method not in self._trials:
            arguments = list(self._plant.internal.symbols(len(self._free)))
            x = arguments[0]
            arguments.append(type(x).sym("dt"))
            coarse, fine = (self.step(each)(*arguments) for each in (method, method.doubled()))
            size = ca.fmax(ca.fabs(x), ca.fabs(fine))
            allowed = _SHARE_OF_CHANGE * ca.fabs(fine - x) + _SHARE_OF_SIZE * size
            allowed += _SHARE_OF_LARGEST * ca.norm_2(size) + np.finfo(float).tiny
            # Norms, because a maximum would pass over a NaN.
            slope_gap = type(x)(1, 1) if self._is_fixed else ca.jacobian(coarse - fine, x)
            errors = ca.vertcat(ca.norm_2((coarse - fine) / allowed), ca.norm_fro(slope_gap) / _SLOPE_ERROR)
            function = ca.Function("trial", arguments, [coarse, fine, errors, slope_gap])
            self._trials[method] = Numeric(function, matrices=(3,))
        return self._trials[method]


def _agree(coarse: np.ndarray, fine: np.ndarray, start: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        size = np.maximum(abs(start), np.minimum(abs(coarse), abs(fine)))
        return bool((abs(coarse - fine) <= _DIVERGENCE * size + _SHARE_OF_SIZE * size.max(initial=0)).all())


def _spectral_radius(matrix: np.ndarray) -> float:
    """Unlike a norm, it does not depend on the states' units."""
    return float(abs(np.linalg.eigvals(matrix)).max()) if np.isfinite(matrix).all() else np.inf


def _stiff_step(plant: Dynamics, substeps: int, free: Sequence[str]) -> ca.Function:
    f = plant.function(free)
    x, u, theta, t = plant.internal.symbols(len(free))
    h = type(x).sym("h")
    rates = f(x, u, theta, t)[0]
    matrix = type(x).eye(x.numel()) / (_GAMMA * h) - ca.jacobian(rates, x)
    solve, drift = _elimination(matrix.sparsity()), ca.jacobian(rates, t)
    stages: list[Any] = []
    for time, of_time, of_states, of_rates in zip(_STAGE_TIMES, _TIME_WEIGHTS, _STATE_WEIGHTS, _RATE_WEIGHTS):
        here = f(x + _weighted(of_states, stages), u, theta, t + time * h)[0] if time else rates
        stages.append(solve(matrix, here + _weighted(of_rates, stages) / h + of_time * h * drift))
    once = ca.Function("rodas", [x, u, theta, t, h], [x + _weighted(_SOLUTION_WEIGHTS, stages)], {"cse": True})
    following = x
    for number in range(substeps):
        following = once(following, u, theta, t + number * h / substeps, h / substeps)
    return ca.Function("step", [x, u, theta, t, h], [following])


def _weighted(weights: Sequence[float], stages: Sequence[Any]) -> Any:
    return sum(weight * stage for weight, stage in zip(weights, stages) if weight)


def _elimination(sparsity: ca.Sparsity) -> ca.Function:
    """(A, b) -> inv(A) b, by Gauss on the diagonal. CasADi's own solution loses states that are much smaller."""
    matrix, right = ca.SX.sym("a", sparsity), ca.SX.sym("b", sparsity.size1())
    rows = ca.vertsplit(ca.horzcat(matrix, right))
    for k in range(len(rows)):
        for i in range(k + 1, len(rows)):
            if rows[i].has_nz(0, k):
                rows[i] = rows[i] - rows[i][k] / rows[k][k] * rows[k]
    solution = ca.SX(len(rows), 1)
    for k in reversed(range(len(rows))):
        solution[k] = (rows[k][-1] - rows[k][:-1] @ solution) / rows[k][k]
    return ca.Function("solve", [matrix, right], [ca.densify(solution)])
