"""Turns a model's sources into a Dae, with our own flattening."""

from __future__ import annotations

from pycosim.modelica.dae import Dae
from pycosim.modelica.lowering.lower import Job, lower
from pycosim.modelica.lowering.variables import Variables
from pycosim.modelica.sources import Sources
from pycosim.modelica.syntax.classes import parse_modification
from pycosim.modelica.tokens import written_at
from pycosim.modelica.values import Refusal
from pycosim.support.errors import InputError


def flattened_by_us(sources: Sources) -> Dae:
    head = sources.target.head
    modification = parse_modification(written_at(head, f"({sources.modification})"))
    job = Job(
        sources.roots, sources.model.split("."), sources.model, head.place, modification, list(sources.parameters)
    )
    job.advice_on_missing = sources.advice_on_missing
    return lower(job)


def output_records(sources: Sources) -> list[str]:
    """The model's own outputs that are records. It takes no evaluation to find them."""
    try:
        tree = Variables(sources.roots, "").tree
        components = tree.instantiate(tree.class_at(sources.model.split(".")), []).components
        outputs = (x for x in components if "output" in x.prefixes and not x.is_protected)
        return [x.declaration.name for x in outputs if not x.type.simple]
    except (Refusal, InputError):  # OpenModelica is the judge of this model
        return []
