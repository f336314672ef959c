"""What a system was made of when a state was saved, so that a later run can tell what has changed."""

from __future__ import annotations

import contextlib
import hashlib
import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pycosim.master.block import Block, traits_of
from pycosim.master.fmu_setup import FmuSetup
from pycosim.master.plan import Plan
from pycosim.results.settings import RunSettings
from pycosim.support.seals import digest_of
from pycosim.support.strict_json import as_json


@dataclass(frozen=True)
class FmuOutline:
    model: str
    identity: str  # changes with the model
    solver: str  # with its settings, in words
    values: dict[str, list[Any]]  # that the user gave, by variable


@dataclass(frozen=True)
class BlockOutline:
    class_name: str
    form: str  # a digest of what gives its state its shape and meaning
    settings: str  # a digest of all its settings and its code
    defaults: dict[str, float]  # of its unconnected inputs, by signal


@dataclass(frozen=True)
class SystemOutline:
    fmus: dict[str, FmuOutline]
    blocks: dict[str, BlockOutline]
    connections: dict[str, str]  # each target's source
    scales: dict[str, list[float]]  # the factor and the offset of those that convert
    slots: dict[str, int]
    every: dict[str, int]
    step: float
    seed: int
    coupling: str


def system_outline(
    plan: Plan, settings: RunSettings, every: Mapping[str, int], digests: Mapping[str, str]
) -> SystemOutline:
    """`digests` are those of the blocks after their `reset`."""
    return SystemOutline(
        fmus={name: fmu_outline(setup) for name, setup in plan.fmus.items()},
        blocks={
            name: BlockOutline(
                class_name=type(block).__name__,
                form=form_of(name, plan, every[name] * settings.step),
                settings=_digest([digests[name], block, _source_of(block)]),
                defaults={
                    str(signal): signal.default
                    for port in plan.wiring.block_ports[name].values()
                    for signal in port.signals
                    if signal.default is not None and not signal.source
                },
            )
            for name, block in plan.blocks.items()
        },
        connections=plan.connections,
        scales={str(signal): list(signal.scale) for signal in plan.signals if signal.scale},
        slots=plan.slot_names,
        every=dict(every),
        step=settings.step,
        seed=settings.seed,
        coupling=f"{settings.algorithm} {settings.extrapolation} {settings.tolerance}",
    )


def fmu_outline(setup: FmuSetup) -> FmuOutline:
    """Our FMUs' tokens are digests of all that they are built from. Other tools may keep a token through a change."""
    description = setup.description
    solver = f'the solver "{setup.solver}"' if setup.solver else "its own solver"
    if setup.tolerance:
        solver += f" at the tolerance {setup.tolerance:g}"
    return FmuOutline(
        model=description.model,
        identity=description.token if description.is_ours else setup.file.sha256,
        solver=solver,
        values={variable.name: values for variable, values in setup.values.by_variable.items()},
    )


def form_of(name: str, plan: Plan, period: float) -> str:
    """A block takes a saved state only if this is as it was."""
    block = plan.blocks[name]
    traits = traits_of(block)
    ports = {port: len(each.signals) for port, each in plan.wiring.block_ports[name].items()}
    settings = {"period": f"{period:.12g}", **traits.settings}
    return _digest([type(block).__name__, ports, {key: settings[key] for key in traits.state_rests_on}])


def _source_of(block: Block) -> Path | None:
    file = getattr(sys.modules.get(type(block).__module__), "__file__", None)
    return Path(file) if file and not type(block).__module__.startswith("pycosim.") else None


def _digest(value: Any) -> str:
    return hashlib.sha256(as_json(_comparable(value)).encode()).hexdigest()


def _comparable(value: Any) -> Any:
    """Plain data that is the same in another process if the value means the same."""
    if isinstance(value, Mapping):
        return {str(key): _comparable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_comparable(item) for item in value]
    if isinstance(value, Block):
        return [type(value).__name__, _comparable(traits_of(value).settings)]
    if isinstance(value, os.PathLike):
        with contextlib.suppress(OSError):
            return digest_of(Path(value))
    if hasattr(value, "__comparable__"):
        return _comparable(value.__comparable__())
    if hasattr(value, "to_numpy"):
        return np.asarray(value).tolist()
    return getattr(value, "__qualname__", value)
