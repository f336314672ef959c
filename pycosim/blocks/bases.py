"""The base classes of users' own controllers and estimators.

They are plain blocks. They share their ports with the built-in blocks, but not the handling of settings or the
tracing, and no built-in block derives from them. Their private names are mangled, so a subclass may use any other.
"""

from __future__ import annotations

import abc
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pycosim.analysis.dynamics import Dynamics
from pycosim.blocks.model_based import for_own_states, measured_plant, model_summary, require_dynamics
from pycosim.blocks.ports import EstimatorPorts, ModelPorts, PortGroup
from pycosim.blocks.settings import vector
from pycosim.master.block import Block, BlockRole, BlockTraits
from pycosim.support.errors import InputError, at_key, listing


class ModelBased(Block, abc.ABC):
    """The base class for a controller of your own, whose ports are named after the variables of a model.

    The block has the ports of a `StateFeedback`. Its inputs are the states x and the references r, which are named
    after the tracked outputs with "_ref" added. Its outputs are the plant's inputs u. The ports have the model's
    units, and the elements h[1], h[2], ... of an array form one vector port h.

    A subclass calls this constructor from its own, and defines `control`. If it has a state, such as an integral, it
    also defines `advance`, and sets the state's first value in `reset`. Both methods get flat NumPy arrays. At each
    instant, with the period dt::

        u = control(t, x, r)
        advance(t, x, r, dt)

    Parameters
    ----------
    dynamics : Dynamics
        The model of the plant.
    tracked : list of str, optional
        The outputs or states that have a reference. By default there are none, and r is empty.
    inputs : list of str, optional
        The plant's inputs that the block drives. By default it drives all. The others keep their start values in the
        model.

    Attributes
    ----------
    dynamics : Dynamics
        The model with only the driven inputs, and with the tracked variables as its outputs. Its `states`, `outputs`
        and `inputs` give the order of x, r and u.

    Raises
    ------
    InputError
        If a name is not in the model.
    TypeError
        If the subclass does not define `control`.

    See Also
    --------
    Estimator : The base class for an observer or a filter.
    pycosim.Block : The base class for a block with any ports.

    Notes
    -----
    A subclass that defines `reset` must call `super().reset(period, rng)`. The attributes that a subclass adds are
    saved and restored with a simulation's state, like those of any `Block`.

    The built-in controllers are not subclasses of this class.

    Examples
    --------
    A static state feedback around the steady state that belongs to the reference:

    >>> import numpy as np
    >>> import pycosim
    >>> class LevelControl(pycosim.blocks.ModelBased):
    ...     def __init__(self, dynamics, gain):
    ...         super().__init__(dynamics, tracked=["h2"])
    ...         self.gain = np.array(gain)
    ...
    ...     def control(self, t, x, r):
    ...         target = self.dynamics.steady_state({"h2": r[0]})
    ...         return np.clip(target.u - self.gain @ (x - target.x), 0, 12)
    >>> model = pycosim.Dynamics("Tanks.Systems.TwoTank")
    >>> system = pycosim.System()
    >>> plant = system.add("plant", pycosim.FMU(pycosim.build("Tanks.Systems.TwoTank")))
    >>> reference = system.add("reference", pycosim.blocks.Constant(0.15))
    >>> controller = system.add("controller", LevelControl(model, gain=[[20, 40]]))
    >>> controller.inputs, controller.outputs
    (('h1', 'h2', 'h2_ref'), ('u',))
    >>> system.connect("plant.h1", "controller.h1")
    >>> system.connect("plant.h2", "controller.h2")
    >>> system.connect("reference.y", "controller.h2_ref")
    >>> system.connect("controller.u", "plant.u")
    >>> result = system.run(stop=200, step=1)
    >>> print(f"{result['plant.h2'][-1]:.3f} m")
    0.150 m
    """

    __period: float | None = None

    def __init__(self, dynamics: Dynamics, *, tracked: Sequence[str] = (), inputs: Sequence[str] | None = None) -> None:
        plant = require_dynamics(dynamics)
        with at_key("tracked"):
            plant = plant.select(outputs=tracked)
        with at_key("inputs"):
            plant = plant.select(inputs)
        self.dynamics = plant
        self.__plant = plant
        feedthrough = [PortGroup(plant.states), PortGroup(plant.outputs, "_ref")]
        self.__ports = ModelPorts(plant.units, feedthrough, outputs=[PortGroup(plant.inputs)])
        self.__ports.declare_on(self)

    @abc.abstractmethod
    def control(self, t: float, x: np.ndarray, r: np.ndarray) -> ArrayLike:
        """Computes the plant's inputs at an instant. Every subclass defines it.

        It may be called more than once for an instant, so it must not change anything that it reads.

        Parameters
        ----------
        t : float, in s
            The time.
        x : ndarray, in the units of the states
            The states, in the order of `dynamics.states`.
        r : ndarray, in the units of the tracked outputs
            The references, in the order of `tracked`.

        Returns
        -------
        array_like, in the units of the plant's inputs
            A value for each of `dynamics.inputs`.
        """

    def advance(self, t: float, x: np.ndarray, r: np.ndarray, dt: float) -> None:
        """Moves the controller's own state on to the next instant. By default it does nothing.

        It is called once for each instant, after the last call of `control`.

        Parameters
        ----------
        t : float, in s
            The time.
        x : ndarray, in the units of the states
            The states at `t`.
        r : ndarray, in the units of the tracked outputs
            The references at `t`.
        dt : float, in s
            The block's period.
        """

    def reset(self, period: float, rng: np.random.Generator) -> None:
        """Prepares a run. A subclass that defines it calls `super().reset(period, rng)`."""
        _require_constructed(self)
        self.__period = period

    def output(self, t: float, *ports: Any) -> Any:
        """Calls `control` with the ports' values. A subclass need not define it."""
        u = self.control(t, *self.__states_and_references(ports))
        return self.__ports.as_outputs(_returned_vector(self, "control", u, self.__plant.inputs))

    def update(self, t: float, *ports: Any) -> None:
        """Calls `advance` with the ports' values. A subclass need not define it."""
        x, r = self.__states_and_references(ports)
        self.advance(t, x, r, _period_from_reset(self, self.__period))

    def summary(self) -> dict[str, Any]:
        """Returns the warnings about the model, such as that it approximates a delay. A subclass may add figures."""
        return model_summary(self.__plant)

    def __states_and_references(self, ports: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
        values = self.__ports.flatten(ports)
        n_states = len(self.__plant.states)
        return values[:n_states], values[n_states:]

    def __traits__(self) -> BlockTraits:
        return BlockTraits(BlockRole.CONTROLLER)


class Estimator(Block, abc.ABC):
    """The base class for an observer or a filter of your own, whose ports are named after the variables of a model.

    The block has the ports of an `ExtendedKalmanFilter`. Its inputs are the measurements y and the plant's inputs u,
    under their own names. Its outputs are the estimates, which are named after the states with "_hat" added. The ports
    have the model's units, and the elements h[1], h[2], ... of an array form one vector port h.

    A subclass calls this constructor from its own, and defines `correct` and `predict`, which get and return flat
    NumPy arrays. This class keeps the estimate between the calls. With the period dt and x⁻[0] = x_start::

        x̂[k] = correct(t, x⁻[k], y[k], u[k-1])
        x⁻[k+1] = predict(t, x̂[k], u[k], dt)

    The output x̂[k] does not depend on u[k], so a loop through a controller is not algebraic. The exception is an input
    that acts directly on a measurement: `correct` gets its present value.

    Parameters
    ----------
    dynamics : Dynamics
        The model of the plant.
    measured : list of str
        The outputs or states that are measured.
    inputs : list of str, optional
        The plant's inputs that the block receives. By default it receives all. The others keep their start values in
        the model.
    x_start : float, array_like or dict, in the units of the states, optional
        The estimate before the first measurement: one number for all states, a list, or a dict by name. By default it
        is the model's initial state.

    Attributes
    ----------
    dynamics : Dynamics
        The model with only the received inputs, and with the measurements as its outputs. Its `states`, `outputs` and
        `inputs` give the order of x, y and u.

    Raises
    ------
    InputError
        If a name is not in the model, or `x_start` has the wrong length.
    TypeError
        If the subclass does not define both `correct` and `predict`.

    See Also
    --------
    ModelBased : The base class for a controller.
    pycosim.Block : The base class for a block with any ports.

    Notes
    -----
    A subclass with more state, such as a covariance, sets its first value in `reset`, and calls
    `super().reset(period, rng)` there. The attributes that a subclass adds are saved and restored with a simulation's
    state, like those of any `Block`.

    The built-in estimators are not subclasses of this class.

    Examples
    --------
    An observer with a constant gain, which predicts by Euler's method. It finds the level h1 from h2 alone.

    >>> import numpy as np
    >>> import pycosim
    >>> class ConstantGainObserver(pycosim.blocks.Estimator):
    ...     def __init__(self, dynamics, measured, gain, x_start=None):
    ...         super().__init__(dynamics, measured, x_start=x_start)
    ...         self.gain = np.array(gain)
    ...
    ...     def correct(self, t, x, y, u):
    ...         _, expected = self.dynamics.evaluate(x, u, t)
    ...         return x + self.gain @ (y - expected)
    ...
    ...     def predict(self, t, x, u, dt):
    ...         rates, _ = self.dynamics.evaluate(x, u, t)
    ...         return x + dt * rates
    >>> model = pycosim.Dynamics("Tanks.Systems.TwoTank")
    >>> observer = ConstantGainObserver(model, ["h2"], gain=[[0.5], [0.3]], x_start=[0.2, 0.1])
    >>> system = pycosim.System()
    >>> plant = system.add("plant", pycosim.FMU(pycosim.build("Tanks.Systems.TwoTank")))
    >>> pump = system.add("pump", pycosim.blocks.Constant(3))
    >>> observer = system.add("observer", observer)
    >>> system.connect("pump.y", "plant.u")
    >>> system.connect("pump.y", "observer.u")
    >>> system.connect("plant.h2", "observer.h2")
    >>> result = system.run(stop=200, step=1)
    >>> print(f"{result['observer.h1_hat'][-1]:.3f} m, truly {result['plant.h1'][-1]:.3f} m")
    0.243 m, truly 0.243 m
    """

    __period: float | None = None

    def __init__(
        self,
        dynamics: Dynamics,
        measured: Sequence[str],
        *,
        inputs: Sequence[str] | None = None,
        x_start: ArrayLike | Mapping[str, float] | None = None,
    ) -> None:
        plant = measured_plant(dynamics, measured, inputs)
        self.dynamics = plant
        self.__plant = plant
        start = plant.start
        self.__x_start = vector("x_start", for_own_states(plant, x_start, plant.states), plant.states, start.x)
        self.__u_start = start.u
        self.__ports = EstimatorPorts(plant, outputs=[PortGroup(plant.states, "_hat")])
        self.__ports.declare_on(self)

    @abc.abstractmethod
    def correct(self, t: float, x: np.ndarray, y: np.ndarray, u: np.ndarray) -> ArrayLike:
        """Corrects the prediction with the measurement of an instant. Every subclass defines it.

        It may be called more than once for an instant, so it must not change an attribute that it reads. It may store
        results for `predict`, such as the corrected covariance.

        Parameters
        ----------
        t : float, in s
            The time.
        x : ndarray, in the units of the states
            What `predict` returned at the instant before, or `x_start` at the first instant.
        y : ndarray, in the units of the measurements
            The measurements at `t`, in the order of `measured`.
        u : ndarray, in the units of the plant's inputs
            The inputs over the period that ends at `t`, or their start values at the first instant. An input that
            acts directly on a measurement has its value at `t` instead.

        Returns
        -------
        array_like, in the units of the states
            The estimate at `t`, with a value for each of `dynamics.states`. It is the block's output.
        """

    @abc.abstractmethod
    def predict(self, t: float, x: np.ndarray, u: np.ndarray, dt: float) -> ArrayLike:
        """Predicts the states at the next instant. Every subclass defines it.

        It is called once for each instant, after the last call of `correct`, and it may change any attribute.

        Parameters
        ----------
        t : float, in s
            The time.
        x : ndarray, in the units of the states
            The estimate at `t`, as `correct` returned it.
        u : ndarray, in the units of the plant's inputs
            The inputs at `t`, in the order of `dynamics.inputs`.
        dt : float, in s
            The block's period.

        Returns
        -------
        array_like, in the units of the states
            The prediction for `t + dt`, with a value for each of `dynamics.states`.
        """

    def reset(self, period: float, rng: np.random.Generator) -> None:
        """Returns to `x_start` before a run. A subclass that defines it calls `super().reset(period, rng)`."""
        _require_constructed(self)
        self.__period = period
        self.__prediction = self.__x_start
        self.__estimate = self.__x_start
        self.__u = self.__u_start

    def output(self, t: float, *ports: Any) -> Any:
        """Calls `correct` with the ports' values. A subclass need not define it."""
        _period_from_reset(self, self.__period)
        # The subclass gets copies, since it may well compute in place.
        y, u = self.__ports.for_correction(self.__ports.flatten(ports), self.__u.copy())
        estimate = self.correct(t, self.__prediction.copy(), y, u)
        self.__estimate = _returned_vector(self, "correct", estimate, self.__plant.states)
        return self.__ports.as_outputs(self.__estimate)

    def update(self, t: float, *ports: Any) -> None:
        """Calls `predict` with the ports' values. A subclass need not define it."""
        self.__u = self.__ports.for_prediction(self.__ports.flatten(ports))
        prediction = self.predict(t, self.__estimate.copy(), self.__u.copy(), _period_from_reset(self, self.__period))
        self.__prediction = _returned_vector(self, "predict", prediction, self.__plant.states)

    def summary(self) -> dict[str, Any]:
        """Returns the warnings about the model, such as that it approximates a delay. A subclass may add figures."""
        return model_summary(self.__plant)

    def __traits__(self) -> BlockTraits:
        return BlockTraits(BlockRole.OBSERVER)


def _require_constructed(block: Block) -> None:
    if not hasattr(block, "dynamics"):
        raise InputError(f"{type(block).__name__} has no model. Call super().__init__(dynamics, ...) in its __init__.")


def _period_from_reset(block: Block, period: float | None) -> float:
    if period is None:
        name = type(block).__name__
        raise InputError(f"{name} has not been reset. If it defines reset(), call super().reset(period, rng) there.")
    return period


def _returned_vector(block: Block, method: str, value: Any, names: Sequence[str]) -> np.ndarray:
    """Checks what a subclass's method has returned, and copies it into a flat array. A column is accepted too."""
    try:
        values = None if value is None else np.array(value, dtype=float).ravel()
    except (TypeError, ValueError):
        values = None
    if values is None or len(values) != len(names):
        raise InputError(
            f"{type(block).__name__}.{method}() must return a number for each of {listing(names)}, "
            f"but returned {value!r:.80}."
        )
    return values
