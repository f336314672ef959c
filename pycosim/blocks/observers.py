"""Observers with output injection, and an alarm on an observer's residual."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from pycosim.analysis.dynamics import Dynamics
from pycosim.analysis.numeric import Numeric
from pycosim.analysis.prediction import Predictor
from pycosim.blocks.estimator import Estimator
from pycosim.blocks.settings import matrix, vector
from pycosim.master.block import BlockTraits
from pycosim.support import checks
from pycosim.support.errors import InputError, PycosimError


class HighGainObserver(Estimator):
    """x̂' = f(x̂, u) + L (y - ŷ), from x̂ = x_start, and clipped to x_min and x_max at each instant.

    Over a period it predicts the model, and adds the effect of y - ŷ, taken as linear between the two instants.

    theta: the textbook design for one measurement (Gauthier, Hammouri and Othman, 1992), in 1/s.
        L(x̂) = inv(∂(y, y', ...)/∂x) (n θ, ..., θ^n), which puts all n error poles near -θ.
    gain: instead a constant L, in 1/s, with a row for each state and a column for each measurement.
    discretization: "euler" instead takes x̂[k] = x̂[k-1] + T (f(x̂[k-1], u[k-1]) + L (y[k] - ŷ[k-1])), as
        PyMoskito's tank system does. That estimate is one period ahead, and needs a short period.
    """

    __state_rests_on__ = ("discretization",)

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
        x, u, free, t = self._plant.internal.symbols()
        rates, y = self._plant.function()(x, u, free, t)
        count = x.numel()
        if theta is None:
            injection = ca.DM(matrix("gain", gain, count, y.numel()))
        elif y.numel() != 1:
            raise InputError("The textbook design takes one measurement. Give a gain for several.", ("measured",))
        else:
            rows = [ca.jacobian(y, x)]
            for _ in range(count - 1):
                rows.append(ca.jacobian(rows[-1] @ rates, x))
            if ca.sprank(ca.vertcat(*rows)) < count:
                raise InputError(f"Not every state can be observed from {self._plant.outputs[0]}.", ("measured",))
            powers = [math.comb(count, i) * checks.positive("theta", theta) ** i for i in range(1, count + 1)]
            injection = ca.solve(ca.vertcat(*rows), ca.DM(powers))
        self._is_euler = checks.choice("discretization", discretization, ("accurate", "euler")) == "euler"
        error_dynamics = ca.jacobian(rates, x) - injection @ ca.jacobian(y, x)
        results = [rates, y, injection] if self._is_euler else [y, injection, error_dynamics]
        self._model = Numeric(ca.Function("observer", [x, u, t], results), (2,) if self._is_euler else (1, 2))
        self._predictor = Predictor(self._plant, (), None, fewest=1)

    def reset(self, period: float, rng: np.random.Generator) -> None:
        super().reset(period, rng)
        self._predictor.reset()
        self._past: list[np.ndarray] | None = None

    def _correct(self, t: float, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        self._measurement = y
        if not self._past:
            self._estimate = self._x_start
        elif self._is_euler:
            x, rates, expected, injection = self._past
            self._estimate = self._bounded(x + self._period * (rates + injection @ (y - expected)))
        else:
            predicted, first_misfit, injection, error_dynamics = self._past
            last_misfit = y - self._plant.internal.outputs_at(predicted, u, t)
            pushes = (self._period * injection @ misfit for misfit in (first_misfit, last_misfit))
            self._estimate = self._bounded(predicted + _response(self._period * error_dynamics, *pushes))
        return self._estimate

    def _predict(self, t: float) -> None:
        x = self._estimate
        if self._is_euler:
            self._past = [x, *self._model(x, self._u, t)]
            injection = self._past[-1]
        else:
            expected, injection, error_dynamics = self._model(x, self._u, t)
            predicted = self._predictor.predict(x, self._u, (), t, self._period)[0]
            self._past = [predicted, self._measurement - expected, injection, error_dynamics]
        if not np.isfinite(injection).all():
            raise PycosimError(f"The states cannot be observed at the estimate {x}. Start it elsewhere.")

    def summary(self) -> dict[str, Any]:
        return {"warnings": warnings} if (warnings := self._predictor.warnings()) else {}


def _response(m: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """δ(1) of δ' = M δ + a push that goes linearly from `first` to `last`, with δ(0) = 0.

    It rests on the (1, 2) Padé form of the exponential, which is stable however fast M is.
    """
    denominator = np.eye(len(m)) - 2 / 3 * m + m @ m / 6
    return np.linalg.solve(denominator, (first + last) / 2 - m @ last / 6)


class ResidualAlarm(Estimator):
    """Raises an alarm when measurements drift away from the model.

    The model runs beside the plant, with its outputs pulled towards the measurements at the rate
    1 / `memory`, by the smallest change of the states. The residual y - ŷ is smoothed with the time constant
    `smoothing`. A fault that adds d to a state's rate moves it by about d * memory. Both times are in seconds.

    Its outputs are each measured name with "_residual", and `alarm`, which becomes 1 and stays so
    once a residual's size exceeds `threshold`. The result's info has the time as "alarm_time".
    """

    def __init__(
        self,
        dynamics: Dynamics,
        measured: Sequence[str],
        threshold: Any,
        memory: float,
        smoothing: float = 0.0,
        inputs: Sequence[str] | None = None,
        x_start: Any = None,
        substeps: int | None = None,
    ) -> None:
        super().__init__(dynamics, measured, inputs, x_start, None, None)
        plant = self._plant
        self._threshold = vector("threshold", threshold, plant.outputs, least=0)
        self._memory, self._smoothing = (
            checks.positive("memory", memory),
            checks.number("smoothing", smoothing, least=0),
        )
        x, u, free, t = plant.internal.symbols()
        self._slopes = Numeric(
            ca.Function("slopes", [x, u, t], [ca.jacobian(plant.function()(x, u, free, t)[1], x)]), (0,)
        )
        self._measures_states = set(plant.outputs) <= set(plant.states)
        self._predictor = Predictor(plant, (), substeps)
        self._declare_ports([(plant.outputs, "_residual"), (["alarm"], "")])

    def __traits__(self) -> BlockTraits:
        return replace(super().__traits__(), differences=self.outputs[:-1])

    def reset(self, period: float, rng: np.random.Generator) -> None:
        super().reset(period, rng)
        self._predictor.reset()
        self._x, self._residual = self._x_start, np.zeros(len(self._threshold))
        self._alarm_time: float | None = None

    def _correct(self, t: float, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        misfit = y - self._plant.internal.outputs_at(self._x, u, t)
        residual = self._residual + (misfit - self._residual) * self._period / (self._period + self._smoothing)
        self._present = (misfit, residual, self._alarm_time is not None or (abs(residual) > self._threshold).any())
        return np.append(residual, self._present[2])

    def _predict(self, t: float) -> None:
        misfit, self._residual, is_raised = self._present
        if is_raised and self._alarm_time is None:
            self._alarm_time = t
        (slopes,) = self._slopes(self._x, self._u, t)
        to_states = slopes.T if self._measures_states else _inverse_by_rows(slopes)
        pulled = self._x - math.expm1(-self._period / self._memory) * (to_states @ misfit)
        self._x = self._predictor.predict(pulled, self._u, (), t, self._period)[0]

    def summary(self) -> dict[str, Any]:
        warnings = self._predictor.warnings()
        return {"alarm_time": self._alarm_time} | ({"warnings": warnings} if warnings else {})


def _inverse_by_rows(slopes: np.ndarray) -> np.ndarray:
    """The pseudo-inverse, with each row scaled first, so that no measurement is lost for its unit."""
    sizes = np.linalg.norm(slopes, axis=1)
    sizes[sizes == 0] = 1
    return np.linalg.pinv(slopes / sizes[:, None]) / sizes
