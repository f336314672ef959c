"""Components, their connections and limits: what a user builds and runs."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeVar, overload

from pycosim.master.assembly import Assembly, Component
from pycosim.master.block import Block
from pycosim.master.function_block import as_block, is_function
from pycosim.master.launch import StartFrom, request_for, run_to_stop, start_simulation
from pycosim.master.limits import LIMIT_ACTIONS, Limit
from pycosim.master.result import Result
from pycosim.master.run import Progress
from pycosim.master.signals import Transform
from pycosim.master.simulation import Simulation
from pycosim.master.wiring import Connection
from pycosim.results.settings import RunSettings
from pycosim.support import checks
from pycosim.support.errors import InputError, at_key
from pycosim.support.units import Scale

if TYPE_CHECKING:
    from pycosim.master.margins.margins import Margins

Added = TypeVar("Added", bound=Component)
_COMPONENT_NAME = re.compile(r"[^\W\d][\w -]*")


class System:
    """A set of FMUs and blocks, whose outputs are connected to inputs.

    Build it with `add`, `connect` and `limit`. Then `run` simulates it to the end, `start` lets your own loop step it,
    and `margins` measures the stability margins of one of its loops. `system["pid"]` returns a component by its name.

    At each communication point, values pass along the connections in the order of their dependencies, so a controller
    adds no delay. Then a row is recorded, the limits are checked, and all components advance by one step.

    A system can be run any number of times, and changed between the runs. Each run starts from the initial state.

    Notes
    -----
    The names, types and units in connections and limits are checked when the system is run, and not when they are
    given.

    Examples
    --------
    A PI controller brings the level of the second tank to 0.1 m.

    >>> import pycosim
    >>> system = pycosim.System()
    >>> _ = system.add("plant", pycosim.FMU(pycosim.build("Tanks.Systems.TwoTank")))
    >>> _ = system.add("target", pycosim.blocks.Constant(0.1))
    >>> _ = system.add("pid", pycosim.blocks.PID(kp=50, ti=60, u_min=0, u_max=5))
    >>> system.connect("target.y", "pid.setpoint")
    >>> system.connect("plant.h2", "pid.measurement")
    >>> system.connect("pid.u", "plant.u")
    >>> result = system.run(stop=600, step=0.5)
    >>> print(result["plant.h2"][-1].round(3))
    0.1
    """

    def __init__(self) -> None:
        self.internal = Assembly()

    def __getitem__(self, name: str) -> Component:
        """Returns a component, so that its settings can be read or changed.

        Parameters
        ----------
        name : str
            The name under which it was added.

        Returns
        -------
        FMU or Block
            The component itself, and not a copy.

        Raises
        ------
        InputError
            If there is no such component.
        """
        return self.internal.component(name)

    @overload
    def add(self, name: str, component: Added, *, period: float | None = None) -> Added: ...

    @overload
    def add(self, name: str, component: Callable[..., object], *, period: float | None = None) -> Block: ...

    def add(self, name: str, component: Component | Callable[..., object], *, period: float | None = None) -> Component:
        """Adds an FMU, a block or a plain function as a component.

        A function becomes a block with no state. Its argument `t` or `time` gets the time in seconds, its arguments
        with defaults are settings, and the others are inputs. Its output is called `y`. For several outputs, annotate
        it as returning a NamedTuple, whose fields then name them.

        Parameters
        ----------
        name : str
            The component's name, which its signals have before the dot, as in "plant.h2". It starts with a letter, and
            has no dots or brackets.
        component : FMU, Block or function
            The component. A function may be called more than once for an instant, so it must keep no state.
        period : float, in s, optional
            The component's sample time, which must be a multiple of the communication step. Its inputs and outputs are
            held between its instants. By default it is the component's own `period`, or else the communication step.

        Returns
        -------
        FMU or Block
            The component, or the block that was made of the function.

        Raises
        ------
        InputError
            If the name is taken or not allowed, or the component is of another kind.

        Examples
        --------
        >>> import pycosim
        >>> system = pycosim.System()
        >>> _ = system.add("ramp", lambda t, slope=2: slope * t, period=2)
        >>> system.run(stop=4, step=1)["ramp.y"].tolist()
        [0.0, 0.0, 4.0, 4.0, 8.0]
        """
        with at_key("components", name):
            if is_function(component):
                component = as_block(component)
            if not _COMPONENT_NAME.fullmatch(name):
                raise InputError(f'"{name}" cannot name a component. Start with a letter, and use no dots or brackets.')
            if name in self.internal.components:
                raise InputError(f'There is already a component "{name}".')
            if hasattr(component, "dt") and hasattr(component, "poles") and not isinstance(component, Block):
                raise InputError(f"{name} is a linear system. Give it to a TransferFunction or a StateSpace block.")
            if not isinstance(component, Component):
                raise InputError(
                    f"{name} is {component!r}, but must be a pycosim.FMU, an instance of a pycosim.Block or a function."
                )
            self.internal.add(name, component, period)
        return component

    def connect(
        self,
        source: str | Sequence[str],
        target: str,
        *,
        factor: float = 1.0,
        offset: float = 0.0,
        convert_units: bool = True,
    ) -> None:
        """Feeds an input from an output. Both are written as "component.port".

        The value is first converted to the target's unit, if both sides have a unit, and then scaled::

            target = factor * converted(source) + offset

        Parameters
        ----------
        source : str or list of str
            A block's output, or any variable of an FMU. It may be a whole vector, or one element such as "plant.h[1]".
            A list of sources feeds the elements of a vector, in order.
        target : str
            An input, or a parameter of an FMU. A tunable parameter follows its source through the run. A target can
            have only one source.
        factor : float, no unit, default 1
            The factor on the converted value.
        offset : float, in the target's unit, default 0
            The constant that is added last.
        convert_units : bool, default True
            Whether to convert between units, such as from cm to m, and to refuse those that measure different things.
            With False, the number is taken as it is.

        Raises
        ------
        InputError
            If `factor` or `offset` is not a finite number. A wrong name, size or unit is reported when the system is
            run.

        Examples
        --------
        >>> import pycosim
        >>> system = pycosim.System()
        >>> plant = system.add("plant", pycosim.FMU(pycosim.build("Tanks.Systems.TwoTank"), {"u": 3}))
        >>> _ = system.add("gauge", pycosim.blocks.Probe({"level": "cm"}))
        >>> system.connect("plant.h2", "gauge.level")
        >>> result = system.run(stop=600, step=1)
        >>> print(result["plant.h2"][-1].round(3), result["gauge.level"][-1].round(1))
        0.124 12.4
        """
        if (factor, offset, convert_units) != (1, 0, True):
            with at_key("connections", target):
                scale = Scale(checks.number("factor", factor), checks.number("offset", offset))
                self.internal.transforms[target] = Transform(scale, convert_units)
        self.internal.connections.append(Connection((source,) if isinstance(source, str) else tuple(source), target))
        self.internal.forget_plans()

    def limit(self, name: str, *, min: float = -math.inf, max: float = math.inf, action: str = "stop") -> None:
        """Watches a signal, and stops the run or warns when it leaves a range.

        The signal is not clipped. It is checked at each communication point, so an excursion between two of them is
        not seen.

        Parameters
        ----------
        name : str
            The signal, as "component.variable".
        min, max : float, in the signal's unit, default -inf and inf
            The lowest and the highest value that is allowed. Give at least one of them.
        action : {"stop", "warn"}, default "stop"
            With "stop", the run raises `RunError` at the first violation. With "warn", it logs one warning and goes on.
            Either way, the violation is listed in the result's `info["violations"]`.

        Raises
        ------
        InputError
            If no bound is given, `min` is above `max`, or the action is unknown.

        Examples
        --------
        >>> import pycosim
        >>> system = pycosim.System()
        >>> plant = system.add("plant", pycosim.FMU(pycosim.build("Tanks.Systems.TwoTank"), {"u": 3}))
        >>> system.limit("plant.h1", max=0.1)
        >>> try:
        ...     system.run(stop=600, step=1)
        ... except pycosim.RunError as error:
        ...     print(error.result.info["status"], error.result.time[-1])
        limit 19.0
        """
        with at_key("limits", name):
            low = checks.number("min", min, infinite=True)
            high = checks.number("max", max, infinite=True)
            if low > high or (low, high) == (-math.inf, math.inf):
                raise InputError(f"The limit on {name} needs a min, a max, or a min that is below its max.")
            self.internal.limits.append(Limit(name, low, high, checks.choice("action", action, LIMIT_ACTIONS)))
        self.internal.forget_plans()

    def run(
        self,
        stop: float,
        step: float,
        *,
        start: float = RunSettings.start,
        algorithm: str = RunSettings.algorithm,
        extrapolation: int = RunSettings.extrapolation,
        tolerance: float = RunSettings.tolerance,
        seed: int = RunSettings.seed,
        record: Sequence[str] | None = RunSettings.record,
        record_every: int = RunSettings.record_every,
        executor: str = RunSettings.executor,
        check_step: bool = False,
        log: bool = False,
        progress: Progress | None = None,
        realtime: float | None = None,
        save_state: bool = False,
        start_from: StartFrom | None = None,
    ) -> Result:
        """Simulates the system from `start` to `stop`, and returns the recorded signals.

        The communication points are t[k] = start + k step. Components exchange values only there, and each FMU's own
        solver takes it from one point to the next.

        Parameters
        ----------
        stop : float, in s
            The last time.
        step : float, in s
            The communication step. It must divide the time from `start` to `stop`.
        start : float, in s, default 0
            The first time.
        algorithm : {"jacobi", "gauss-seidel", "iterative"}, default "jacobi"
            What one FMU sees of another during a step. With "jacobi", it sees the values from the start of the step.
            With "gauss-seidel", it sees the new values of the FMUs that have already stepped. With "iterative", the
            step is repeated until all agree on the new values, so every FMU must be able to save its state.
        extrapolation : {0, 1, 2}, default 0
            The order of the polynomial that a signal between two FMUs follows during a step. With 0 it is held. The
            outputs of blocks are always held.
        tolerance : float, no unit, default 1e-8
            The relative tolerance of the "iterative" algorithm. If it is below 1e-10, it applies to algebraic loops
            too. The tolerance of an FMU's own solver is a setting of `FMU`.
        seed : int, default 0
            Seed for the blocks' random generators. The same seed gives the same result.
        record : list of str, optional
            The signals to keep. A pattern with `*`, such as `"plant.h*"`, picks among the ports, and a full name may be
            any variable of an FMU. By default all ports are kept.
        record_every : int, default 1
            Keeps only every n-th row, and the last. Limits are still checked at every step.
        executor : {"auto", "native", "python"}, default "auto"
            Whether the master's loop runs in C or in Python. The results are identical. "native" is faster and needs a
            C compiler once, and "auto" takes it where it can be had.
        check_step : bool, default False
            Whether to repeat the run at a half and a quarter of the step, to estimate `Result.coupling_error`. That
            costs as much as seven runs. It cannot be combined with `realtime` or `start_from`.
        log : bool, default False
            Whether to turn on the FMUs' own logging. It goes to the logger "pycosim", at the level INFO.
        progress : callable, optional
            A function that is called now and then with the share of the run that is done, from 0 to 1.
        realtime : float, no unit, optional
            Paces the run by the clock, at this many simulated seconds for each real second. By default the run goes as
            fast as it can.
        save_state : bool, default False
            Whether to keep the last state with the result, and in the folder that `Result.save` writes.
        start_from : Result, SavedState, str or path-like, optional
            A result that was made with `save_state`, its folder, or what `Simulation.save_state` returned. The run goes
            on from that state at the saved time, so `stop` must be later.

        Returns
        -------
        Result
            The recorded signals. If a model ends the run early, nothing is raised, and `info["status"]` is "ended".

        Raises
        ------
        InputError
            If a setting, a connection or a limit cannot be used.
        RunError
            If a component fails, or a limit stops the run. The error's `result` has the rows so far.

        Examples
        --------
        The second run goes on from the end of the first, and records the flow between the tanks.

        >>> import pycosim
        >>> system = pycosim.System()
        >>> plant = system.add("plant", pycosim.FMU(pycosim.build("Tanks.Systems.TwoTank"), {"u": 3}))
        >>> warm = system.run(stop=500, step=1, save_state=True)
        >>> result = system.run(stop=600, step=1, start_from=warm, record=["plant.valve.q"], record_every=50)
        >>> result.time.tolist()
        [500.0, 550.0, 600.0]
        >>> print(f"{result['plant.valve.q'][-1]:.1e}", result.units["plant.valve.q"])
        6.0e-05 m3/s
        """
        settings = RunSettings(
            stop, step, start, algorithm, extrapolation, tolerance, seed, record, record_every, executor
        )
        request = request_for(settings, log=log, realtime=realtime, start_from=start_from, save_state=save_state)
        return run_to_stop(self.internal, request, check_step, progress)

    def start(
        self,
        stop: float | None = None,
        step: float | None = None,
        *,
        start: float = RunSettings.start,
        algorithm: str = RunSettings.algorithm,
        extrapolation: int = RunSettings.extrapolation,
        tolerance: float = RunSettings.tolerance,
        seed: int = RunSettings.seed,
        record: Sequence[str] | None = RunSettings.record,
        record_every: int = RunSettings.record_every,
        executor: str = RunSettings.executor,
        log: bool = False,
        realtime: float | None = None,
        start_from: StartFrom | None = None,
        keep_last: int | None = None,
    ) -> Simulation:
        """Initialises the system, and returns it as a `Simulation` for your own loop to step.

        The settings that it shares with `run` are described more fully there.

        Parameters
        ----------
        stop : float, in s, optional
            The last time. By default there is none, and the simulation can go on for ever.
        step : float, in s
            The communication step. It must be given, as in `start(step=0.1)`.
        start : float, in s, default 0
            The first time.
        algorithm : {"jacobi", "gauss-seidel", "iterative"}, default "jacobi"
            What one FMU sees of another during a step.
        extrapolation : {0, 1, 2}, default 0
            The order of the polynomial that a signal between two FMUs follows during a step.
        tolerance : float, no unit, default 1e-8
            The relative tolerance of the "iterative" algorithm.
        seed : int, default 0
            Seed for the blocks' random generators.
        record : list of str, optional
            The signals to keep, with `*` as a wildcard. By default all ports are kept.
        record_every : int, default 1
            Keeps only every n-th row, and the last.
        executor : {"auto", "native", "python"}, default "auto"
            Whether the master's loop runs in C or in Python. The results are identical.
        log : bool, default False
            Whether to turn on the FMUs' own logging, which goes to the logger "pycosim".
        realtime : float, no unit, optional
            Paces the steps by the clock, at this many simulated seconds for each real second.
        start_from : Result, SavedState, str or path-like, optional
            A saved state from which to go on, at its saved time.
        keep_last : int, optional
            Keeps only this many of the latest rows, so that an endless simulation does not fill the memory. By default
            all are kept.

        Returns
        -------
        Simulation
            It stands at the first instant. Use it in a `with` statement, so that its FMUs are freed.

        Raises
        ------
        InputError
            If the step is missing, or a setting, a connection or a limit cannot be used.
        RunError
            If a component fails during initialisation.

        Examples
        --------
        >>> import pycosim
        >>> system = pycosim.System()
        >>> plant = system.add("plant", pycosim.FMU(pycosim.build("Tanks.Systems.TwoTank"), {"u": 3}))
        >>> with system.start(step=1) as simulation:
        ...     simulation.advance_to(600)
        ...     print(simulation.time, round(simulation["plant.h2"], 3))
        600.0 0.124
        """
        if step is None:
            raise InputError(
                "The communication step is missing. Give it as in start(step=0.1).", ("simulation", "step")
            )
        settings = RunSettings(
            stop, step, start, algorithm, extrapolation, tolerance, seed, record, record_every, executor
        )
        request = request_for(settings, log=log, realtime=realtime, start_from=start_from, keep_last=keep_last)
        return start_simulation(self.internal, request)

    def margins(
        self,
        loop: str,
        at: float,
        step: float,
        *,
        size: float | None = None,
        duration: float | None = None,
        start: float = RunSettings.start,
        algorithm: str = RunSettings.algorithm,
        extrapolation: int = RunSettings.extrapolation,
        tolerance: float = RunSettings.tolerance,
        seed: int = RunSettings.seed,
        executor: str = RunSettings.executor,
    ) -> Margins:
        """Measures the stability margins of a loop as it runs, with its sampling, holds and delays.

        The system runs until `at`. From there the loop goes on closed, with all that feeds it from outside held, and a
        small step is added to the input `loop`. The response is the step response of the sensitivity 1 / (1 + L), and
        its Fourier transform gives the loop's frequency response L. No linear model is needed, so the loop may hold
        any FMU or block, and the plant may be unstable by itself. `Margins` has an example.

        Parameters
        ----------
        loop : str
            The input at which the loop is broken, such as "plant.u". All other loops stay closed.
        at : float, in s
            The time whose state is the operating point. The loop should have come to rest by then.
        step : float, in s
            The communication step.
        size : float, in the unit of the input, optional
            The size of the added step. By default it is 0.01 % of the signal's size, and other sizes are tried if the
            response does not come out linear.
        duration : float, in s, optional
            How long the response is followed. By default that is until it has died away. Give it if the loop has a
            slow part or a long dead time that does not show at first.
        start : float, in s, default 0
            The first time of the run.
        algorithm : {"jacobi", "gauss-seidel", "iterative"}, default "jacobi"
            What one FMU sees of another during a step, as for `run`.
        extrapolation : {0, 1, 2}, default 0
            The order of the polynomial that a signal between two FMUs follows during a step.
        tolerance : float, no unit, default 1e-8
            The relative tolerance of the "iterative" algorithm.
        seed : int, default 0
            Seed for the blocks' random generators.
        executor : {"auto", "native", "python"}, default "auto"
            Whether the master's loop runs in C or in Python. The results are identical.

        Returns
        -------
        Margins
            The margins and the frequency response. Check its `status`, because a loop that is unstable or saturated
            raises nothing.

        Raises
        ------
        InputError
            If a setting cannot be used, or no loop passes through the input.
        RunError
            If the run fails before `at`, or a limit stops it before then.
        """
        from pycosim.master.margins.margins import shown
        from pycosim.master.margins.measurement import MarginsRequest, measure

        settings = RunSettings(None, step, start, algorithm, extrapolation, tolerance, seed, executor=executor)
        request = request_for(settings, log=False, realtime=None, start_from=None)
        return shown(measure(self.internal, request, MarginsRequest(loop, at, size, duration)))
