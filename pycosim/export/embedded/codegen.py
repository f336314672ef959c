"""Writes the C files of one model: CasADi's kernels, and the tables that tie them to the runtime."""

from __future__ import annotations

import re
from typing import NamedTuple

import casadi as ca

from pycosim.export.embedded.layout import SlotLayout, short_place
from pycosim.export.interface import FmuInterface
from pycosim.export.tables import RuntimeFacts, model_tables, render
from pycosim.support.errors import listing


class _LoopRow(NamedTuple):
    unknown_slots: list[int]
    is_linear: bool
    description: str


def generate(layout: SlotLayout, interface: FmuInterface, token: str, fmi: int) -> dict[str, str]:
    identifier = layout.model.sources.identifier
    kernels = layout.kernels(identifier)
    facts = RuntimeFacts(
        n_slots=layout.size,
        nominal_slots=layout.nominals,
        has_events=layout.has_events,
        has_loops=bool(layout.loop_unknowns),
        completes_every_step=bool(layout.delays) or any(check.time == "ALWAYS" for check in layout.checks),
        n_delays=len(layout.delays),
    )
    return {
        "model.c": model_tables(interface, facts, _kernel_tables(layout, [*kernels.hot, *kernels.cold]), token, fmi),
        "hot_kernels.c": _kernel_file(f"{identifier}_hot", kernels.hot),
        "cold_kernels.c": _kernel_file(f"{identifier}_cold", kernels.cold),
        "all.c": render("all.c.jinja", prefix=identifier, fmi=fmi, files=["model.c", "runtime.c"]),
    }


def _kernel_tables(layout: SlotLayout, kernels: list[ca.Function]) -> str:
    model = layout.model
    all_loops = {"loop": model.running.loops, "initial_loop": model.initial.loops}
    return render(
        "kernels.c.jinja",
        layout=layout,
        prefix=model.sources.identifier,
        kernels=kernels,
        short_place=short_place,
        indices={
            "loop_unknowns": [layout.slot[x] for x in layout.loop_unknowns],
            "retuned_rows": layout.retuned_rows,
            "pre": [layout.slot[x.previous] for x in layout.with_pre if x.previous],
            "pre_sources": [layout.slot[x] for x in layout.with_pre],
        },
        loops={
            name: [
                _LoopRow(
                    [layout.own_slot[x] for x in loop.unknowns],
                    loop.linear,
                    f"{short_place(loop.place)}: the equations for {listing(x.name for x in loop.unknowns)}",
                )
                for loop in loops
            ]
            for name, loops in all_loops.items()
        },
        largest_loop=max((len(loop.unknowns) for loops in all_loops.values() for loop in loops), default=0),
        largest_result=max(kernel.nnz_out(0) for kernel in kernels),
    )


def _kernel_file(name: str, kernels: list[ca.Function]) -> str:
    generator = ca.CodeGenerator(name, {"with_export": False, "with_header": False})
    for kernel in kernels:
        generator.add(kernel)
    # The runtime always passes every array. Without these tests the compiler can vectorise.
    code = re.sub(r"arg\[\d\]\? (arg\[\d\]\[\d+\]) : 0", r"\1", generator.dump())
    return code.replace("if (res[0]!=0) res[0][", "res[0][")
