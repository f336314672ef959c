"""The state of a run at one instant, and its form as state.json. docs/how-to/own-loop.md describes it."""

from __future__ import annotations

import base64
import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pycosim.fmi.steppable import InstanceState
from pycosim.master.block_memory import BlockState, FirstValue, Place
from pycosim.master.fixed_point import FixedPointState
from pycosim.master.outline import BlockOutline, FmuOutline, SystemOutline
from pycosim.master.recorder import PastRows
from pycosim.results.folder import STATE_FILE
from pycosim.results.record import Violation
from pycosim.support import transactions
from pycosim.support.errors import InputError
from pycosim.support.seals import BLANK_SEAL, is_intact, sealed

FORMAT_VERSION = 1


class Instant(NamedTuple):
    """The time is origin + step_number * step, which keeps its last bits the same in a later run."""

    time: float
    origin: float
    step_number: int


@dataclass(frozen=True)
class ResultSoFar:
    """What a simulation needs to go back within its own result. A later run starts a result of its own."""

    recorded: list[str]
    start: float
    rows: PastRows | None
    violations: dict[int, Violation]
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class RunState:
    """All that decides how a run goes on. It is taken after the exchange at its instant, and never changes."""

    outline: SystemOutline
    instant: Instant
    slots: np.ndarray
    texts: list[str]
    text_signals: list[str]  # the ports of blocks that have turned out to carry text
    fmus: dict[str, InstanceState]
    blocks: dict[str, BlockState]
    loops: list[FixedPointState]
    changed: dict[str, Any]  # parameters that were set on the way
    so_far: ResultSoFar | None = None
    owner: object = field(default=None)  # of the instances that hold states which could not be serialised
    folder: str | None = None  # that it was read from


def as_file(state: RunState) -> bytes:
    document = {
        "format_version": FORMAT_VERSION,
        "instant": state.instant._asdict(),
        "outline": asdict(state.outline),
        "slots": state.slots,
        "texts": state.texts,
        "text_signals": state.text_signals,
        "fmus": {name: each._asdict() for name, each in state.fmus.items()},
        "blocks": {
            name: {"values": x.values, "removed": x.removed, "first": x.first} for name, x in state.blocks.items()
        },
        "loops": state.loops,
        "changed": state.changed,
        "seal": BLANK_SEAL,
    }
    return sealed(json.dumps(document, default=_plain, indent=1).encode() + b"\n")


def _plain(value: Any) -> Any:
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    return value.tolist() if hasattr(value, "tolist") else str(value)


def read_state(folder: Path) -> RunState:
    transactions.settle(folder)
    path = folder if folder.is_file() else folder / STATE_FILE
    if not path.is_file():
        cause = "holds no saved state" if folder.is_dir() else "is not a folder"
        raise InputError(f"{folder}: {cause}. Name the result folder of a run with --save-state (save_state=True).")
    return from_file(path.read_bytes(), str(path), str(folder))


def from_file(content: bytes, place: str, folder: str | None) -> RunState:
    remedy = "Make it again with --save-state."
    try:
        document = json.loads(content)
        version = document["format_version"]
        if version <= FORMAT_VERSION and is_intact(content):
            return _state_in(document, folder)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{place}: is damaged ({type(error).__name__}: {error}). {remedy}") from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{place}: has format {version}, and this pycosim reads up to {FORMAT_VERSION}. Update pycosim."
        )
    raise InputError(f"{place}: was changed after it was saved. {remedy}")


def _state_in(document: dict[str, Any], folder: str | None) -> RunState:
    outline = dict(document["outline"])
    outline["fmus"] = {name: FmuOutline(**each) for name, each in outline["fmus"].items()}
    outline["blocks"] = {name: BlockOutline(**each) for name, each in outline["blocks"].items()}
    return RunState(
        outline=SystemOutline(**outline),
        instant=Instant(**document["instant"]),
        slots=np.array(document["slots"], dtype=float),
        texts=document["texts"],
        text_signals=document["text_signals"],
        fmus={
            name: InstanceState(base64.b64decode(each["fmu"]), tuple(each["solver"]))
            for name, each in document["fmus"].items()
        },
        blocks={name: _block_state(**each) for name, each in document["blocks"].items()},
        loops=[_fixed_point_state(*each) for each in document["loops"]],
        changed=document["changed"],
        folder=folder,
    )


def _block_state(values: str, removed: list[list[str]], first: dict[str, list[str]]) -> BlockState:
    first_values = {name: FirstValue(*each) for name, each in first.items()}
    return BlockState(base64.b64decode(values), [Place(*place) for place in removed], first_values)


def _fixed_point_state(inverse: Any, scale: Any) -> FixedPointState:
    return FixedPointState(None if inverse is None else np.array(inverse), np.array(scale))
