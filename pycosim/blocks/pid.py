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

# The error, the integral in units of u, the error's slope, the output before clipping, and the output.
_Instant = tuple[float, float, float, float, float]


@dataclass(slots=True)
class _Memory:
    past: _Instant | None = None
    present: _Instant | None = None


class PID(BuiltIn):
    """With the error e = setpoint - measurement, the period T, and I[0] = D[0] = 0:

        I[k] = I[k-1] + T (e[k] + e[k-1]) / 2
        D[k] = (tf D[k-1] + e[k] - e[k-1]) / (tf + T)
        u[k] = clip(bias + kp (e[k] + I[k] / ti + td D[k]), u_min, u_max)

    The integral rests while the previous output lies on a limit and the error would drive it further in.
    With anti_windup = "rest_on_limit" it rests on a limit whatever the error, as in PyMoskito's tank system;
    the output can then stay there for ever. With a tracking time `tt` it never rests, and is pulled back by
    the part of the output that was clipped (back-calculation; Åström and Hägglund).

    kp is in units of u for each unit of e. ti, td, tf and tt are in seconds; no ti means no integral.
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
        self._low = checks.number("u_min", u_min, infinite=True)
        self._high = checks.number("u_max", u_max, infinite=True)
        self._tt = None if tt is None else checks.positive("tt", tt)
        rule = checks.choice("anti_windup", anti_windup, ("conditional", "rest_on_limit"))
        self._leaves_limits = rule == "conditional"
        if self._tt and not self._leaves_limits:
            raise InputError("anti_windup has no effect beside tt. Remove one of them.", ("anti_windup",))
        require_ordered("u", self._low, self._high)

    def reset(self, period: float, rng: np.random.Generator) -> None:
        self._period = period
        self._memory = _Memory()

    def output(self, t: float, setpoint: float, measurement: float) -> float:
        error = setpoint - measurement
        integral = slope = 0.0
        memory = self._memory
        if memory.past:
            period = self._period
            last_error, integral, slope, wanted, u = memory.past
            growth = self._kp / self._ti * period * (error + last_error) / 2
            if self._tt and self._ti < math.inf:
                integral += period / self._tt * (u - wanted)
            has_room = u < self._high if growth > 0 else u > self._low
            if self._tt or self._low < u < self._high or (has_room and self._leaves_limits):
                integral += growth
            slope = (self._tf * slope + error - last_error) / (self._tf + period)
        wanted = self._bias + self._kp * (error + self._td * slope) + integral
        u = self._low if wanted < self._low else self._high if wanted > self._high else wanted
        memory.present = (error, integral, slope, wanted, u)
        return u

    def update(self, t: float, setpoint: float, measurement: float) -> None:
        self._memory.past = self._memory.present
