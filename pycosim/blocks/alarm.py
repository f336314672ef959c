"""Fault detection from an observer's residual."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from pycosim.analysis import algebra
from pycosim.analysis.dynamics import Dynamics
from pycosim.analysis.numeric import Numeric
from pycosim.analysis.prediction import Predictor
from pycosim.blocks.estimator import BuiltInEstimator
from pycosim.blocks.ports import PortGroup
from pycosim.blocks.settings import vector
from pycosim.master.block import BlockTraits
from pycosim.support import checks


class _AlarmReading(NamedTuple):
    """What the alarm computed at the present instant."""

    output_error: np.ndarray  # y - ŷ
    residual: np.ndarray  # the smoothed output error
    is_raised: float  # 0 or 1


class ResidualAlarm(BuiltInEstimator):
    """Detects a fault, such as a leak, from measurements that drift away from the model.

    The block's inputs are the measurements y and the plant's inputs u, under their own names. It has an output for each
    residual, which is named after the measurement with "_residual" added. Its last output is `alarm`, which becomes 1
    and stays so once the size of a residual exceeds its threshold. The result has that time as
    `info["blocks"][name]["alarm_time"]`, which is None if there was no alarm.

    The model runs beside the plant, and its outputs are pulled towards the measurements by the smallest change of its
    states. With the period T, F the model's step over one period, and g the measurement and C its Jacobian::

        e[k] = y[k] - g(x[k], u)
        residual[k] = residual[k-1] + (e[k] - residual[k-1]) T / (T + smoothing)
        x[k+1] = F(x[k] + (1 - exp(-T / memory)) pinv(C) e[k], u)

    Parameters
    ----------
    dynamics : Dynamics
        The model of the plant without faults. The ports and the settings are in its units. A setting for several
        variables is one number for all, a list in their order, or a dict by name.
    measured : list of str
        The outputs or states that are measured.
    threshold : float, array_like or dict, in the units of the measurements
        The largest size of each residual that raises no alarm.
    memory : float, in s
        The time constant with which the model follows the measurements. A fault that adds d to a measured state's rate
        moves the residual by up to about d times `memory`. A longer one thus finds smaller faults, but is also more
        sensitive to errors of the model.
    smoothing : float, in s, default 0
        The time constant of the residual's low-pass filter, which keeps noise from raising the alarm.
    inputs : list of str, optional
        The plant's inputs that the block receives. By default it receives all. The others keep their start values in
        the model.
    x_start : float, array_like or dict, in the units of the states, optional
        The model's first state. By default it is the model's own initial state.
    substeps : int, optional
        The number of Runge-Kutta (RK4) steps with which the model is predicted over one period. By default the block
        chooses an accurate number as it runs, or an implicit method if the model is stiff.

    Raises
    ------
    InputError
        If a name is not in the model, or a setting has the wrong length or is out of range.

    Notes
    -----
    A wrong `x_start` gives a residual too, and can raise the alarm at the start.

    Examples
    --------
    A leak opens in the first of three tanks at 100 s. The block is not told of it, since S1 is not among its inputs.

    >>> import pycosim
    >>> model = pycosim.Dynamics("Tanks.Systems.ThreeTank")
    >>> watch = pycosim.blocks.ResidualAlarm(model, ["h1"], threshold=0.002, memory=30, inputs=["Q1"])
    >>> system = pycosim.System()
    >>> plant = system.add("plant", pycosim.FMU(pycosim.build("Tanks.Systems.ThreeTank")))
    >>> pump = system.add("pump", pycosim.blocks.Constant(5e-5))
    >>> leak = system.add("leak", pycosim.blocks.Step(time=100, after=5e-6))
    >>> watch = system.add("watch", watch)
    >>> system.connect("pump.y", "plant.Q1")
    >>> system.connect("leak.y", "plant.S1")
    >>> system.connect("pump.y", "watch.Q1")
    >>> system.connect("plant.h1", "watch.h1")
    >>> system.run(stop=200, step=2).info["blocks"]["watch"]["alarm_time"]
    104.0
    """

    __memory__ = ("_u", "_x", "_residual", "_alarm_time", "_current")
    __given__ = ("_period", "_share_corrected")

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
        super().__init__(dynamics, measured, inputs, x_start, x_min=None, x_max=None)
        plant = self._plant
        self._threshold = vector("threshold", threshold, plant.outputs, least=0)
        self._memory = checks.positive("memory", memory)
        self._smoothing = checks.number("smoothing", smoothing, least=0)
        x, u, no_parameters, t = plant.internal.symbols()
        _, y = plant.function()(x, u, no_parameters, t)
        self._output_jacobian = Numeric(ca.Function("output_jacobian", [x, u, t], [ca.jacobian(y, x)]), matrices=(0,))
        self._measures_states = set(plant.outputs) <= set(plant.states)
        self._predictor = Predictor(plant, (), substeps)
        self._declare_estimator_ports([PortGroup(plant.outputs, "_residual"), PortGroup(["alarm"])])

    def __traits__(self) -> BlockTraits:
        residual_ports = self.outputs[:-1]
        return replace(super().__traits__(), differences=residual_ports)

    def _can_be_traced(self) -> bool:
        return self._measures_states and super()._can_be_traced()  # otherwise it takes a pseudo-inverse

    def _reset_law(self) -> None:
        super()._reset_law()
        self._predictor.reset()
        self._share_corrected = -math.expm1(-self._period / self._memory)
        self._x = self._x_start
        self._residual = np.zeros(len(self._threshold))
        self._alarm_time = math.inf
        self._current = _AlarmReading(self._residual, self._residual, 0.0)

    def _correct(self, t: float, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        output_error = y - self._plant.internal.outputs_at(self._x, u, t)
        residual = self._residual + (output_error - self._residual) * self._period / (self._period + self._smoothing)
        is_exceeded = algebra.any_of(algebra.absolute(residual) > self._threshold)
        is_raised = algebra.where(self._alarm_time < math.inf, 1.0, is_exceeded)
        self._current = _AlarmReading(output_error, residual, is_raised)
        return algebra.joined([residual, is_raised])

    def _predict(self, t: float) -> None:
        current = self._current
        self._residual = current.residual
        earliest = algebra.where(t < self._alarm_time, t, self._alarm_time)
        self._alarm_time = algebra.where(current.is_raised, earliest, math.inf)
        (c,) = self._output_jacobian(self._x, self._u, t)
        c_inverse = c.T if self._measures_states else _scaled_pseudo_inverse(c)
        corrected = self._x + self._share_corrected * (c_inverse @ current.output_error)
        self._x, _ = self._predictor.predict(corrected, self._u, (), t, self._period)

    def summary(self) -> dict[str, Any]:
        alarm_time = float(self._remembered("_alarm_time"))
        summary: dict[str, Any] = {"alarm_time": alarm_time if math.isfinite(alarm_time) else None}
        if warnings := self._predictor.warnings():
            summary["warnings"] = warnings
        return summary


def _scaled_pseudo_inverse(matrix: np.ndarray) -> np.ndarray:
    """Each row is scaled first, so that no measurement is lost because of its unit."""
    row_norms = np.linalg.norm(matrix, axis=1)
    row_norms[row_norms == 0] = 1
    return np.linalg.pinv(matrix / row_norms[:, None]) / row_norms
