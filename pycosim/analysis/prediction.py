"""Predicts a plant over one period, with a method that suits the point at which it starts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from pycosim.analysis.dynamics import Dynamics
from pycosim.analysis.numeric import Numeric
from pycosim.analysis.rosenbrock import rosenbrock_step
from pycosim.support import checks

# A method is accurate if twice its steps change each predicted state by less than the sum of these shares.
_SHARE_OF_CHANGE = 1e-3  # of the state's change over the period
_SHARE_OF_SIZE = 1e-6  # of the state's size
_SHARE_OF_LARGEST = 1e-15  # of the size of all states
# The step's Jacobian must be accurate too, because a filter's covariance depends on it.
_JACOBIAN_TOLERANCE = 0.02
# A prediction diverges if twice its steps change it by more than this share of the states' size.
_DIVERGENCE = 0.1
# A mode is fast if the size of its eigenvalue times the period exceeds this.
_FAST = 5.0
_MOST_STEPS_WITHOUT_FAST_MODES = 16
_MOST_STEPS = 256
_MOST_STIFF_STEPS = 32


class Method(NamedTuple):
    """A way to integrate one period: RK4 steps, or Rosenbrock steps if it is stiff.

    Methods are ordered, and the greater of two serves wherever the lesser does.
    """

    is_stiff: bool
    substeps: int

    def doubled(self) -> Method:
        return Method(self.is_stiff, 2 * self.substeps)


class Predictor:
    """Predicts a plant over one period, and chooses the method for it.

    With `substeps` it always takes that many RK4 steps. Otherwise it takes the fewest that are accurate, from `fewest`
    on, or a stiff method. The choice depends only on the point, not on earlier calls.

    It owns the CasADi functions of the methods, which it builds when they are first needed. Its only state is the
    time at which a prediction first diverged.
    """

    def __init__(self, plant: Dynamics, free_parameters: Sequence[str], substeps: int | None, fewest: int = 4) -> None:
        self._plant = plant
        self._free_parameters = list(free_parameters)
        self._is_fixed = substeps is not None
        first_substeps = fewest if substeps is None else checks.whole("substeps", substeps, least=1)
        self.first_method = Method(is_stiff=False, substeps=first_substeps)
        self.usual_methods = [self.first_method]  # those that are tried at any point, in this order
        while not self._is_fixed and self.usual_methods[-1].substeps < _MOST_STEPS_WITHOUT_FAST_MODES:
            self.usual_methods.append(self.usual_methods[-1].doubled())
        self._steps: dict[Method, ca.Function] = {}
        self._numeric_steps: dict[Method, Numeric] = {}
        self._trials: dict[Method, Numeric] = {}
        self._jacobian: Numeric | None = None
        self._diverged_at: float | None = None

    def __state_names__(self) -> tuple[str, ...]:
        """The attributes in a saved state. The others are the same in every run."""
        return ("_diverged_at",)

    def reset(self) -> None:
        self._diverged_at = None

    def step(self, method: Method) -> ca.Function:
        """The function (x, u, theta, t, dt) -> the next x."""
        if method not in self._steps:
            if method.is_stiff:
                self._steps[method] = rosenbrock_step(self._plant.internal, method.substeps, self._free_parameters)
            else:
                self._steps[method] = self._plant.internal.discretized(method.substeps, self._free_parameters)
        return self._steps[method]

    def numeric_step(self, method: Method) -> Numeric:
        """The same function as `step`, on arrays."""
        if method not in self._numeric_steps:
            self._numeric_steps[method] = Numeric(self.step(method))
        return self._numeric_steps[method]

    def predict(self, x: np.ndarray, u: np.ndarray, theta: Any, t: float, dt: float) -> tuple[np.ndarray, Method]:
        """Returns the next state and the method that gave it. If no method is accurate, that is the last one tried."""
        for method in self._candidates(x, u, theta, t, dt):
            x_next, x_finer, (state_error, jacobian_error), jacobian_gap = self.trial(method)(x, u, theta, t, dt)
            # The Jacobian's error is a norm, which is quick. It is at least as large as the spectral radius.
            if state_error <= 1 and (jacobian_error <= 1 or _spectral_radius(jacobian_gap) <= _JACOBIAN_TOLERANCE):
                return x_next, method
        if self._diverged_at is None and np.isfinite(x).all() and not _roughly_agree(x_next, x_finer, x):
            self._diverged_at = t
        return x_next, method

    def warnings(self) -> list[str]:
        """Returns a new list, to which the caller may add."""
        warnings = self._plant.internal.warnings()
        if self._diverged_at is None:
            return warnings
        if self._is_fixed:
            substeps = self.first_method.substeps
            remedy = f"It is too fast for substeps = {substeps}. Remove substeps, so that the block chooses."
        else:
            remedy = "Shorten the block's period, or bound its states where the model holds."
        return [*warnings, f"Its prediction of {self._plant.model} diverges at t = {self._diverged_at:g} s. {remedy}"]

    def _candidates(self, x: np.ndarray, u: np.ndarray, theta: Any, t: float, dt: float) -> Iterator[Method]:
        """Yields the methods to try at this point, the cheapest first."""
        yield from self.usual_methods
        if self._is_fixed:
            return
        fast_modes = self._fast_modes(x, u, theta, t, dt)
        if len(fast_modes) > 0:  # Otherwise the error comes from a kink or a jump, where more steps help little.
            yield from _methods_for_fast_modes(fast_modes, last_tried=self.usual_methods[-1])

    def _fast_modes(self, x: np.ndarray, u: np.ndarray, theta: Any, t: float, dt: float) -> np.ndarray:
        """The large eigenvalues of the plant's Jacobian, times the period."""
        if self._jacobian is None:
            symbols = self._plant.internal.symbols(len(self._free_parameters))
            rates, _ = self._plant.function(self._free_parameters)(*symbols)
            function = ca.Function("rate_jacobian", list(symbols), [ca.jacobian(rates, symbols.x)])
            self._jacobian = Numeric(function, matrices=(0,))
        (a,) = self._jacobian(x, u, theta, t)
        modes = dt * np.linalg.eigvals(np.nan_to_num(a, posinf=0, neginf=0))
        return modes[abs(modes) > _FAST]

    def trial(self, method: Method) -> Numeric:
        if method not in self._trials:
            self._trials[method] = self._make_trial(method)
        return self._trials[method]

    def _make_trial(self, method: Method) -> Numeric:
        """Builds a function of (x, u, theta, t, dt) that compares the method with one of twice the steps.

        It returns the two predictions; the errors of the state and of the Jacobian, as multiples of what is allowed;
        and the difference between the two Jacobians.
        """
        symbols = self._plant.internal.symbols(len(self._free_parameters))
        x = symbols.x
        arguments = [*symbols, self._plant.internal.symbol("dt")]
        coarse = self.step(method)(*arguments)
        fine = self.step(method.doubled())(*arguments)
        size = ca.fmax(ca.fabs(x), ca.fabs(fine))
        allowed = _SHARE_OF_CHANGE * ca.fabs(fine - x) + _SHARE_OF_SIZE * size
        allowed += _SHARE_OF_LARGEST * ca.norm_2(size) + np.finfo(float).tiny
        zero = type(x)(1, 1)
        jacobian_gap = zero if self._is_fixed else ca.jacobian(coarse - fine, x)
        # The errors are norms, because a maximum would ignore a NaN.
        errors = ca.vertcat(ca.norm_2((coarse - fine) / allowed), ca.norm_fro(jacobian_gap) / _JACOBIAN_TOLERANCE)
        return Numeric(ca.Function("trial", arguments, [coarse, fine, errors, jacobian_gap]), matrices=(3,))


def _methods_for_fast_modes(fast_modes: np.ndarray, last_tried: Method) -> Iterator[Method]:
    """Yields stiff methods if the fast modes die out or are too fast for RK4, and otherwise finer RK4 methods."""
    # These modes outlast the period, so a stiff method must take enough steps not to damp them.
    lasting_modes = fast_modes[fast_modes.real >= -_FAST]
    has_lasting_modes = len(lasting_modes) > 0
    most_steps = _MOST_STEPS if has_lasting_modes else _MOST_STIFF_STEPS
    method = last_tried
    if not has_lasting_modes or fast_modes.real.min() < -_MOST_STEPS:
        method = Method(is_stiff=True, substeps=1)
        too_few_steps = min(abs(lasting_modes).max(initial=0), most_steps / 2)
        while method.substeps < too_few_steps:
            method = method.doubled()
    while method.substeps < most_steps:
        method = method.doubled()
        yield method


def _roughly_agree(coarse: np.ndarray, fine: np.ndarray, start: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        size = np.maximum(abs(start), np.minimum(abs(coarse), abs(fine)))
        return bool((abs(coarse - fine) <= _DIVERGENCE * size + _SHARE_OF_SIZE * size.max(initial=0)).all())


def _spectral_radius(matrix: np.ndarray) -> float:
    """Unlike a norm, the spectral radius does not depend on the states' units."""
    if not np.isfinite(matrix).all():
        return np.inf
    return float(abs(np.linalg.eigvals(matrix)).max())
