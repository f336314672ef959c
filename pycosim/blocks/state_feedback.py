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
from pycosim.blocks.model_based import require_dynamics
from pycosim.blocks.ports import ModelPorts, PortGroup
from pycosim.blocks.settings import bounds, weights
from pycosim.blocks.traceable import Traceable
from pycosim.support.errors import InputError, at_key, listing


class StateFeedback(Traceable):
    """Linear state feedback around a steady state, designed by pole placement or as an LQR.

    The block linearises the model at the steady state x̄, ū, ȳ, and designs its gains there. Its inputs are the states
    x and the references r, which are named after the tracked outputs y with "_ref" added. Its outputs are the plant's
    inputs u::

        u = clip(ū - G (x - x̄) + V (r - ȳ) - Gz z, u_min, u_max)
        z' = y - r

    The prefilter V makes the linear model's y settle at r. The integral z is there only with `q_integral`. Give either
    `poles`, or `q` and `r`.

    Parameters
    ----------
    dynamics : Dynamics
        The model of the plant. The ports and the settings are in its units. A setting for several variables is one
        number for all, a list in their order, or a dict by name.
    at : dict of str to float, in the model's units
        The values that fix the steady state, such as {"h2": 0.15}: one state, input or output for each driven input.
    tracked : list of str, optional
        The outputs or states y that follow the references, one for each driven input. By default they are the keys of
        `at`.
    poles : list of complex or str, in 1/s, optional
        The continuous-time poles of the closed loop, one for each state. Complex ones come in conjugate pairs, and may
        be given as text, such as "-1+2j".
    q : float, array_like or dict, in 1 / (unit of the state)², optional
        The LQR's weights on the states. Give a whole matrix, or its diagonal as one number, a list or a dict. A weight
        that a dict leaves out is 0.
    r : float, array_like or dict, in 1 / (unit of the input)², optional
        The LQR's weights on the inputs, in the same forms.
    q_integral : float, array_like or dict, in 1 / (unit of y times s)², optional
        The LQR's weights on z, in the same forms. They add integral action, which removes the offset that a wrong model
        or a constant disturbance leaves. The integral does not drive an input further into a limit.
    inputs : list of str, optional
        The plant's inputs that the block drives. By default it drives all. The others keep their start values in the
        model.
    u_min : float, array_like or dict, in the units of the inputs, optional
        The lower limits of the inputs. By default there are none.
    u_max : float, array_like or dict, in the units of the inputs, optional
        The upper limits of the inputs. By default there are none.

    Attributes
    ----------
    gain : ndarray, in units of u per unit of the state
        The matrix G, with a row for each input. It may be assigned or edited, and V then stays as it is.
    prefilter : ndarray, in units of u per unit of y
        The matrix V, which may be assigned or edited too.

    Raises
    ------
    InputError
        If a name is not in the model, the settings mix the two designs, there is no such steady state, or no gain is
        found there.

    Notes
    -----
    The design is in continuous time, so the period must be short compared with the fastest pole of the loop.

    The block needs every state. Feed those that are not measured from an estimator, such as an `ExtendedKalmanFilter`.

    Examples
    --------
    The controller fills the second of two empty tanks to 0.15 m:

    >>> import pycosim
    >>> model = pycosim.Dynamics("Tanks.Systems.TwoTank")
    >>> controller = pycosim.blocks.StateFeedback(
    ...     model, at={"h2": 0.15}, poles=[-0.1, -0.2], u_min=0, u_max=12
    ... )
    >>> controller.gain.round(1).tolist()
    [[42.4, 19.0]]
    >>> system = pycosim.System()
    >>> plant = system.add("plant", pycosim.FMU(pycosim.build("Tanks.Systems.TwoTank")))
    >>> reference = system.add("reference", pycosim.blocks.Constant(0.15))
    >>> controller = system.add("controller", controller)
    >>> system.connect("plant.h1", "controller.h1")
    >>> system.connect("plant.h2", "controller.h2")
    >>> system.connect("reference.y", "controller.h2_ref")
    >>> system.connect("controller.u", "plant.u")
    >>> result = system.run(stop=200, step=1)
    >>> print(f"{result['plant.h2'][-1]:.3f} m")
    0.150 m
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
        feedthrough = [PortGroup(plant.states), PortGroup(plant.outputs, "_ref")]
        self._declare_ports(ModelPorts(plant.units, feedthrough, outputs=[PortGroup(plant.inputs)]))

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
