"""All that is known of a run beside its signals. `Result.info` and run.json are its plain form."""

from __future__ import annotations

import enum
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from pycosim.results.margins import MarginsRecord
from pycosim.results.settings import RunSettings

Part = TypeVar("Part")


class Status(enum.Enum):
    OK = "ok"
    ENDED = "ended"  # by a model
    LIMIT = "limit"
    FAILED = "failed"
    INTERRUPTED = "interrupted"

    @property
    def is_good(self) -> bool:
        return self in (Status.OK, Status.ENDED)


@dataclass
class FmuRecord:
    model: str
    file: str
    sha256: str
    fmi: int
    exporter: str
    tool: str
    solver: str | None
    parameters: dict[str, Any]  # the values that it started with


@dataclass
class BlockRecord:
    class_name: str
    summary: dict[str, Any]


@dataclass
class LimitRecord:
    signal: str
    action: str
    min: float | None = None
    max: float | None = None


@dataclass
class Violation:
    """The first instant at which a signal was outside a limit."""

    signal: str
    time: float
    value: float
    limit: float
    action: str


@dataclass
class StepCheck:
    """For each output, the largest error that the communication step causes, and the order at which it falls."""

    coupling_error: dict[str, float]
    coupling_order: dict[str, float]


@dataclass
class Origin:
    """The file that the run was made from, and how that was changed."""

    file: str
    regime: str | None
    overrides: dict[str, Any]
    scenario: dict[str, Any]  # its tables as they were run
    schematic: dict[str, Any] | None


@dataclass
class Lateness:
    """How well a run in real time kept to the clock."""

    factor: float
    late_steps: int
    worst_delay: float  # in seconds of the clock
    late_at: list[float]  # the simulated times of the first late steps


@dataclass
class Continuation:
    """The saved state that the run went on from."""

    folder: str | None
    time: float
    restored: list[str]
    started_anew: list[str]


@dataclass
class RunRecord:
    """How a run was set up, and how it went."""

    status: Status
    message: str
    settings: RunSettings  # with the executor that was used
    fmus: dict[str, FmuRecord]
    blocks: dict[str, BlockRecord]
    connections: dict[str, str]  # each input's source
    limits: list[LimitRecord]
    violations: list[Violation]
    warnings: list[str]
    metrics: dict[str, float | None] = field(default_factory=dict)
    step_check: StepCheck | None = None
    origin: Origin | None = None
    realtime: Lateness | None = None
    continued: Continuation | None = None
    changed: dict[str, Any] = field(default_factory=dict)  # the last value of each parameter that was set on the way
    previews: dict[str, str] = field(default_factory=dict)  # the block at which each block looks ahead
    margins: list[MarginsRecord] = field(default_factory=list)  # of the loops that metrics name

    def as_info(self) -> dict[str, Any]:
        simulation = dict(vars(self.settings))
        executor = simulation.pop("executor")
        info = {
            "status": self.status.value,
            "message": self.message,
            "simulation": simulation,
            "executor": executor,
            "fmus": {name: dict(vars(fmu)) for name, fmu in self.fmus.items()},
            "blocks": {name: {"class": block.class_name, **block.summary} for name, block in self.blocks.items()},
            "connections": self.connections,
            "limits": [_without_none(vars(limit)) for limit in self.limits],
            "violations": [dict(vars(violation)) for violation in self.violations],
            "warnings": self.warnings,
            "metrics": self.metrics,
        }
        for part in filter(None, (self.step_check, self.origin)):
            info.update(vars(part))
        if self.realtime:
            info["realtime"] = dict(vars(self.realtime))
        if self.continued:
            info["continued"] = dict(vars(self.continued))
        if self.changed:
            info["changed"] = self.changed
        if self.previews:
            info["previews"] = self.previews
        if self.margins:
            info["margins"] = [margins.as_info() for margins in self.margins]
        return info

    @classmethod
    def from_info(cls, info: Mapping[str, Any]) -> RunRecord:
        """Users may edit the plain form. What they have added is passed over, and what they have removed is empty."""
        known_statuses = {status.value: status for status in Status}
        settings = {"stop": None, "step": math.nan, **info.get("simulation", {}), "executor": info.get("executor")}
        changed = info.get("changed")
        previews = info.get("previews")
        return cls(
            status=known_statuses.get(str(info.get("status")), Status.FAILED),
            message=info.get("message", ""),
            settings=_made(RunSettings, settings),
            fmus={name: _made(FmuRecord, fmu) for name, fmu in info.get("fmus", {}).items()},
            blocks={name: _block_record(block) for name, block in info.get("blocks", {}).items()},
            connections=info.get("connections", {}),
            limits=[_made(LimitRecord, limit) for limit in info.get("limits", ())],
            violations=[_made(Violation, violation) for violation in info.get("violations", ())],
            warnings=info.get("warnings", []),
            metrics=info.get("metrics", {}),
            step_check=_if_whole(StepCheck, info),
            origin=_if_whole(Origin, info),
            realtime=_if_whole(Lateness, info.get("realtime")),
            continued=_if_whole(Continuation, info.get("continued")),
            changed=changed if isinstance(changed, dict) else {},
            previews=previews if isinstance(previews, dict) else {},
            margins=_margins_in(info.get("margins")),
        )


def _margins_in(entries: Any) -> list[MarginsRecord]:
    """A user may have stored something else under this name."""
    try:
        return [MarginsRecord.from_info(entry) for entry in entries]
    except (KeyError, TypeError, ValueError):
        return []


def _without_none(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _field_names(kind: Any) -> list[str]:
    return [each.name for each in fields(kind)]


def _made(kind: type[Part], values: Mapping[str, Any]) -> Part:
    return kind(**{name: values.get(name) for name in _field_names(kind) if name in values or not hasattr(kind, name)})


def _block_record(values: Mapping[str, Any]) -> BlockRecord:
    summary = dict(values)
    return BlockRecord(summary.pop("class", ""), summary)


def _if_whole(kind: type[Part], values: object) -> Part | None:
    """A part that a run need not have."""
    if isinstance(values, Mapping) and all(name in values for name in _field_names(kind)):
        return _made(kind, values)
    return None
