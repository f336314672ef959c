"""The PID controller."""

from __future__ import annotations

import math

import numpy as np

from pycosim.blocks.settings import require_ordered
from pycosim.master.block import Block
from pycosim.support import checks


class PID(Block):
    """With the error e = setpoint - measurement, the period T, and I[0] = D[0] = 0:

        I[k] = I[k-1] + T (e[k] + e[k-1]) / 2
        D[k] = (tf D[k-1] + e[k] - e[k-1]) / (tf + T)
        u[k] = clip(bias + kp (e[k] + I[k] / ti + td D[k]), u_min, u_max)

    The integral rests while the previous output lies on a limit, as in PyMoskito's tank system.
    With a tracking time `tt` it instead never rests, and is pulled back by the part of the output
    that was clipped (back-calculation; Åström and Hägglund).

    kp is in units of u for each unit of e. ti, td, tf and tt are in seconds; no ti means no integral.
    """

    inputs = ("setpoint", "measurement")
    outputs = ("u",)
    units = {"setpoint": "=measurement"}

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
    ) -> None:
        self._kp, self._bias = checks.number("kp", kp), checks.number("bias", bias)
        self._ti = checks.positive("ti", ti, infinite=True)
        self._td, self._tf = checks.number("td", td, least=0), checks.number("tf", tf, least=0)
        self._low, self._high = (
            checks.number("u_min", u_min, infinite=True),
            checks.number("u_max", u_max, infinite=True),
        )
        self._tt = None if tt is None else checks.positive("tt", tt)
        require_ordered("u", self._low, self._high)

    def reset(self, period: float, rng: np.random.Generator) -> None:
        self._period = period
        self._past: tuple[float, float, float, float, float] | None = None

    def output(self, t: float, setpoint: float, measurement: float) -> float:
        error, integral, slope = setpoint - measurement, 0.0, 0.0  # the integral is kept in units of u
        if self._past:
            period = self._period
            last_error, integral, slope, wanted, u = self._past
            if self._tt:
                integral += period / self._tt * (u - wanted) * (self._ti < math.inf)
            if self._tt or self._low < u < self._high:
                integral += self._kp / self._ti * period * (error + last_error) / 2
            slope = (self._tf * slope + error - last_error) / (self._tf + period)
        wanted = self._bias + self._kp * (error + self._td * slope) + integral
        u = self._low if wanted < self._low else self._high if wanted > self._high else wanted
        self._present = (error, integral, slope, wanted, u)
        return u

    def update(self, t: float, setpoint: float, measurement: float) -> None:
        self._past = self._present
