"""An observer with output injection."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from pycosim.analysis import algebra
from pycosim.analysis.dynamics import Dynamics
from pycosim.analysis.numeric import Numeric
from pycosim.analysis.prediction import Predictor
from pycosim.blocks.estimator import BuiltInEstimator
from pycosim.blocks.settings import matrix
from pycosim.support import checks
from pycosim.support.errors import InputError, PycosimError


class _EulerPeriod(NamedTuple):
    """The observer at the start of a period, for the Euler discretisation."""

    x: np.ndarray
    rates: np.ndarray
    y: np.ndarray  # the model's output at x
    gain: np.ndarray


class _PredictedPeriod(NamedTuple):
    """The observer at the start of a period, with the model's prediction for its end."""

    x_end: np.ndarray
    output_error: np.ndarray  # y - ŷ
    gain: np.ndarray
    error_dynamics: np.ndarray  # A - L C


class HighGainObserver(BuiltInEstimator):
    """Estimates a plant's states with a copy of its model that is corrected by the output error.

    The block's inputs are the measurements y and the plant's inputs u, under their own names. Its outputs are the
    estimates, which are named after the states with "_hat" added. The observer is::

        x̂' = f(x̂, u) + L (y - ŷ)
        ŷ = g(x̂, u)

    Over each period it predicts the model, and adds the effect of y - ŷ, which it takes as linear between the two
    instants. Give either `theta` or `gain`.

    Parameters
    ----------
    dynamics : Dynamics
        The model of the plant. The ports and the settings are in its units. A setting for several variables is one
        number for all, a list in their order, or a dict by name.
    measured : list of str
        The outputs or states that are measured.
    theta : float, in 1/s, optional
        The speed of the textbook design for one measurement (Gauthier, Hammouri and Othman, 1992), which puts all n
        poles of the error near -θ. Its gain is L(x̂) = inv(∂(y, y', ...)/∂x) c, where c holds the coefficients of (s +
        θ)^n after the first.
    gain : array_like, in units of the state per unit of the measurement and per s, optional
        A constant L, with a row for each state and a column for each measurement.
    inputs : list of str, optional
        The plant's inputs that the block receives. By default it receives all. The others keep their start values in
        the model.
    x_start : float, array_like or dict, in the units of the states, optional
        The estimate at the first instant. By default it is the model's initial state.
    x_min : float, array_like or dict, in the units of the states, optional
        Lower bounds, to which each later estimate is clipped. By default there are none.
    x_max : float, array_like or dict, in the units of the states, optional
        Upper bounds, to which each later estimate is clipped. By default there are none.
    discretization : {"accurate", "euler"}, default "accurate"
        "accurate" is as described above. With the period T, "euler" takes x̂[k] = x̂[k-1] + T (f(x̂[k-1], u[k-1]) + L
        (y[k] - ŷ[k-1])), as PyMoskito's tank system does. That estimate is one period ahead, and needs a short period.

    Raises
    ------
    InputError
        If a name is not in the model, or not exactly one of `theta` and `gain` is given. With `theta`, also if there
        are several measurements, or the one does not reveal every state.

    Notes
    -----
    A larger `theta` converges faster, but amplifies noise and makes the estimate overshoot more at the start.

    With `theta`, the run fails if the states cannot be observed at the estimate. Choose `x_start` and the bounds so
    that it stays away from such points.

    One number as `x_start`, `x_min` or `x_max` does not apply to the states that stand in for a delay() in the model.

    Examples
    --------
    The observer finds the level h1 of the first of two tanks from h2 alone:

    >>> import pycosim
    >>> model = pycosim.Dynamics("Tanks.Systems.TwoTank")
    >>> observer = pycosim.blocks.HighGainObserver(model, ["h2"], theta=0.2, x_start=[0.2, 0.1])
    >>> system = pycosim.System()
    >>> fmu = pycosim.build("Tanks.Systems.TwoTank")
    >>> plant = system.add("plant", pycosim.FMU(fmu, {"h1_start": 0.3, "h2_start": 0.1}))
    >>> pump = system.add("pump", pycosim.blocks.Constant(3))
    >>> observer = system.add("observer", observer)
    >>> system.connect("pump.y", "plant.u")
    >>> system.connect("pump.y", "observer.u")
    >>> system.connect("plant.h2", "observer.h2")
    >>> result = system.run(stop=100, step=1)
    >>> print(f"{result['observer.h1_hat'][-1]:.2f} m, truly {result['plant.h1'][-1]:.2f} m")
    0.25 m, truly 0.25 m
    """

    __state_rests_on__ = ("discretization",)
    __memory__ = ("_u", "_previous", "_has_previous", "_measurement", "_estimate")

    def __init__(
        self,
        dynamics: Dynamics,
        measured: Sequence[str],
        theta: float | None = None,
        gain: Any = None,
        inputs: Sequence[str] | None = None,
        x_start: Any = None,
        x_min: Any = None,
        x_max: Any = None,
        discretization: str = "accurate",
    ) -> None:
        super().__init__(dynamics, measured, inputs, x_start, x_min, x_max)
        if (theta is None) == (gain is None):
            raise InputError("Give either theta, for the textbook design, or a constant gain.")
        x, u, no_parameters, t = self._plant.internal.symbols()
        rates, y = self._plant.function()(x, u, no_parameters, t)
        if theta is None:
            gain = ca.DM(matrix("gain", gain, x.numel(), y.numel()))
        else:
            gain = self._textbook_gain(x, rates, y, theta)
        self._is_euler = checks.choice("discretization", discretization, ("accurate", "euler")) == "euler"
        if self._is_euler:
            self._model = Numeric(ca.Function("observer", [x, u, t], [rates, y, gain]), matrices=(2,))
        else:
            error_dynamics = ca.jacobian(rates, x) - gain @ ca.jacobian(y, x)
            self._model = Numeric(ca.Function("observer", [x, u, t], [y, gain, error_dynamics]), matrices=(1, 2))
        self._predictor = Predictor(self._plant, (), substeps=None, fewest=1)

    def _textbook_gain(self, x: Any, rates: Any, y: Any, theta: float) -> Any:
        """L as an expression in the states."""
        if y.numel() != 1:
            raise InputError("The textbook design takes one measurement. Give a gain for several.", ("measured",))
        n_states = x.numel()
        rows = [ca.jacobian(y, x)]
        for _ in range(n_states - 1):
            rows.append(ca.jacobian(rows[-1] @ rates, x))
        observability = ca.vertcat(*rows)
        if ca.sprank(observability) < n_states:
            raise InputError(f"Not every state can be observed from {self._plant.outputs[0]}.", ("measured",))
        theta = checks.positive("theta", theta)
        coefficients = [math.comb(n_states, power) * theta**power for power in range(1, n_states + 1)]
        return ca.solve(observability, ca.DM(coefficients))

    def _reset_law(self) -> None:
        super()._reset_law()
        self._predictor.reset()
        x = self._x_start
        y = np.zeros(len(self._plant.outputs))
        gain = np.zeros((len(x), len(y)))
        self._has_previous = 0.0  # until then, `_previous` only has its shape
        self._previous = _EulerPeriod(x, x, y, gain) if self._is_euler else _PredictedPeriod(x, y, gain, np.diag(0 * x))
        self._measurement = y
        self._estimate = x

    def _correct(self, t: float, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        self._measurement = y
        previous = self._previous
        if isinstance(previous, _EulerPeriod):
            estimate = self._clip(previous.x + self._period * (previous.rates + previous.gain @ (y - previous.y)))
        else:
            output_error = y - self._plant.internal.outputs_at(previous.x_end, u, t)
            gain = self._period * previous.gain
            correction = _ramp_response(
                self._period * previous.error_dynamics, gain @ previous.output_error, gain @ output_error
            )
            estimate = self._clip(previous.x_end + correction)
        self._estimate = algebra.where(self._has_previous, estimate, self._x_start)
        return self._estimate

    def _predict(self, t: float) -> None:
        x = self._estimate
        if self._is_euler:
            rates, expected, gain = self._model(x, self._u, t)
            self._previous = _EulerPeriod(x, rates, expected, gain)
        else:
            expected, gain, error_dynamics = self._model(x, self._u, t)
            x_end, _ = self._predictor.predict(x, self._u, (), t, self._period)
            self._previous = _PredictedPeriod(x_end, self._measurement - expected, gain, error_dynamics)
        self._has_previous = 1.0
        if not self._require(algebra.is_finite(gain)):
            raise PycosimError(f"The states cannot be observed at the estimate {x}. Start it elsewhere.")

    def summary(self) -> dict[str, Any]:
        warnings = self._predictor.warnings()
        return {"warnings": warnings} if warnings else {}


def _ramp_response(m: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Returns δ(1) of δ' = M δ + w with δ(0) = 0, where the input w goes linearly from `first` to `last`.

    It uses the (1, 2) Padé form of the exponential, which is stable however fast M is.
    """
    denominator = np.eye(m.shape[0]) - 2 / 3 * m + m @ m / 6
    return algebra.solve(denominator, (first + last) / 2 - m @ last / 6)
