"""Linear state feedback around a steady state."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pycosim.analysis.dynamics import Dynamics
from pycosim.analysis.points import expand
from pycosim.blocks.model_based import ModelBased, require_dynamics
from pycosim.blocks.settings import bounds, weights
from pycosim.support.errors import InputError, at_key, listing


class StateFeedback(ModelBased):
    """u = clip(ū - G (x - x̄) + V (r - ȳ) - Gz z, u_min, u_max), with z' = y - r if there is integral action.

    at: the values that fix the steady state x̄, ū, such as {"h2": 0.15}.
    tracked: the outputs y that follow the references r, as many as there are inputs; by default the keys of `at`.
    poles: the continuous-time poles of the loop, in 1/s; a complex one may be text, such as "-1+2j".
    q, r: instead of poles, the weights of an LQR on the states and the inputs.
    q_integral: with the LQR, the weights of z. The integral does not drive an input further into a limit.
    inputs: the plant's inputs that it drives; all by default.

    V makes the linear model's y settle at r. Its inputs are the states, and each tracked name with
    "_ref"; its outputs are the plant's inputs. `gain` and `prefilter` hold G and V.
    """

    __results__ = ("gain", "prefilter")

    def __init__(
        self,
        dynamics: Dynamics,
        at: Mapping[str, ArrayLike],
        tracked: Sequence[str] | None = None,
        poles: Sequence[complex | str] | None = None,
        q: Any = None,
        r: Any = None,
        q_integral: Any = None,
        inputs: Sequence[str] | None = None,
        u_min: Any = None,
        u_max: Any = None,
    ) -> None:
        whole = require_dynamics(dynamics).select(inputs)
        if (poles is None) == (q is None or r is None) or (
            poles is not None and any(x is not None for x in (q, r, q_integral))
        ):
            raise InputError("Give either poles, or the weights q and r, to which q_integral may be added.")
        with at_key("at"):
            if not isinstance(at, Mapping):
                raise InputError("at must be a table of values, such as { h2 = 0.15 }.")
            point = whole.steady_state(at)
        with at_key("tracked"):
            plant = whole.select(
                outputs=expand(tracked or list(at), [*whole.outputs, *whole.states], "output", whole.model)
            )
            if len(plant.outputs) != len(plant.inputs):
                raise InputError(f"tracked needs one output for each of the inputs {listing(plant.inputs)}.")
        self._x, self._u, self._y = point.x, point.u, plant.evaluate(point.x, point.u)[1]
        self._plant, model = plant, plant.linearize(point)
        self._low, self._high = bounds("u", u_min, u_max, plant.inputs)
        n, m = model.B.shape
        self._integrates = q_integral is not None
        try:
            full = _placed(model.A, model.B, poles) if poles is not None else self._optimal(model, q, r, q_integral)
            rest = np.linalg.solve(np.block([[model.A, model.B], [model.C, model.D]]), np.eye(n + m)[:, n:])
        except InputError:
            raise
        except (np.linalg.LinAlgError, ValueError) as error:
            raise InputError(
                f"No gain was found ({error}). At this steady state the inputs may not reach every state, "
                "or may not hold the tracked outputs."
            ) from None
        self.gain, self._integral_gain = full[:, :n], full[:, n:] if self._integrates else np.zeros((m, m))
        self.prefilter = rest[n:] + self.gain @ rest[:n]
        self._declare(plant.units, [(plant.states, ""), (plant.outputs, "_ref")], [], [(plant.inputs, "")])

    def _optimal(self, model: Any, q: Any, r: Any, q_integral: Any) -> np.ndarray:
        from scipy.linalg import block_diag, solve_continuous_are

        a, b, q, r = model.A, model.B, weights("q", q, model.states), weights("r", r, model.inputs)
        if self._integrates:
            a = np.hstack([np.vstack([a, model.C]), np.zeros((len(a) + len(r), len(r)))])
            b, q = np.vstack([b, model.D]), block_diag(q, weights("q_integral", q_integral, model.outputs))
        return np.linalg.solve(r, b.T @ solve_continuous_are(a, b, q, r))

    def reset(self, period: float, rng: np.random.Generator) -> None:
        self._period, self._integral = period, np.zeros(len(self._u))

    def output(self, t: float, *ports: Any) -> Any:
        values, n = self._joined(ports), len(self._x)
        feedback = self.gain @ (values[:n] - self._x) + self._integral_gain @ self._integral
        self._applied = np.minimum(
            np.maximum(self._u - feedback + self.prefilter @ (values[n:] - self._y), self._low), self._high
        )
        return self._parted(self._applied)

    def update(self, t: float, *ports: Any) -> None:
        if not self._integrates:
            return
        values, n = self._joined(ports), len(self._x)
        growth = self._period * (self._plant.evaluate(values[:n], self._applied, t)[1] - values[n:])
        push = -self._integral_gain @ growth
        is_blocked = np.where(push > 0, self._applied >= self._high, self._applied <= self._low)
        if is_blocked.any():
            growth = -np.linalg.pinv(self._integral_gain) @ np.where(is_blocked, 0.0, push)
        self._integral += growth


def _placed(a: np.ndarray, b: np.ndarray, poles: Any) -> np.ndarray:
    try:
        wanted = np.array([complex(pole) for pole in poles])
    except (TypeError, ValueError):
        wanted = np.array([np.nan])
    if len(wanted) != len(a) or not np.isfinite(wanted).all() or np.iscomplexobj(np.poly(wanted)):
        raise InputError(f"poles must be {len(a)} numbers, with the complex ones in conjugate pairs.", ("poles",))
    if b.shape[1] > 1:
        from scipy.signal import place_poles

        return place_poles(a, b, np.real_if_close(wanted)).gain_matrix
    # Ackermann's formula, which unlike SciPy's method takes repeated poles.
    powers = [np.linalg.matrix_power(a, power) for power in range(len(a) + 1)]
    reach = np.hstack([power @ b for power in powers[:-1]])
    balanced = reach / np.maximum(np.abs(reach).max(axis=1, keepdims=True), 1e-300)  # the states' units do not count
    if max(np.linalg.matrix_rank(x / np.maximum(np.abs(x).max(axis=0), 1e-300)) for x in (reach, balanced)) < len(a):
        raise np.linalg.LinAlgError("the model is not controllable")
    return np.linalg.solve(reach, sum(c * power for c, power in zip(np.poly(wanted)[::-1], powers)))[-1:]
