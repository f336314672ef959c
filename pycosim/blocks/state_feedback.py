"""Linear state feedback around a steady state."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pycosim.analysis import algebra
from pycosim.analysis.dynamics import Dynamics
from pycosim.analysis.linear import LinearModel
from pycosim.analysis.points import expand
from pycosim.analysis.pole_placement import placed_gain
from pycosim.blocks.model_based import PortGroup, require_dynamics
from pycosim.blocks.settings import bounds, weights
from pycosim.blocks.traceable import Traceable
from pycosim.support.errors import InputError, at_key, listing


class StateFeedback(Traceable):
    """Linear state feedback around a steady state, by pole placement or as an LQR.

    With the steady state x̄, ū, ȳ and the references r::

        u = clip(ū - G (x - x̄) + V (r - ȳ) - Gz z, u_min, u_max)
        z' = y - r

    The prefilter V makes the linear model's y settle at r. The term in z is there only with integral action. The
    block's inputs are the states, and each tracked name with "_ref". Its outputs are the plant's inputs.

    Parameters
    ----------
    dynamics
        The model of the plant. All values are in its units.
    at
        The values that fix the steady state, such as {"h2": 0.15}.
    tracked
        The outputs y that follow the references, as many as there are inputs. By default they are the keys of `at`.
    poles
        The continuous-time poles of the loop, in 1/s. A complex one may be given as text, such as "-1+2j".
    q, r
        Instead of poles, the weights of an LQR on the states and on the inputs. Each is a matrix or its diagonal.
    q_integral
        The weights of z, which add integral action to the LQR. The integral does not drive an input further into a
        limit.
    inputs
        The plant's inputs that it drives. By default it drives all.
    u_min, u_max
        The limits of those inputs: one number, a list, or a table by name.

    Attributes
    ----------
    gain, prefilter
        The matrices G and V.

    Raises
    ------
    InputError
        If there is no such steady state, or no gain is found there.

    Examples
    --------
    >>> import pycosim
    >>> plant = pycosim.Dynamics("Tanks.Systems.TwoTank")
    >>> controller = pycosim.blocks.StateFeedback(plant, at={"h2": 0.15}, poles=[-0.1, -0.2])
    >>> controller.inputs, controller.gain.shape
    (('h1', 'h2', 'h2_ref'), (1, 2))
    """

    __results__ = ("gain", "prefilter")
    __memory__ = ("_integral", "_u")
    __given__ = ("_period", "gain", "prefilter")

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
        driven = require_dynamics(dynamics).select(inputs)
        _require_one_design(poles, q, r, q_integral)
        with at_key("at"):
            if not isinstance(at, Mapping):
                raise InputError("at must be a table of values, such as { h2 = 0.15 }.")
            point = driven.steady_state(at)
        with at_key("tracked"):
            names = expand(tracked or list(at), [*driven.outputs, *driven.states], "output", driven.model)
            plant = driven.select(outputs=names)
            if len(plant.outputs) != len(plant.inputs):
                raise InputError(f"tracked needs one output for each of the inputs {listing(plant.inputs)}.")
        self._plant = plant
        self._x_steady = point.x
        self._u_steady = point.u
        _, self._y_steady = plant.evaluate(point.x, point.u)
        model = plant.linearize(point)
        self._u_min, self._u_max = bounds("u", u_min, u_max, plant.inputs)
        self._has_integral = q_integral is not None
        self._design(model, poles, q, r, q_integral)
        self._declare_ports(
            plant.units,
            feedthrough=[PortGroup(plant.states), PortGroup(plant.outputs, "_ref")],
            outputs=[PortGroup(plant.inputs)],
        )

    def _design(self, model: LinearModel, poles: Any, q: Any, r: Any, q_integral: Any) -> None:
        """Sets the gains G and Gz, and the prefilter V."""
        n_states, n_inputs = model.B.shape
        try:
            if poles is None:
                gains = _lqr_gain(model, q, r, q_integral)
            else:
                gains = placed_gain(model.A, model.B, _checked_poles(poles, n_states))
            # Each column is the shift of the steady x and u that moves one tracked output by one unit.
            system = np.block([[model.A, model.B], [model.C, model.D]])
            shifts = np.linalg.solve(system, np.eye(n_states + n_inputs)[:, n_states:])
        except InputError:
            raise
        except (np.linalg.LinAlgError, ValueError) as error:
            raise InputError(
                f"No gain was found ({error}). At this steady state the inputs may not reach every state, "
                "or may not hold the tracked outputs."
            ) from None
        self.gain = gains[:, :n_states]
        self._integral_gain = gains[:, n_states:] if self._has_integral else np.zeros((n_inputs, n_inputs))
        self._integral_gain_inverse = np.linalg.pinv(self._integral_gain)
        self.prefilter = shifts[n_states:] + self.gain @ shifts[:n_states]

    def _reset_law(self) -> None:
        self._integral = np.zeros(len(self._u_steady))
        self._u = self._u_steady

    def _output_law(self, t: Any, values: Any) -> Any:
        n_states = len(self._x_steady)
        feedback = self.gain @ (values[:n_states] - self._x_steady) + self._integral_gain @ self._integral
        feedforward = self.prefilter @ (values[n_states:] - self._y_steady)
        self._u = algebra.clip(self._u_steady - feedback + feedforward, self._u_min, self._u_max)
        return self._u

    def _update_law(self, t: Any, values: Any) -> None:
        if not self._has_integral:
            return
        n_states = len(self._x_steady)
        y = self._plant.internal.outputs_at(values[:n_states], self._u, t)
        increment = self._period * (y - values[n_states:])
        u_change = -self._integral_gain @ increment
        winds_up = algebra.where(u_change > 0, self._u >= self._u_max, self._u <= self._u_min)
        limited = -self._integral_gain_inverse @ algebra.where(winds_up, 0.0, u_change)
        self._integral = self._integral + algebra.where(algebra.any_of(winds_up), limited, increment)


def _require_one_design(poles: Any, q: Any, r: Any, q_integral: Any) -> None:
    is_placement = poles is not None and q is None and r is None and q_integral is None
    is_lqr = poles is None and q is not None and r is not None
    if not (is_placement or is_lqr):
        raise InputError("Give either poles, or the weights q and r, to which q_integral may be added.")


def _checked_poles(poles: Any, n_states: int) -> np.ndarray:
    problem = InputError(f"poles must be {n_states} numbers, with the complex ones in conjugate pairs.", ("poles",))
    try:
        values = np.array([complex(pole) for pole in poles])
    except (TypeError, ValueError):
        raise problem from None
    if len(values) != n_states or not np.isfinite(values).all() or np.iscomplexobj(np.poly(values)):
        raise problem
    return values


def _lqr_gain(model: LinearModel, q: Any, r: Any, q_integral: Any) -> np.ndarray:
    """G, or [G Gz] if the integrals have weights."""
    from scipy.linalg import block_diag, solve_continuous_are

    a = model.A
    b = model.B
    q = weights("q", q, model.states)
    r = weights("r", r, model.inputs)
    if q_integral is not None:
        n_states, n_inputs = b.shape
        a = np.hstack([np.vstack([a, model.C]), np.zeros((n_states + n_inputs, n_inputs))])
        b = np.vstack([b, model.D])
        q = block_diag(q, weights("q_integral", q_integral, model.outputs))
    return np.linalg.solve(r, b.T @ solve_continuous_are(a, b, q, r))
