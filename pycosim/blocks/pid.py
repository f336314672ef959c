"""The PID controller."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pycosim.blocks.builtin import BuiltIn
from pycosim.blocks.settings import require_ordered
from pycosim.master.block import BlockRole
from pycosim.support import checks
from pycosim.support.errors import InputError

_FROM_INPUT = "input"  # As the value of a setting of the manual mode, it makes that setting an input.


@dataclass(slots=True)
class _PidTerms:
    """What the controller computed at one instant. It is changed in place, which is faster than making a new one."""

    is_computed: bool = False
    error: float = 0.0
    measurement: float = 0.0
    integral: float = 0.0  # in the unit of u
    derivative: float = 0.0  # the filtered slope of the weighted error
    unclipped: float = 0.0
    u: float = 0.0


class PID(BuiltIn):
    """A discrete PID controller with output limits, anti-windup and a manual mode.

    Its inputs are `setpoint` and `measurement`, and its output is `u`. All are single numbers, and the setpoint is
    converted to the measurement's unit. With the period T, and I[0] = D[0] = 0::

        e = setpoint - measurement
        p = wp setpoint - measurement
        d = wd setpoint - measurement
        I[k] = I[k-1] + ki T (e[k] + e[k-1]) / 2
        D[k] = (tf D[k-1] + d[k] - d[k-1]) / (tf + T)
        u[k] = clip(bias + kp p[k] + I[k] + kd D[k], u_min, u_max)

    Give either `ki` or `ti` = kp / ki, and either `kd` or `td` = kd / kp. With `ki` or `kd`, the other of the pair
    reads as None. Assigning one of a pair replaces the other. The settings can change during a run, and I and D are
    then kept.

    Parameters
    ----------
    kp : float, in units of u per unit of the error
        The proportional gain. It is negative for a plant whose measurement falls when u rises.
    ti : float, in s, default inf
        The integral time. With inf there is no integral, unless `ki` is given.
    td : float, in s, default 0
        The derivative time.
    u_min : float, in the unit of u, default -inf
        The lower limit of the output.
    u_max : float, in the unit of u, default inf
        The upper limit of the output.
    bias : float, in the unit of u, default 0
        A constant that is added to the output, such as the plant's input at its operating point.
    tf : float, in s, default 0
        The time constant of the derivative's low-pass filter. The common filter factor N gives tf = td / N.
    tt : float, in s, optional
        The tracking time, which selects anti-windup by back-calculation (Åström and Hägglund). The integral then never
        stops. Instead, T / tt times the amount by which the previous output was clipped is taken from I.
    anti_windup : {"conditional", "rest_on_limit"}, default "conditional"
        The rule that applies without `tt`. With "conditional", the integral stops while the previous output lies on a
        limit and the error would drive it further in. With "rest_on_limit", it stops on a limit whatever the error, as
        in PyMoskito's tank system.
    ki : float, in the unit of kp per s, optional
        The integral gain, in the place of `ti`. Unlike `ti`, it also acts if kp is 0.
    kd : float, in the unit of kp times s, optional
        The derivative gain, in the place of `td`.
    wp : float, no unit, default 1
        The setpoint's weight in the proportional part, also known as b. A value below 1 softens the response to a step
        of the setpoint, and leaves the response to a disturbance as it is.
    wd : float, no unit, default 1
        The setpoint's weight in the derivative part, also known as c. With 0 the derivative is that of the measurement,
        so a step of the setpoint gives no kick.
    manual : bool or "input", default False
        While it is true, the output is `u_manual`. I then takes the value with which the law above gives that output,
        so the return to automatic control is bumpless. With "input", the block has an input `manual`, which is true
        unless it is 0.
    u_manual : float or "input", in the unit of u, optional
        The output in manual mode, to which the limits apply. By default the last output is held, which at the start is
        `bias`. With "input", the block has an input `u_manual`.

    Raises
    ------
    InputError
        If a setting is out of range, both forms of a gain are given, or `tt` is given with "rest_on_limit".

    Notes
    -----
    By default the derivative is not filtered, so it amplifies the measurement's noise. Give `tf` with `td` or `kd`.

    With "rest_on_limit" the output can stay on a limit for ever.

    A controller with no integral keeps the I that the manual mode has left, as a constant beside `bias`.

    Examples
    --------
    A PI controller brings the plant 2 / (5 s + 1) to the setpoint 1. Its output starts on the upper limit.

    >>> import pycosim
    >>> system = pycosim.System()
    >>> reference = system.add("reference", pycosim.blocks.Constant(1))
    >>> pid = system.add("pid", pycosim.blocks.PID(kp=2, ti=5, u_min=0, u_max=1.5))
    >>> plant = system.add("plant", pycosim.blocks.TransferFunction([2], [5, 1]))
    >>> system.connect("reference.y", "pid.setpoint")
    >>> system.connect("plant.y", "pid.measurement")
    >>> system.connect("pid.u", "plant.u")
    >>> result = system.run(stop=40, step=0.1)
    >>> print(f"u goes from {result['pid.u'][0]:.2f} to {result['pid.u'][-1]:.2f}")
    u goes from 1.50 to 0.50
    >>> print(f"y ends at {result['plant.y'][-1]:.3f}")
    y ends at 1.000
    """

    inputs: tuple[str, ...] = ("setpoint", "measurement")
    outputs = ("u",)
    units = {"setpoint": "=measurement"}
    __role__ = BlockRole.CONTROLLER
    __changes_during_run__ = True
    __alternatives__ = (("ti", "ki"), ("td", "kd"))
    __other_forms__ = {"b": "wp", "c": "wd", "n": "tf, the time constant of the derivative's filter"}
    __inputs_on_request__ = ("manual", "u_manual")
    __manual_inputs__: tuple[str, ...] = ()

    def __init__(
        self,
        kp: float,
        ti: float | None = math.inf,
        td: float | None = 0.0,
        u_min: float = -math.inf,
        u_max: float = math.inf,
        bias: float = 0.0,
        tf: float = 0.0,
        tt: float | None = None,
        anti_windup: str = "conditional",
        *,
        ki: float | None = None,
        kd: float | None = None,
        wp: float = 1.0,
        wd: float = 1.0,
        manual: bool | str = False,
        u_manual: float | str | None = None,
    ) -> None:
        self._kp = checks.number("kp", kp)
        self._bias = checks.number("bias", bias)
        self._ti = math.inf if ti is None else checks.positive("ti", ti, infinite=True)
        self._td = 0.0 if td is None else checks.number("td", td, least=0)
        self._tf = checks.number("tf", tf, least=0)
        self._u_min = checks.number("u_min", u_min, infinite=True)
        self._u_max = checks.number("u_max", u_max, infinite=True)
        self._tt = None if tt is None else checks.positive("tt", tt)
        rule = checks.choice("anti_windup", anti_windup, ("conditional", "rest_on_limit"))
        self._is_conditional = rule == "conditional"
        if self._tt and not self._is_conditional:
            raise InputError("anti_windup has no effect beside tt. Remove one of them.", ("anti_windup",))
        require_ordered("u", self._u_min, self._u_max)
        if ki is not None and self._ti < math.inf:
            raise InputError("ki and ti both set the integral, as ki = kp / ti. Remove one, or give ti = inf.", ("ki",))
        if kd is not None and self._td:
            raise InputError("kd and td both set the derivative, as kd = kp td. Remove one, or give td = 0.", ("kd",))
        self._ki = self._kp / self._ti if ki is None else checks.number("ki", ki)
        # These names are mangled, because users' subclasses may well have a _kd or a _manual of their own.
        self.__kd = 0.0 if kd is None else checks.number("kd", kd)
        self.__has_integral = self._ti < math.inf or self._ki != 0
        self.__wp = checks.number("wp", wp)
        self.__wd = checks.number("wd", wd)
        self.__set_up_manual_mode(manual, u_manual)

    def __set_up_manual_mode(self, manual: Any, u_manual: Any) -> None:
        """The inputs exist only on request, so that other controllers keep their ports and their result's columns."""
        given = {"manual": manual, "u_manual": u_manual}
        ports = tuple(name for name, value in given.items() if isinstance(value, str) and value == _FROM_INPUT)
        if "manual" not in ports and not (np.isscalar(manual) and manual in (0, 1)):
            raise InputError(f'manual is {manual!r}, but must be true, false or "input".', ("manual",))
        if "u_manual" not in ports and isinstance(u_manual, str):
            raise InputError(f'u_manual is {u_manual!r}, but must be a number or "input".', ("u_manual",))
        self.__is_manual = "manual" not in ports and bool(manual)
        self.__u_manual = None if u_manual is None or "u_manual" in ports else checks.number("u_manual", u_manual)
        if ports != self.__manual_inputs__:
            others = (port for port in self.inputs if port not in self.__manual_inputs__)
            self.inputs = (*others, *ports)
            self.__manual_inputs__ = ports

    def reset(self, period: float, rng: np.random.Generator) -> None:
        self._period = period
        self._previous = _PidTerms()
        self._current = _PidTerms()

    def output(
        self, t: float, setpoint: float, measurement: float, *, manual: float = False, u_manual: float | None = None
    ) -> float:
        # This runs at every step, so it makes no calls.
        error = setpoint - measurement
        previous = self._previous
        if previous.is_computed:
            period = self._period
            integral = previous.integral
            increment = self._ki * period * (error + previous.error) / 2
            if self._tt:
                if self.__has_integral:
                    integral += period / self._tt * (previous.u - previous.unclipped)
                integral += increment
            elif self._u_min < previous.u < self._u_max:
                integral += increment
            elif self._is_conditional:
                leaves_limit = previous.u < self._u_max if increment > 0 else previous.u > self._u_min
                if leaves_limit:
                    integral += increment
            if self.__wd == 1.0:
                derivative = (self._tf * previous.derivative + error - previous.error) / (self._tf + period)
            else:
                change = self.__wd * (error - previous.error) - (1.0 - self.__wd) * (measurement - previous.measurement)
                derivative = (self._tf * previous.derivative + change) / (self._tf + period)
        else:
            integral = 0.0
            derivative = 0.0

        proportional = self.__wp * setpoint - measurement
        direct = self._bias + self._kp * (proportional + self._td * derivative) + self.__kd * derivative
        unclipped = direct + integral
        if manual or self.__is_manual:
            u = unclipped = self.__manual_output(u_manual)
            integral = u - direct
        elif unclipped < self._u_min:
            u = self._u_min
        elif unclipped > self._u_max:
            u = self._u_max
        else:
            u = unclipped

        current = self._current
        current.is_computed = True
        current.error = error
        current.measurement = measurement
        current.integral = integral
        current.derivative = derivative
        current.unclipped = unclipped
        current.u = u
        return u

    def __manual_output(self, from_input: float | None) -> float:
        u = self.__u_manual if from_input is None else from_input
        if u is None:
            u = self._previous.u if self._previous.is_computed else self._bias
        return min(max(u, self._u_min), self._u_max)

    def update(
        self, t: float, setpoint: float, measurement: float, manual: float = False, u_manual: float | None = None
    ) -> None:
        previous = self._previous
        current = self._current
        previous.is_computed = current.is_computed
        previous.error = current.error
        previous.measurement = current.measurement
        previous.integral = current.integral
        previous.derivative = current.derivative
        previous.unclipped = current.unclipped
        previous.u = current.u
