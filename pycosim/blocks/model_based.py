"""What the blocks that take a model share: the checks of their settings, and the base of the built-in ones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pycosim.analysis.dynamics import Dynamics
from pycosim.blocks.builtin import BuiltIn
from pycosim.blocks.ports import ModelPorts
from pycosim.blocks.settings import bounds
from pycosim.master.block import Block, BlockRole
from pycosim.support.errors import InputError, at_key


def require_dynamics(dynamics: Any) -> Dynamics:
    if not isinstance(dynamics, Dynamics):
        raise InputError(f"dynamics is {dynamics!r}, but must be a pycosim.Dynamics.", ("dynamics",))
    return dynamics


def measured_plant(dynamics: Any, measured: Sequence[str], inputs: Sequence[str] | None) -> Dynamics:
    """The plant as an estimator sees it: its outputs are the measurements, and its inputs those that are received."""
    with at_key("measured"):
        plant = require_dynamics(dynamics).select(outputs=measured)
    with at_key("inputs"):
        return plant.select(inputs)


def state_bounds(plant: Dynamics, x_min: Any, x_max: Any, labels: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    return bounds("x", for_own_states(plant, x_min, labels), for_own_states(plant, x_max, labels), labels)


def for_own_states(plant: Dynamics, value: Any, labels: Sequence[str]) -> Any:
    """One number for all states is not meant for those of a delay, which swing around zero whatever the signal does."""
    if not plant.delays or not np.isscalar(value):
        return value
    return {label: value for label in labels if not plant.internal.is_delay_state(label)}


def require_preview(preview: Any) -> Block:
    if not isinstance(preview, Block) or preview.inputs or type(preview).update is not Block.update:
        raise InputError("preview must be a source that depends on time alone, such as Steps or Table.", ("preview",))
    return preview


def model_summary(plant: Dynamics) -> dict[str, Any]:
    """A block's summary, which warns where its model only approximates the plant's equations."""
    warnings = plant.internal.warnings()
    return {"warnings": warnings} if warnings else {}


class BuiltInModelBased(BuiltIn):
    """The base of the built-in blocks whose ports are named after the variables of a `Dynamics`.

    A subclass sets `_plant` and declares its ports in its constructor, and then computes on flat arrays. Users'
    own blocks have the public bases of `bases.py` instead, so that this one is free to change.
    """

    __role__ = BlockRole.CONTROLLER
    _plant: Dynamics

    def summary(self) -> dict[str, Any]:
        return model_summary(self._plant)

    def _declare_ports(self, ports: ModelPorts) -> None:
        self.__ports = ports
        ports.declare_on(self)

    def _flatten(self, ports: Sequence[Any]) -> np.ndarray:
        return self.__ports.flatten(ports)

    def _as_outputs(self, values: np.ndarray) -> Any:
        return self.__ports.as_outputs(values)
