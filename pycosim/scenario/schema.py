"""The tables of a scenario file. `make schemas` turns them, with their descriptions, into the JSON Schema."""

from __future__ import annotations

import math
from typing import Any

from pydantic import Field

from pycosim.results.settings import RunSettings
from pycosim.scenario.document import Document, FileTable
from pycosim.support.errors import InputError

FORMAT_VERSION = 1
KINDS = ("model", "fmu", "block")  # A component has exactly one of these keys.
MODEL_KEYS = ("source", "backend", "fmi", "delay_order")  # These have a meaning only beside "model".


class SimulationTable(FileTable):
    """The span of the run, its step, and how the components are coupled."""

    stop: float = Field(description="The time at which the run ends, in s.")
    step: float = Field(description="The communication step, in s. It must divide the run.")
    start: float = Field(default=RunSettings.start, description="The time at which the run starts, in s.")
    algorithm: str = Field(default=RunSettings.algorithm, description="What one FMU sees of another during a step.")
    extrapolation: int = Field(
        default=RunSettings.extrapolation, description="The order to which signals between FMUs are extrapolated."
    )
    tolerance: float = Field(
        default=RunSettings.tolerance,
        description="The iterative algorithm's tolerance. Below 1e-10, also that of loops.",
    )
    seed: int = Field(default=RunSettings.seed, description="The seed for the blocks' random generators.")
    record: list[str] | None = Field(default=None, description="The signals to record. By default, all ports are.")
    record_every: int = Field(default=RunSettings.record_every, description="Keeps only every n-th row, and the last.")
    executor: str = Field(default=RunSettings.executor, description="Whether the master's loop runs in C or in Python.")


class PlantTable(FileTable):
    """A Modelica model or an FMU file."""

    model: str | None = Field(default=None, description="The full name of a Modelica model, which pycosim builds.")
    source: str | None = Field(default=None, description="The file or the package folder that holds the model.")
    backend: str | None = Field(default=None, description="The exporter that builds the model.")
    fmi: int | None = Field(default=None, description="The FMI version that the model is built for.")
    delay_order: int | None = Field(
        default=None, description="The order of the Pade approximation that model-based blocks use for each delay."
    )
    fmu: str | None = Field(default=None, description="The path of an FMU file.")
    parameters: dict[str, Any] = Field(default={}, description="Values of parameters and of unconnected inputs.")
    parameters_file: str | None = Field(default=None, description="A TOML file of values, which parameters override.")


class ComponentTable(PlantTable):
    """A Modelica model, an FMU file or a block. It has exactly one of the keys model, fmu and block."""

    block: str | None = Field(default=None, description='A built-in block, or your own as "file.py:Class".')
    period: float | None = Field(default=None, description="The sample time, in s. It must be a multiple of the step.")
    solver: str | None = Field(default=None, description="Integrates the FMU's Model Exchange side with this solver.")
    substeps: int | None = Field(default=None, description="The Euler or RK4 steps in each communication step.")
    tolerance: float | None = Field(default=None, description="The solver's relative tolerance.")
    isolate: bool | None = Field(default=None, description="Runs the FMU in a process of its own.")
    timeout: float | None = Field(default=None, description="The longest that a call of an isolated FMU takes, in s.")


class LinkTable(FileTable):
    """A connection that scales its signal."""

    source: str | list[str] = Field(alias="from", description="The output, or the outputs that make up a vector.")
    factor: float = Field(default=1.0, description="Multiplies the value, after its unit is converted.")
    offset: float = Field(default=0.0, description="Is added after the factor, in the input's unit.")
    convert_units: bool = Field(default=True, description="Whether the value is converted to the input's unit.")


class LimitTable(FileTable):
    """Bounds on a signal, which are checked at each communication point."""

    min: float | str = Field(default=-math.inf, description="A number in the signal's unit, or an FMU's parameter.")
    max: float | str = Field(default=math.inf, description="A number in the signal's unit, or an FMU's parameter.")
    action: str = Field(default="stop", description="What a value outside the bounds does to the run.")


class MetricTable(FileTable):
    """A figure that is computed from the run."""

    kind: str = Field(description="What to compute.")
    signal: str | list[str] = Field(description="The signal. For a margin, the input at which the loop is broken.")
    reference: str | list[str] | float | None = Field(
        default=None, description="The signal, or the number, that the signal is compared with."
    )
    band: float | None = Field(default=None, description="The band of settling_time, in the signal's unit.")
    start: float | None = Field(default=None, description="The time from which rows count, in s.")
    stop: float | None = Field(default=None, description="The time up to which rows count, in s.")
    at: float | None = Field(default=None, description="The time at which a margin is measured, in s.")


class ChangeTable(FileTable):
    """A value that is set during the run."""

    time: float = Field(allow_inf_nan=False, description="A communication point, in s.")
    name: str = Field(description="An unconnected input, a tunable parameter or a block's setting.")
    value: Any = Field(description="The new value.")


class ControlTable(FileTable):
    """A control on the live page."""

    name: str = Field(description="An unconnected input, a tunable parameter or a block's setting.")
    label: str = Field(default="", description="The text beside the control.")
    min: float = Field(default=-math.inf, description="The lowest value, in the variable's unit.")
    max: float = Field(default=math.inf, description="The highest value, in the variable's unit.")


class LiveTable(FileTable):
    """The settings of the live page."""

    controls: list[str | ControlTable] | None = Field(default=None, description="The controls to show, in order.")
    readings: list[str] = Field(default=[], description="The signals to show as numbers.")
    regime: str | None = Field(default=None, description="The regime to start with.")
    speed: float = Field(default=1.0, gt=0, description="Simulated seconds in a real one; inf is as fast as possible.")
    stop: float | None = Field(default=None, allow_inf_nan=False, description="Replaces the scenario's stop, in s.")


class ScenarioFile(FileTable):
    """A pycosim scenario: components, their connections, and what to watch and measure."""

    format_version: int = Field(default=FORMAT_VERSION, description="The version of this file's format.")
    description: str = Field(default="", description="The title of the plots and the report.")
    base: str | None = Field(default=None, description="The folder or SSP package in which files are looked up.")
    simulation: SimulationTable
    components: dict[str, ComponentTable] = Field(description="The FMUs and blocks, by name.")
    connections: dict[str, str | list[str] | LinkTable] = Field(
        default={}, description='Each input with the output that feeds it, as in "plant.u" = "pid.u".'
    )
    limits: dict[str, LimitTable] = Field(default={}, description="Bounds, by the name of the signal.")
    metrics: dict[str, MetricTable] = Field(default={}, description="Figures to compute, under names of your choice.")
    changes: list[ChangeTable] = Field(default=[], description="Values to set during the run.")
    live: LiveTable = LiveTable()
    schematic: str | dict[str, Any] | None = Field(
        default=None, description='The drawing that the report animates: a table, a TOML file or "file.py:function".'
    )
    regimes: dict[str, dict[str, Any]] = Field(
        default={}, description="Named variants of the scenario, each with the settings that it changes."
    )


def require_known_format(document: Document, newest: int) -> None:
    version = document.tree.get("format_version", newest)
    if isinstance(version, int) and version > newest:
        place = document.place(("format_version",))
        raise InputError(f"{place}: has format {version}, and this pycosim reads up to {newest}. Update pycosim.")
