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
from pycosim.master.limits import Limit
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
    """FMUs and blocks, joined output to input. It is checked and planned at its first run.

    Examples
    --------
    >>> import pycosim
    >>> system = pycosim.System()
    >>> _ = system.add("plant", pycosim.FMU(pycosim.build("Tanks.Systems.TwoTank")))
    >>> _ = system.add("pump", pycosim.blocks.Step(time=10, after=3))
    >>> system.connect("pump.y", "plant.u")
    >>> len(system.run(stop=100, step=0.5).time)
    201
    """

    def __init__(self) -> None:
        self.internal = Assembly()

    def __getitem__(self, name: str) -> Component:
        return self.internal.component(name)

    @overload
    def add(self, name: str, component: Added, *, period: float | None = None) -> Added: ...

    @overload
    def add(self, name: str, component: Callable[..., object], *, period: float | None = None) -> Block: ...

    def add(self, name: str, component: Component | Callable[..., object], *, period: float | None = None) -> Component:
        """Adds an FMU or a block, and returns it. With a `period`, in seconds, it runs at its own instants.

        A plain function becomes a block with the output `y`. Its argument `t` or `time` gets the time, its arguments
        with defaults are settings, and the others are inputs.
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
        """Feeds `target` from `source`. Both are written as "component.port".

        Parameters
        ----------
        source
            A block's output, or any variable of an FMU. A vector is joined whole, and a list of sources feeds the
            elements of a vector.
        target
            An input, or a parameter of an FMU. A tunable parameter follows its source through the run.
        factor, offset, convert_units
            The value is converted to the target's unit, then multiplied by `factor`, and `offset` is added.
        """
        if (factor, offset, convert_units) != (1, 0, True):
            with at_key("connections", target):
                scale = Scale(checks.number("factor", factor), checks.number("offset", offset))
                self.internal.transforms[target] = Transform(scale, convert_units)
        self.internal.connections.append(Connection((source,) if isinstance(source, str) else tuple(source), target))
        self.internal.forget_plans()

    def limit(self, name: str, *, min: float = -math.inf, max: float = math.inf, action: str = "stop") -> None:
        """Watches a signal at each communication point. The bounds are in its unit. `action` is "stop" or "warn"."""
        with at_key("limits", name):
            low = checks.number("min", min, infinite=True)
            high = checks.number("max", max, infinite=True)
            if low > high or (low, high) == (-math.inf, math.inf):
                raise InputError(f"The limit on {name} needs a min, a max, or a min that is below its max.")
            self.internal.limits.append(Limit(name, low, high, checks.choice("action", action, ("stop", "warn"))))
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
        """Simulates from `start` to `stop`.

        Parameters
        ----------
        stop, step, start
            The last time, the communication step and the first time, in seconds.
        algorithm
            "jacobi", "gauss-seidel" or "iterative". It decides what one FMU sees of another during a step.
        extrapolation
            The order, 0 to 2, of the signals between FMUs.
        tolerance
            The relative tolerance of the iterative algorithm.
        seed
            Seed for the blocks' random generators.
        record
            The signals to keep, with * as a wildcard. The default is all ports.
        record_every
            Keeps every n-th row, and the last.
        executor
            "auto", "native" or "python". They give identical results.
        check_step
            Also runs at a half and a quarter of the step, to fill `result.coupling_error`.
        log
            Turns on the FMUs' own logging. It goes to the logger "pycosim", at the level INFO.
        progress
            Is called now and then with the share that is done.
        realtime
            Paces the run by the clock, at so many simulated seconds for each real one.
        save_state
            Keeps the last state with the result, and in the folder that `Result.save` writes.
        start_from
            Such a result or its folder, or a `SavedState`. The run goes on from there, at the saved time.

        Returns
        -------
        Result

        Raises
        ------
        InputError
            Before the run starts.
        RunError
            If the run fails, or a limit stops it. Its `result` has the rows so far.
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

        Parameters
        ----------
        stop
            The last time, in seconds. With none, the simulation can go on for ever.
        step
            The communication step, in seconds. It must be given.
        keep_last
            Keeps only so many of the latest rows, so that the memory does not grow.

        The other arguments and the errors are those of `run`.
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
        """Measures the margins of a loop as it runs, with its sampling, holds and delays.

        The system runs until `at`. From there the loop goes on closed, with all that feeds it from outside held, and
        its response to a small step gives the frequency response.

        Parameters
        ----------
        loop
            The input at which the loop is broken, such as "plant.u". All other loops stay closed.
        at
            The time, in seconds, around whose state the response is found. The loop should be at rest then.
        step
            The communication step, in seconds.
        size
            The size of the small step, in the input's unit. By default it is chosen.
        duration
            How long the response is followed, in seconds. By default that is until it has died away.

        The other arguments are those of `run`.

        Returns
        -------
        Margins
            Look at its `status`: an unstable loop, for one, raises nothing.

        Raises
        ------
        InputError
            If no loop passes through the input.
        RunError
            If the run fails before `at`, or a limit stops it.
        """
        from pycosim.master.margins.margins import shown
        from pycosim.master.margins.measurement import MarginsRequest, measure

        settings = RunSettings(None, step, start, algorithm, extrapolation, tolerance, seed, executor=executor)
        request = request_for(settings, log=False, realtime=None, start_from=None)
        return shown(measure(self.internal, request, MarginsRequest(loop, at, size, duration)))
