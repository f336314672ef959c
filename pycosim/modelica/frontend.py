"""Turns a model's sources into a Dae, with our own flattening."""

from __future__ import annotations

from pycosim.modelica.dae import Dae
from pycosim.modelica.lowering.lower import Job, lower
from pycosim.modelica.sources import Sources
from pycosim.modelica.syntax.classes import parse_modification
from pycosim.modelica.tokens import written_at


def flattened_by_us(sources: Sources) -> Dae:
    head = sources.target.head
    modification = parse_modification(written_at(head, f"({sources.modification})"))
    return lower(
        Job(sources.roots, sources.model.split("."), sources.model, head.place, modification, list(sources.parameters))
    )
