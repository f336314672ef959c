"""A plain function as a block."""

import functools
import math
from typing import NamedTuple

import control
import numpy as np
import pandas as pd
import pytest
from helpers import cli, refused, system_of, write

import pycosim
from pycosim.blocks import Constant


class Parts(NamedTuple):
    total: float
    difference: float


def fed(function, **values):
    sources = {name: Constant(value) for name, value in values.items()}
    return system_of({f"f.{name}": f"{name}.y" for name in values}, f=function, **sources)


@pytest.mark.parametrize(
    "function",
    [
        lambda t, a, b: 100 * t + a - b,
        lambda b, time, a: 100 * time + a - b,
        lambda b, /, *, a, t=0, k=100: k * t + a - b,
        lambda t, a, b, period=100: period * t + a - b,
        functools.partial(lambda k, a, b, t: k * t + a - b, k=100),
        functools.partial(lambda k, a, b, t: k * t + a - b, 100),
        functools.cache(lambda t, a, b: 100 * t + a - b),
    ],
)
def test_arguments_go_by_their_names(function):
    assert fed(function, a=10, b=1).run(1, 1)["f.y"].tolist() == [9, 109]


def test_several_outputs():
    def annotated(a, b) -> Parts:
        return Parts(a + b, a - b)

    def annotated_in_words(a, b) -> "Parts":
        return a + b, a - b

    def declared(a, b):
        return {"difference": a - b, "total": a + b}

    with pytest.raises(pycosim.RunError, match="returned difference and total, but its outputs are y"):
        fed(declared, a=3, b=1).run(1, 1)
    declared.outputs = ("total", "difference")
    for function in (annotated, annotated_in_words, declared):
        result = fed(function, a=3, b=1).run(1, 1)
        assert (result["f.total"][0], result["f.difference"][0]) == (4, 2)


def test_vectors_units_and_a_period(two_tank):
    def both(t, h):
        return h + t

    both.sizes = {"y": "h"}
    both.units = {"h": "cm"}
    both.period = 2
    plant = pycosim.FMU(two_tank, {"u": 5})
    result = system_of({"f.h": ["m.h1", "m.h2"]}, m=plant, f=both).run(3, 1)
    assert result["f.y"][3] == pytest.approx([100 * result["m.h1"][2] + 2, 100 * result["m.h2"][2] + 2])


def test_a_setting_changes_during_a_run_and_is_saved():
    system = fed(lambda u, k=2: k * u, u=1)
    with system.start(step=1) as simulation:
        saved = simulation.save_state()
        simulation.set("f.k", 5)
        assert simulation["f.y"] == 5
        first = simulation.result(save_state=True)
        with refused("f.k is nan"):
            simulation.set("f.k", math.nan)
        simulation.restore_state(saved)
        simulation.step()
        assert simulation["f.y"] == 2
    assert system.run(1, 1, start_from=first)["f.y"].tolist() == [5, 5]
    assert system.run(1, 1)["f.y"].tolist() == [2, 2]
    assert fed(lambda u, k=2: -k * u, u=1).run(1, 1, start_from=first)["f.y"].tolist() == [-5, -5]
    with refused('"kk" is not a setting'):
        system["f"].kk = 1


@pytest.mark.parametrize(
    ("thing", "cause"),
    [
        (np.sin, r"Wrap it, as in lambda u: sin\(u\)"),
        (lambda *values: 0, "does not name them all"),
        (lambda y: y, "both an input and an output called y"),
        (pycosim.blocks.PID, "an instance of a pycosim.Block"),
        (control.tf(1, [1, 1]), "TransferFunction or a StateSpace"),
    ],
)
def test_refusals(thing, cause):
    with refused(cause):
        pycosim.System().add("f", thing)


CODE = """import pycosim
def law(t, u, gain, bias=1):
    return gain * u + bias + t
def source(value=4):
    return pycosim.blocks.Constant(value)
def number(value):
    return value
def broken(u):
    return 1 / (u - u)
"""
SCENARIO = """simulation = { stop = 1, step = 1 }
components.s = { block = "mine.py:source", parameters = { value = 3 } }
components.f = { block = "mine.py:law", parameters = { gain = 2 } }
connections = { "f.u" = "s.y" }
metrics.top = { kind = "max", signal = "f.y" }
"""


def test_in_a_scenario():
    write("mine.py", CODE)
    path = write("s.toml", SCENARIO)
    scenario = pycosim.Scenario(path)
    assert isinstance(scenario.system["s"], Constant)
    assert scenario.run()["f.y"].tolist() == [7, 8]
    plain = write("plain.toml", SCENARIO.replace(":source", ":number"))
    assert pycosim.Scenario(plain).run()["f.y"].tolist() == [7, 8]
    output = cli("run", path, "--set", "components.f.parameters.bais=2", "--out", "out", status=2)
    assert 'Did you mean "bias"' in output
    output = cli("run", path, "--set", "components.f.block=mine.py:broken", "--out", "out", status=1)
    assert "ZeroDivisionError" in output and "mine.py" in output


def test_in_a_sweep():
    write("mine.py", CODE)
    cli("sweep", write("s.toml", SCENARIO), "--vary", "components.f.parameters.gain=1,2", "--jobs", 2, "--out", "out")
    assert pd.read_csv("out/summary.csv")["top"].tolist() == [5, 8]
