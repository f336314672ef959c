"""A loop's margins and frequency response, and the folder with margins.json."""

from __future__ import annotations

import contextlib
import enum
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from pycosim.support.ownership import FolderKind, OwnedFolder, owned_folder

FORMAT_VERSION = 1
_FOLDER = FolderKind("margins.json", ("margins.png", "report.html"), wrote_unsealed=lambda path, record: False)


class LoopStatus(enum.Enum):
    OK = "ok"
    NOT_AT_REST = "not at rest"
    ON_A_LIMIT = "on a limit"
    UNSTABLE = "unstable"
    NONLINEAR = "nonlinear"
    NOISY = "noisy"
    FAILED = "failed"


@dataclass(frozen=True)
class LoopFigures:
    """`Margins` says what each one means."""

    gain: float = math.nan
    phase: float = math.nan
    delay: float = math.nan
    peak_sensitivity: float = math.nan
    gain_crossover: float = math.nan
    phase_crossover: float = math.nan
    gain_is_bound: bool = False  # The true gain margin is then larger.


@dataclass(eq=False)
class MarginsRecord:
    loop: str  # the input at which it is broken
    at: float
    period: float  # of the response's samples, in seconds
    duration: float = 0.0  # for which the response was followed
    status: LoopStatus = LoopStatus.OK
    warnings: list[str] = field(default_factory=list)
    figures: LoopFigures = field(default_factory=LoopFigures)
    frequencies: np.ndarray = field(default_factory=lambda: np.empty(0))
    response: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=complex))

    @property
    def has_figures(self) -> bool:
        return len(self.frequencies) > 0

    def as_info(self) -> dict[str, Any]:
        return {
            "loop": self.loop,
            "at": self.at,
            "status": self.status.value,
            "warnings": self.warnings,
            **vars(self.figures),
            "period": self.period,
            "duration": self.duration,
            "frequencies": self.frequencies.tolist(),
            "real": self.response.real.tolist(),
            "imaginary": self.response.imag.tolist(),
        }

    def as_file(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, **self.as_info()}

    @classmethod
    def from_info(cls, info: Mapping[str, Any]) -> MarginsRecord:
        """JSON has null for a NaN, and "inf" for an infinity."""
        names = [each.name for each in fields(LoopFigures) if each.name != "gain_is_bound"]
        numbers = {name: math.nan if info[name] is None else float(info[name]) for name in names}
        return cls(
            loop=info["loop"],
            at=info["at"],
            period=info["period"],
            duration=info["duration"],
            status=LoopStatus(info["status"]),
            warnings=info["warnings"],
            figures=LoopFigures(gain_is_bound=info["gain_is_bound"], **numbers),
            frequencies=np.array(info["frequencies"], dtype=float),
            response=np.array(info["real"], dtype=float) + 1j * np.array(info["imaginary"], dtype=float),
        )


def margins_folder(folder: Path, force: bool, wait: bool = False) -> contextlib.AbstractContextManager[OwnedFolder]:
    return owned_folder(folder, _FOLDER, _FOLDER.files, force, wait)
