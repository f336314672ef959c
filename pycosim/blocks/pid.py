"""The PID controller."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pycosim.blocks.builtin import BuiltIn
from pycosim.blocks.settings import require_ordered
from pycosim.master.block import BlockRole
from pycosim.support import checks
from pycosim.support.errors import InputError


@dataclass(slots=True)
class _PidTerms:
    """What the controller computed at one instant. It is changed in place, which is faster than making a new one."""

    is_computed: bool = False
    error: float = 0.0
    integral: float = 0.0  # in the unit of u
    derivative: float = 0.0  # the filtered slope of the error
    unclipped: float = 0.0
    u: float = 0.0


class PID(BuiltIn):
    """A discrete PID controller with limits and anti-windup, from `setpoint` and `measurement` to `u`.

    With the error e = setpoint - measurement, the period T, and I[0] = D[0] = 0::

        I[k] = I[k-1] + T (e[k] + e[k-1]) / 2
        D[k] = (tf D[k-1] + e[k] - e[k-1]) / (tf + T)
        u[k] = clip(bias + kp (e[k] + I[k] / ti + td D[k]), u_min, u_max)

    Parameters
    ----------
    kp
        The gain, in units of u for each unit of e.
    ti
        The integral time, in seconds. By default there is no integral.
    td
        The derivative time, in seconds.
    u_min, u_max
        The limits of the output, in its unit.
    bias
        A constant added to the output, in its unit.
    tf
        The time constant of the derivative's filter, in seconds.
    tt
        The tracking time, in seconds. With it the integral never stops. Instead it is pulled back by the part of the
        output that was clipped (back-calculation; Åström and Hägglund).
    anti_windup
        With "conditional", the integral stops while the previous output lies on a limit and the error would drive it
        further in. With "rest_on_limit", it stops on a limit whatever the error, as in PyMoskito's tank system.

    Raises
    ------
    InputError
        If a setting is out of range, or `tt` is given together with "rest_on_limit".

    Notes
    -----
    With "rest_on_limit" the output can stay on a limit for ever.

    Examples
    --------
    >>> from pycosim.blocks import PID
    >>> pid = PID(kp=2, ti=10, u_max=5)
    >>> pid.reset(period=0.1, rng=None)
    >>> pid.output(0.0, setpoint=1.0, measurement=0.25)
    1.5
    """

    inputs = ("setpoint", "measurement")
    outputs = ("u",)
    units = {"setpoint": "=measurement"}
    __role__ = BlockRole.CONTROLLER
    __changes_during_run__ = True
    __other_forms__ = {"ki": "ti = kp / ki", "kd": "td = kd / kp"}

    def __init__(
        self,
        kp: float,
        ti: float = math.inf,
        td: float = 0.0,
        u_min: float = -math.inf,
        u_max: float = math.inf,
        bias: float = 0.0,
        tf: float = 0.0,
        tt: float | None = None,
        anti_windup: str = "conditional",
    ) -> None:
        self._kp = checks.number("kp", kp)
        self._bias = checks.number("bias", bias)
        self._ti = checks.positive("ti", ti, infinite=True)
        self._td = checks.number("td", td, least=0)
        self._tf = checks.number("tf", tf, least=0)
        self._u_min = checks.number("u_min", u_min, infinite=True)
        self._u_max = checks.number("u_max", u_max, infinite=True)
        self._tt = None if tt is None else checks.positive("tt", tt)
        rule = checks.choice("anti_windup", anti_windup, ("conditional", "rest_on_limit"))
        self._is_conditional = rule == "conditional"
        if self._tt and not self._is_conditional:
            raise InputError("anti_windup has no effect beside tt. Remove one of them.", ("anti_windup",))
        require_ordered("u", self._u_min, self._u_max)
        self._ki = self._kp / self._ti

    def reset(self, period: float, rng: np.random.Generator) -> None:
        self._period = period
        self._previous = _PidTerms()
        self._current = _PidTerms()

    def output(self, t: float, setpoint: float, measurement: float) -> float:
        # This runs at every step, so it makes no calls.
        error = setpoint - measurement
        previous = self._previous
        if previous.is_computed:
            period = self._period
            integral = previous.integral
            increment = self._ki * period * (error + previous.error) / 2
            if self._tt:
                if self._ti < math.inf:
                    integral += period / self._tt * (previous.u - previous.unclipped)
                integral += increment
            elif self._u_min < previous.u < self._u_max:
                integral += increment
            elif self._is_conditional:
                leaves_limit = previous.u < self._u_max if increment > 0 else previous.u > self._u_min
                if leaves_limit:
                    integral += increment
            derivative = (self._tf * previous.derivative + error - previous.error) / (self._tf + period)
        else:
            integral = 0.0
            derivative = 0.0

        unclipped = self._bias + self._kp * (error + self._td * derivative) + integral
        if unclipped < self._u_min:
            u = self._u_min
        elif unclipped > self._u_max:
            u = self._u_max
        else:
            u = unclipped

        current = self._current
        current.is_computed = True
        current.error = error
        current.integral = integral
        current.derivative = derivative
        current.unclipped = unclipped
        current.u = u
        return u

    def update(self, t: float, setpoint: float, measurement: float) -> None:
        previous = self._previous
        current = self._current
        previous.is_computed = current.is_computed
        previous.error = current.error
        previous.integral = current.integral
        previous.derivative = current.derivative
        previous.unclipped = current.unclipped
        previous.u = current.u
