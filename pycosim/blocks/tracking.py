"""LQR tracking of a known reference with a nonlinear plant, centralised or with a sparsity pattern."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pycosim.analysis.dynamics import Dynamics
from pycosim.analysis.gains import SPARSE_FROM, Pattern, held_input_model, one_thread, riccati_step
from pycosim.analysis.points import OperatingPoint, expand
from pycosim.analysis.prediction import Predictor
from pycosim.analysis.steady import SteadyStates
from pycosim.blocks.model_based import ModelBased, require_dynamics, require_preview
from pycosim.blocks.settings import bounds, matrix, vector, weights
from pycosim.master.block import Block
from pycosim.support import checks
from pycosim.support.errors import InputError, at_key

_MOST_PREDICTIONS = 100


class _Model(NamedTuple):
    """Discrete, with the integral states, and the inverse of the inputs' effect on the tracked states."""

    a: Any
    b: Any
    steering: np.ndarray


class TrackingLQR(ModelBased):
    """The iterative time-varying LQR of Pedroso and Batista (Int. J. Robust Nonlinear Control, 2021).

    With H picking the `tracked` states, one for each input, and x̄, ū the steady state at the reference r:

        z[k] = clip(z[k-1] + H x[k] - r[k], ±integral_max)
        u[k] = clip(-K[k] (x[k] - x̄; z[k]) + ū + inv(H B) (r[k+1] - r[k]), u_min, u_max)

    Every `replan_every` instants it predicts `window` periods of the closed loop, linearises along
    that path every `relinearize_every` periods, and computes the gains K from those models, until
    the predicted inputs change by less than `tolerance`.

    preview: the source block that gives r at any time.
    q, q_integral, r: the weights of the states, of z and of the inputs.
    pattern: nonzero where an input (row) may use a state or an integral (column); the gains are then
        those of the one-step method. None gives the centralised gains.
    substeps: the RK4 steps of the model in one period. By default it chooses them, or a stiff method.
    """

    __state_rests_on__ = ("*",)

    def __init__(
        self,
        dynamics: Dynamics,
        tracked: Sequence[str],
        preview: Block,
        q: Any,
        q_integral: Any,
        r: Any,
        pattern: Any = None,
        window: int = 30,
        replan_every: int = 10,
        relinearize_every: int = 10,
        integral_max: Any = math.inf,
        u_min: Any = None,
        u_max: Any = None,
        inputs: Sequence[str] | None = None,
        tolerance: float = 1e-4,
        substeps: int | None = None,
    ) -> None:
        from scipy.linalg import block_diag

        self._plant = plant = require_dynamics(dynamics).select(inputs)
        with at_key("tracked"):
            names = expand(tracked, plant.states, "state", plant.model)
            self._tracked, self._rest = (
                np.array([plant.states.index(name) for name in names]),
                SteadyStates(plant.internal, names),
            )
        self._preview = require_preview(preview)
        self._q = block_diag(weights("q", q, plant.states), weights("q_integral", q_integral, names))
        self._r = weights("r", r, plant.inputs)
        self._pattern = None if pattern is None else Pattern(matrix("pattern", pattern, len(self._r), len(self._q)))
        self._window, self._replan = (
            checks.whole("window", window, least=1),
            checks.whole("replan_every", replan_every, least=1),
        )
        self._relinearize = checks.whole("relinearize_every", relinearize_every, least=1)
        if self._replan > self._window:
            raise InputError("replan_every must be at most the window.", ("replan_every",))
        self._integral_max = vector("integral_max", integral_max, names, least=0, infinite=True)
        self._low, self._high = bounds("u", u_min, u_max, plant.inputs)
        self._tolerance = checks.positive("tolerance", tolerance)
        self._predictor = Predictor(plant, (), substeps, fewest=1)
        self._declare(plant.units, [(plant.states, "")], [], [(plant.inputs, "")])

    def reset(self, period: float, rng: np.random.Generator) -> None:
        self._period, self._count, self._unsettled = period, 0, 0
        self._predictor.reset()
        self._integral = np.zeros(len(self._tracked))
        self._targets: dict[int, OperatingPoint] = {}
        self._guesses: dict[int, OperatingPoint] = {}
        self._plan: tuple[list[Any], list[_Model], bool] = ([], [], True)
        if np.size(self._preview.output(0.0)) != len(self._tracked):
            raise InputError(f"preview must give {len(self._tracked)} value(s), one for each tracked state.")

    def _target(self, t: float, ahead: int) -> OperatingPoint:
        if (k := self._count + ahead) not in self._targets:
            reference = np.ravel(self._preview.output(t + ahead * self._period))
            self._targets[k] = self._rest.at(reference, self._targets.get(k - 1))
        return self._targets[k]

    def _model(self, x: np.ndarray, ahead: int) -> _Model:
        """At the steady state that has x's tracked states."""
        self._guesses[ahead] = point = self._rest.at(x[self._tracked], self._guesses.get(ahead))
        linear = self._plant.linearize(point)
        a, b = held_input_model(linear.A, linear.B, self._period)
        whole = np.eye(len(self._q))
        whole[:, : len(a)] = np.vstack([a, a[self._tracked]])
        model = _Model(whole, np.vstack([b, b[self._tracked]]), np.linalg.inv(b[self._tracked]))
        if len(a) < SPARSE_FROM:
            return model
        from scipy.sparse import csr_array

        return _Model(csr_array(model.a), csr_array(model.b), model.steering)

    def _law(self, t: float, ahead: int, x: np.ndarray, integral: np.ndarray, gain: Any, model: _Model) -> np.ndarray:
        now, following = self._target(t, ahead), self._target(t, ahead + 1)
        feedforward = now.u + model.steering @ (following.x - now.x)[self._tracked]
        return np.minimum(np.maximum(feedforward - gain @ np.concatenate([x - now.x, integral]), self._low), self._high)

    def _planned(self, t: float, start: np.ndarray, first_integral: np.ndarray) -> tuple[list[Any], list[_Model], bool]:
        models, previous = [self._model(start, 0)] * self._window, None
        method = self._predictor.first
        for _ in range(_MOST_PREDICTIONS):
            gains, cost = list[Any](), self._q
            for model in reversed(models):
                gain, cost = riccati_step(model.a, model.b, self._q, self._r, cost, self._pattern)
                gains.insert(0, gain)
            x, integral, inputs = start, first_integral, np.empty((self._window, len(self._r)))
            for j in range(self._window):
                if j:
                    models[j] = models[j - 1] if j % self._relinearize else self._model(x, j)
                inputs[j] = self._law(t, j, x, integral, gains[j], models[j])
                point = (x, inputs[j], (), t + j * self._period, self._period)
                if j % self._relinearize:
                    (x,) = self._predictor.numeric_step(method)(*point)
                else:
                    x, method = self._predictor.predict(*point)
                integral = integral + (x - self._target(t, j + 1).x)[self._tracked]
            sizes = np.linalg.norm(inputs, axis=1)
            if previous is not None and (np.linalg.norm(inputs - previous, axis=1) <= self._tolerance * sizes).all():
                return gains, models, True
            previous = inputs
        return gains, models, False

    def output(self, t: float, *ports: Any) -> Any:
        x, j = self._joined(ports), self._count % self._replan
        integral = self._integral + (x - self._target(t, 0).x)[self._tracked]
        if self._count:  # the source leaves the first value unlimited
            integral = np.clip(integral, -self._integral_max, self._integral_max)
        if not j:
            with one_thread():
                self._plan = self._planned(t, x, integral)
        self._present = integral
        return self._parted(self._law(t, 0, x, integral, self._plan[0][j], self._plan[1][j]))

    def update(self, t: float, *ports: Any) -> None:
        self._unsettled += self._count % self._replan == 0 and not self._plan[2]
        self._targets.pop(self._count - 1, None)
        self._integral, self._count = self._present, self._count + 1

    def summary(self) -> dict[str, Any]:
        warning = f"{self._unsettled} plan(s) had not settled after {_MOST_PREDICTIONS} predictions."
        warnings = self._predictor.warnings() + ([warning] if self._unsettled else [])
        return {"warnings": warnings} if warnings else {}
