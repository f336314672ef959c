"""Writes the C files of one model: CasADi's kernels, and the tables that tie them to the runtime."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable
from typing import Any

import casadi as ca
import jinja2

from pycosim.export.interface import Entry
from pycosim.export.layout import Layout, short_place
from pycosim.modelica.dae import Kind, Variable
from pycosim.modelica.values import is_number
from pycosim.support.errors import listing


def c_string(text: str) -> str:
    """Octal escapes for all but plain characters, so that no text can become code or a trigraph."""
    return (
        '"' + "".join(chr(b) if 32 <= b < 127 and chr(b) not in '"\\?' else f"\\{b:03o}" for b in text.encode()) + '"'
    )


def c_number(value: float) -> str:
    return repr(value).replace("inf", "INFINITY").replace("nan", "NAN")


def _c_list(items: Iterable[Any]) -> str:
    """C forbids an empty array, so each ends in a spare zero."""
    words = [*map(str, items), "0"]
    return "{" + ",\n    ".join(", ".join(words[at : at + 16]) for at in range(0, len(words), 16)) + "}"


def render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pycosim.export"),
        autoescape=template.endswith(".html"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(c_string=c_string, c_number=c_number, c_list=_c_list, place=short_place)
    return environment.get_template(template).render(values)


def generate(layout: Layout, entries: list[Entry], token: str, fmi: int) -> dict[str, str]:
    model = layout.model
    identifier = model.sources.identifier
    often, seldom = layout.kernels(identifier)
    started = [x for entry in entries if entry.traits.exact for x in entry.scalars]
    started += [x for x in model.dae.of_kind(Kind.CONSTANT) if x in layout.slot and not x.public]
    scalars = [_scalar(layout, entry, x) for entry in entries for x in entry.scalars]
    sizes = [len(entry.scalars) for entry in entries]
    for _, _, margin in layout.relations[: layout.n_indicators if fmi == 3 else 0]:
        scalars.append(("an event indicator", margin, "REAL", "COMPUTED", -1, -math.inf, math.inf))
        sizes.append(1)
    rows_in, colours = layout.jacobian_pattern()
    all_loops = {"loop": model.running.loops, "initial_loop": model.initial.loops}
    tables = render(
        "model.c.jinja",
        layout=layout,
        model=model,
        prefix=identifier,
        token=token,
        kernels=[*often, *seldom],
        scalars=scalars,
        references=list(zip(itertools.accumulate([0, *sizes]), sizes)),
        start_values=[model.start[x] for x in started],
        indices={
            "started": [layout.own_slot[x] for x in started],
            "states": [layout.slot[x] for x in model.states],
            "nominals": layout.nominals,
            "real_inputs": [layout.slot[x] for x in model.inputs if x.type == "Real"],
            "loop_unknowns": [layout.slot[x] for x in layout.loop_unknowns],
            "pre": [layout.slot[x.previous] for x in layout.with_pre if x.previous],
            "pre_sources": [layout.slot[x] for x in layout.with_pre],
        },
        loops={
            name: [
                (
                    [layout.own_slot[x] for x in loop.unknowns],
                    int(loop.linear),
                    f"{short_place(loop.place)}: the equations for {listing(x.name for x in loop.unknowns)}",
                )
                for loop in loops
            ]
            for name, loops in all_loops.items()
        },
        largest_loop=max((len(loop.unknowns) for loops in all_loops.values() for loop in loops), default=0),
        largest_result=max(kernel.nnz_out(0) for kernel in [*often, *seldom]),
        colours=colours,
        column_starts=itertools.accumulate([0, *map(len, rows_in)]),
        rows=itertools.chain.from_iterable(rows_in),
    )
    return {
        "model.c": tables,
        "often.c": _kernel_file(f"{identifier}_often", often),
        "seldom.c": _kernel_file(f"{identifier}_seldom", seldom),
        "all.c": render("all.c.jinja", prefix=identifier, fmi=fmi),
    }


def _kernel_file(name: str, kernels: list[ca.Function]) -> str:
    generator = ca.CodeGenerator(name, {"with_export": False, "with_header": False})
    for kernel in kernels:
        generator.add(kernel)
    # The runtime always passes every array. Without these tests the compiler can vectorise.
    code = re.sub(r"arg\[\d\]\? (arg\[\d\]\[\d+\]) : 0", r"\1", generator.dump())
    return code.replace("if (res[0]!=0) res[0][", "res[0][")


def _scalar(layout: Layout, entry: Entry, variable: Variable) -> tuple[Any, ...]:
    traits, slot = entry.traits, layout.slot[variable]
    low, high = -math.inf, math.inf
    if traits.causality in ("parameter", "input"):
        role = traits.causality.upper()
    elif traits.is_state:
        role = "STARTED_STATE" if traits.exact else "STATE"
    else:
        role = "COMPUTED" if slot in layout.computed_slots else "STORED"
    if role == "PARAMETER":
        low = variable.min if is_number(variable.min) else low
        high = variable.max if is_number(variable.max) else high
    if variable.enumeration:
        low, high = max(low, 1.0), min(high, float(len(variable.enumeration[1])))
    return variable.name, slot, traits.type.upper(), role, layout.tangent_row.get(variable, -1), low, high
