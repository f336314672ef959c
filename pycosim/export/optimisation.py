"""Chooses how hard the C compiler works on a generated file."""

from __future__ import annotations

from typing import NamedTuple


class OptimisationLimits(NamedTuple):
    """Sizes in bytes below which a file gets -O2 and -O1. Beyond them gcc takes far longer than it saves."""

    full: int
    light: int

    def option_for(self, size: int) -> str:
        if size < self.full:
            return "-O2"
        return "-O1" if size < self.light else "-O0"
