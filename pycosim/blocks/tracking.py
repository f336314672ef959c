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
from pycosim.blocks.model_based import BuiltInModelBased, require_dynamics, require_preview
from pycosim.blocks.ports import ModelPorts, PortGroup
from pycosim.blocks.settings import bounds, matrix, vector, weights
from pycosim.master.block import Block
from pycosim.support import checks
from pycosim.support.errors import InputError, at_key

_MOST_PREDICTIONS = 100


class _DiscreteModel(NamedTuple):
    """The plant's linear model over one period, with the integrals as further states."""

    a: Any  # dense, or a SciPy sparse array for a large plant
    b: Any
    feedforward: np.ndarray  # inv(H B), which turns a change of the tracked states into inputs


class _GainSchedule(NamedTuple):
    """A gain and a model for each period of the window."""

    gains: list[Any]
    models: list[_DiscreteModel]
    has_converged: bool


class TrackingLQR(BuiltInModelBased):
    """A time-varying LQR with integral action, with which a nonlinear plant tracks a reference that is known ahead.

    It is the iterative method of Pedroso and Batista (Int. J. Robust Nonlinear Control, 2021). Its gains may have a
    sparsity pattern, for decentralised control. The block's inputs are the states x, and its outputs are the plant's
    inputs u. With H picking the tracked states, x̄ and ū the steady state at the reference r, and B the input matrix of
    the discretised model::

        z[k] = clip(z[k-1] + H x[k] - r[k], ±integral_max)
        u[k] = clip(-K[k] (x[k] - x̄; z[k]) + ū + inv(H B) (r[k+1] - r[k]), u_min, u_max)

    To plan, it predicts the closed loop over a window, linearises the plant along that path, and computes the gains K
    from those models. It repeats this until the predicted inputs stop changing.

    Parameters
    ----------
    dynamics : Dynamics
        The model of the plant. The ports and the settings are in its units. A setting for several variables is one
        number for all, a list in their order, or a dict by name.
    tracked : list of str
        The states that follow the reference, one for each driven input.
    preview : Block
        The source that gives r at any time, such as `Steps` or `Table`. It need not be added to the system.
    q : float, array_like or dict, in 1 / (unit of the state)²
        The weights on the states. Give a whole matrix, or its diagonal as one number, a list or a dict. A weight that a
        dict leaves out is 0.
    q_integral : float, array_like or dict, in 1 / (unit of the tracked state)²
        The weights on z, in the same forms.
    r : float, array_like or dict, in 1 / (unit of the input)²
        The weights on the inputs, in the same forms.
    pattern : array_like, no unit, optional
        A matrix that is nonzero where K may be nonzero. It has a row for each input, and a column for each state and
        then for each element of z. The gains are then those of the one-step method. By default K is full.
    window : int, default 30
        The number of periods that a plan covers.
    replan_every : int, default 10
        The number of periods after which it plans again, at most `window`.
    relinearize_every : int, default 10
        The number of periods between linearisations along the predicted path.
    integral_max : float, array_like or dict, in the units of the tracked states, default inf
        The largest size of z, which limits windup. It applies from the second instant on. A dict must name every
        tracked state.
    u_min : float, array_like or dict, in the units of the inputs, optional
        The lower limits of the inputs. By default there are none.
    u_max : float, array_like or dict, in the units of the inputs, optional
        The upper limits of the inputs. By default there are none.
    inputs : list of str, optional
        The plant's inputs that the block drives. By default it drives all. The others keep their start values in the
        model.
    tolerance : float, no unit, default 1e-4
        A plan is final when its predicted inputs change by no more than this share of their size. The run warns of a
        plan that is not final after 100 predictions.
    substeps : int, optional
        The number of Runge-Kutta (RK4) steps with which the model is predicted over one period. By default the block
        chooses an accurate number as it runs, or an implicit method if the model is stiff.

    Raises
    ------
    InputError
        If a name is not in the model, a setting is out of range, or there is not one tracked state for each input. When
        a run starts, if `preview` does not give a value for each tracked state.

    Notes
    -----
    z is a sum over the instants that is not multiplied by the period, so its weight and its limit depend on the period.

    Examples
    --------
    The first of two tanks follows a reference that rises from 0.10 m to 0.15 m:

    >>> import pycosim
    >>> model = pycosim.Dynamics("Tanks.Systems.TwoTank")
    >>> reference = pycosim.blocks.SmoothStep(duration=100, time=20, before=0.10, after=0.15)
    >>> controller = pycosim.blocks.TrackingLQR(
    ...     model, ["h1"], reference, q=1e3, q_integral=10, r=1, u_min=0, u_max=12
    ... )
    >>> system = pycosim.System()
    >>> fmu = pycosim.build("Tanks.Systems.TwoTank")
    >>> plant = system.add("plant", pycosim.FMU(fmu, {"h1_start": 0.10, "h2_start": 0.05}))
    >>> controller = system.add("controller", controller)
    >>> system.connect("plant.h1", "controller.h1")
    >>> system.connect("plant.h2", "controller.h2")
    >>> system.connect("controller.u", "plant.u")
    >>> result = system.run(stop=400, step=5)
    >>> print(f"{result['plant.h1'][-1]:.3f} m")
    0.150 m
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
        from scipy.sparse import csr_array

        plant = require_dynamics(dynamics).select(inputs)
        self._plant = plant
        with at_key("tracked"):
            names = expand(tracked, plant.states, "state", plant.model)
            self._tracked = np.array([plant.states.index(name) for name in names])
            self._steady_states = SteadyStates(plant.internal, names)
        self._preview = require_preview(preview)
        self._q = block_diag(weights("q", q, plant.states), weights("q_integral", q_integral, names))
        self._r = weights("r", r, plant.inputs)
        self._sparse_weights = (csr_array(self._q), csr_array(self._r))
        self._pattern = None if pattern is None else Pattern(matrix("pattern", pattern, len(self._r), len(self._q)))
        self._window = checks.whole("window", window, least=1)
        self._replan_every = checks.whole("replan_every", replan_every, least=1)
        self._relinearize_every = checks.whole("relinearize_every", relinearize_every, least=1)
        if self._replan_every > self._window:
            raise InputError("replan_every must be at most the window.", ("replan_every",))
        self._integral_max = vector("integral_max", integral_max, names, least=0, infinite=True)
        self._u_min, self._u_max = bounds("u", u_min, u_max, plant.inputs)
        self._tolerance = checks.positive("tolerance", tolerance)
        self._predictor = Predictor(plant, (), substeps, fewest=1)
        self._declare_ports(ModelPorts(plant.units, [PortGroup(plant.states)], outputs=[PortGroup(plant.inputs)]))

    def reset(self, period: float, rng: np.random.Generator) -> None:
        self._period = period
        self._instant = 0
        self._unconverged_plans = 0
        self._predictor.reset()
        self._integral = np.zeros(len(self._tracked))
        self._targets: dict[int, OperatingPoint] = {}  # by the instant's number in the run
        self._linearization_points: dict[int, OperatingPoint] = {}  # by the period in the window; the next guesses
        self._schedule = _GainSchedule(gains=[], models=[], has_converged=True)
        if np.size(self._preview.output(0.0)) != len(self._tracked):
            raise InputError(f"preview must give {len(self._tracked)} value(s), one for each tracked state.")

    def output(self, t: float, *ports: Any) -> Any:
        x = self._flatten(ports)
        integral = self._integral + (x - self._target(t, 0).x)[self._tracked]
        if self._instant > 0:  # The method's authors leave the first value unlimited.
            integral = np.clip(integral, -self._integral_max, self._integral_max)
        age = self._instant % self._replan_every
        if age == 0:
            with one_thread():
                self._schedule = self._plan(t, x, integral)
        self._current_integral = integral
        schedule = self._schedule
        return self._as_outputs(self._control_law(t, 0, x, integral, schedule.gains[age], schedule.models[age]))

    def update(self, t: float, *ports: Any) -> None:
        has_planned = self._instant % self._replan_every == 0
        if has_planned and not self._schedule.has_converged:
            self._unconverged_plans += 1
        self._targets.pop(self._instant - 1, None)
        self._integral = self._current_integral
        self._instant += 1

    def summary(self) -> dict[str, Any]:
        warnings = self._predictor.warnings()
        if self._unconverged_plans:
            warnings.append(f"{self._unconverged_plans} plan(s) had not settled after {_MOST_PREDICTIONS} predictions.")
        return {"warnings": warnings} if warnings else {}

    def _target(self, t: float, ahead: int) -> OperatingPoint:
        """The steady state at the reference, `ahead` periods after the present time `t`."""
        instant = self._instant + ahead
        if instant not in self._targets:
            reference = np.ravel(self._preview.output(t + ahead * self._period))
            self._targets[instant] = self._steady_states.at(reference, guess=self._targets.get(instant - 1))
        return self._targets[instant]

    def _control_law(
        self, t: float, ahead: int, x: np.ndarray, integral: np.ndarray, gain: Any, model: _DiscreteModel
    ) -> np.ndarray:
        target = self._target(t, ahead)
        next_target = self._target(t, ahead + 1)
        feedforward = target.u + model.feedforward @ (next_target.x - target.x)[self._tracked]
        feedback = gain @ np.concatenate([x - target.x, integral])
        return np.minimum(np.maximum(feedforward - feedback, self._u_min), self._u_max)

    def _linearize(self, x: np.ndarray, ahead: int) -> _DiscreteModel:
        """The model at the steady state that has the tracked states of `x`."""
        point = self._steady_states.at(x[self._tracked], guess=self._linearization_points.get(ahead))
        self._linearization_points[ahead] = point
        linear = self._plant.linearize(point)
        a, b = held_input_model(linear.A, linear.B, self._period)
        augmented_a = np.eye(len(self._q))
        augmented_a[:, : len(a)] = np.vstack([a, a[self._tracked]])
        augmented_b = np.vstack([b, b[self._tracked]])
        feedforward = np.linalg.inv(b[self._tracked])
        if len(a) < SPARSE_FROM:
            return _DiscreteModel(augmented_a, augmented_b, feedforward)
        from scipy.sparse import csr_array

        return _DiscreteModel(csr_array(augmented_a), csr_array(augmented_b), feedforward)

    def _plan(self, t: float, x: np.ndarray, integral: np.ndarray) -> _GainSchedule:
        """Alternates between gains for the models, and models along the path that those gains give."""
        models = [self._linearize(x, 0)] * self._window
        previous_inputs = None
        for _ in range(_MOST_PREDICTIONS):
            gains = self._gains_for(models)
            inputs = self._predict_window(t, x, integral, gains, models)
            if previous_inputs is not None:
                changes = np.linalg.norm(inputs - previous_inputs, axis=1)
                if (changes <= self._tolerance * np.linalg.norm(inputs, axis=1)).all():
                    return _GainSchedule(gains, models, has_converged=True)
            previous_inputs = inputs
        return _GainSchedule(gains, models, has_converged=False)

    def _gains_for(self, models: list[_DiscreteModel]) -> list[Any]:
        """Solves the Riccati recursion backwards from the end of the window."""
        if self._pattern is not None and not isinstance(models[0].a, np.ndarray):
            from pycosim.analysis.sparse_gains import window_gains

            a = [model.a for model in models]
            b = [model.b for model in models]
            return window_gains(a, b, *self._sparse_weights, self._pattern)
        gains = []
        cost = self._q
        for model in reversed(models):
            gain, cost = riccati_step(model.a, model.b, self._q, self._r, cost, self._pattern)
            gains.append(gain)
        return gains[::-1]

    def _predict_window(
        self, t: float, x: np.ndarray, integral: np.ndarray, gains: list[Any], models: list[_DiscreteModel]
    ) -> np.ndarray:
        """Simulates the closed loop, and replaces the items of `models` by models along its path.

        Returns the inputs, with a row for each period.
        """
        inputs = np.empty((self._window, len(self._r)))
        for k in range(self._window):
            # The integration method is chosen anew wherever the model is.
            is_linearization_point = k % self._relinearize_every == 0
            if k > 0:
                models[k] = self._linearize(x, k) if is_linearization_point else models[k - 1]
            inputs[k] = self._control_law(t, k, x, integral, gains[k], models[k])
            time = t + k * self._period
            if is_linearization_point:
                x, method = self._predictor.predict(x, inputs[k], (), time, self._period)
            else:
                (x,) = self._predictor.numeric_step(method)(x, inputs[k], (), time, self._period)
            integral = integral + (x - self._target(t, k + 1).x)[self._tracked]
        return inputs
