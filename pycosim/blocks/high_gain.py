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
from pycosim.blocks.estimator import Estimator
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


class HighGainObserver(Estimator):
    """Estimates a plant's states with a copy of its model that is corrected by the output error::

        x̂' = f(x̂, u) + L (y - ŷ)

    Over each period it predicts the model, and adds the effect of y - ŷ, taken as linear between the two instants.
    The block's inputs are the measured outputs and the plant's inputs, under their own names. Its outputs are the
    states, each with "_hat" added to its name.

    Parameters
    ----------
    dynamics
        The model of the plant. All values are in its units.
    measured
        The outputs or states that are measured.
    theta
        The speed of the textbook design for one measurement (Gauthier, Hammouri and Othman, 1992), in 1/s. Then
        L(x̂) = inv(∂(y, y', ...)/∂x) (n θ, ..., θ^n), which puts all n poles of the error near -θ.
    gain
        Instead of `theta`, a constant L in 1/s, with a row for each state and a column for each measurement.
    inputs
        The plant's inputs that the block receives; all by default. The others keep their start values.
    x_start
        The first estimate. By default it is the model's own start.
    x_min, x_max
        Bounds that clip the estimate at each instant.
    discretization
        "accurate" is as described above. With the period T, "euler" takes
        x̂[k] = x̂[k-1] + T (f(x̂[k-1], u[k-1]) + L (y[k] - ŷ[k-1])), as PyMoskito's tank system does.

    Raises
    ------
    InputError
        Unless exactly one of `theta` and `gain` is given, or if the textbook design cannot observe every state.

    Notes
    -----
    The "euler" estimate is one period ahead, and needs a short period.

    Examples
    --------
    >>> import pycosim
    >>> plant = pycosim.Dynamics("Tanks.Systems.TwoTank")
    >>> pycosim.blocks.HighGainObserver(plant, ["h2"], theta=0.5, x_start=[0.2, 0.1]).outputs
    ('h1_hat', 'h2_hat')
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
