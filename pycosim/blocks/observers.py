"""Observers with output injection, and an alarm on an observer's residual."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from pycosim.analysis.dynamics import Dynamics
from pycosim.analysis.numeric import Numeric
from pycosim.blocks.estimator import Estimator
from pycosim.blocks.settings import matrix, vector
from pycosim.support import checks
from pycosim.support.errors import InputError, PycosimError


class HighGainObserver(Estimator):
    """x̂[k] = clip(x̂[k-1] + T (f(x̂[k-1], u[k-1]) + L (y[k] - ŷ[k-1])), x_min, x_max), from x̂[0] = x_start.

    theta: the textbook design for one measurement (Gauthier, Hammouri and Othman, 1992), in 1/s.
        L(x̂) = inv(∂(y, y', ...)/∂x) (n θ, ..., θ^n), which puts all n error poles near -θ.
    gain: instead a constant L, in 1/s, with a row for each state and a column for each measurement.
    """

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
    ) -> None:
        super().__init__(dynamics, measured, inputs, x_start, x_min, x_max)
        if (theta is None) == (gain is None):
            raise InputError("Give either theta, for the textbook design, or a constant gain.")
        x, u, free, t = self._plant._symbols()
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
        self._model = Numeric(ca.Function("observer", [x, u, t], [rates, y, injection]), matrices=(2,))

    def reset(self, period: float, rng: np.random.Generator) -> None:
        super().reset(period, rng)
        self._past: list[np.ndarray] | None = None

    def _correct(self, t: float, y: np.ndarray) -> np.ndarray:
        self._estimate = self._x_start
        if self._past:
            x, rates, expected, injection = self._past
            self._estimate = self._bounded(x + self._period * (rates + injection @ (y - expected)))
        return self._estimate

    def _predict(self, t: float) -> None:
        self._past = [self._estimate, *self._model(self._estimate, self._u, t)]
        if not np.isfinite(self._past[-1]).all():
            raise PycosimError(f"The states cannot be observed at the estimate {self._estimate}. Start it elsewhere.")


class ResidualAlarm(Estimator):
    """Raises an alarm when measurements drift away from the model.

    The model runs beside the plant, with each measured state pulled towards its measurement at the
    rate 1 / `memory`. The residual y - ŷ is smoothed with the time constant `smoothing`. A fault that
    adds d to a state's rate moves it by about d * memory. Both times are in seconds.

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
        substeps: int = 4,
    ) -> None:
        super().__init__(dynamics, measured, inputs, x_start, None, None)
        plant = self._plant
        self._threshold = vector("threshold", threshold, plant.outputs, least=0)
        self._memory, self._smoothing = (
            checks.positive("memory", memory),
            checks.number("smoothing", smoothing, least=0),
        )
        self._pull = np.array([[state == output for output in plant.outputs] for state in plant.states], dtype=float)
        self._step = Numeric(plant.discretized(substeps))
        self._declare(
            plant.units, [(plant.outputs, "")], [(plant.inputs, "")], [(plant.outputs, "_residual"), (["alarm"], "")]
        )

    def reset(self, period: float, rng: np.random.Generator) -> None:
        super().reset(period, rng)
        self._x, self._residual = self._x_start, np.zeros(len(self._threshold))
        self._alarm_time: float | None = None

    def _correct(self, t: float, y: np.ndarray) -> np.ndarray:
        misfit = y - self._plant._values(self._x, self._u, (), t)[1]
        residual = self._residual + (misfit - self._residual) * self._period / (self._period + self._smoothing)
        self._present = (misfit, residual, self._alarm_time is not None or (abs(residual) > self._threshold).any())
        return np.append(residual, self._present[2])

    def _predict(self, t: float) -> None:
        misfit, self._residual, is_raised = self._present
        if is_raised and self._alarm_time is None:
            self._alarm_time = t
        pulled = self._x - math.expm1(-self._period / self._memory) * (self._pull @ misfit)
        (self._x,) = self._step(pulled, self._u, (), t, self._period)

    def summary(self) -> dict[str, Any]:
        return {"alarm_time": self._alarm_time}
