import numpy as np

import pycosim


class PI(pycosim.Block):
    """u = kp (e + integral of e / ti), between 0 and 10 V. The integral rests while u is on a limit."""

    inputs = ("setpoint", "level")
    outputs = ("u",)

    def __init__(self, kp: float, ti: float) -> None:
        self.kp, self.ti = kp, ti

    def reset(self, period: float, rng: np.random.Generator) -> None:
        self.period, self.integral = period, 0.0

    def output(self, t: float, setpoint: float, level: float) -> float:
        return min(max(self.kp * (setpoint - level + self.integral / self.ti), 0.0), 10.0)

    def update(self, t: float, setpoint: float, level: float) -> None:
        if 0 < self.output(t, setpoint, level) < 10:
            self.integral += self.period * (setpoint - level)
