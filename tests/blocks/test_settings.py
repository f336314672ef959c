"""A setting takes effect or is refused, and a likely slip is named."""

import copy
import dataclasses
import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import SPRING, dynamics_of, fmu_of, refused, simulate, system_of, write

import pycosim
from pycosim import blocks


def fed(block, stop=1, **values):
    sources = {name: blocks.Constant(value) for name, value in values.items()}
    return system_of({f"b.{name}": f"{name}.y" for name in values}, b=block, **sources).run(stop, 1)


def block_with(**members):
    return type("Mine", (pycosim.Block,), {"inputs": ("sp", "meas"), "outputs": ("y",), **members})()


@pytest.mark.parametrize(
    "output",
    [
        lambda self, t, sp, meas: 100 * t + sp - meas,
        lambda self, t, meas, sp: 100 * t + sp - meas,
        lambda self, meas, sp, t: 100 * t + sp - meas,
        lambda self, meas, time, sp: 100 * time + sp - meas,
        lambda self, now, first, second: 100 * now + first - second,
        lambda self, now, meas, other: 100 * now + other - meas,
        lambda self, t, *, meas, sp: 100 * t + sp - meas,
        lambda self, t, meas, *rest: 100 * t + rest[0] - meas,
        lambda self, t, sp, scale=100, meas=0: scale * t + sp - meas,
        lambda self, t, sp, meas: np.array([100 * t + sp - meas]),
    ],
)
def test_arguments_are_bound_by_name_and_else_by_position(output):
    assert fed(block_with(output=output), sp=10, meas=1)["b.y"].tolist() == [9, 109]


def test_update_and_reset_are_bound_likewise():
    block = block_with(
        feedthrough=(),
        reset=lambda self, rng, period: setattr(self, "last", period),
        output=lambda self, t: self.last,
        update=lambda self, t, meas, sp: setattr(self, "last", sp - meas),
    )
    assert fed(block, sp=10, meas=1)["b.y"].tolist() == [1, 9]
    with refused("asks for meas, which is not in its feedthrough"):
        fed(block_with(feedthrough=("sp",), output=lambda self, t, meas: meas), sp=10, meas=1)


def test_an_assignment_takes_effect_or_changes_nothing():
    pid = blocks.PID(kp=1)
    pid.kp = 3
    for name, value, cause in [("kpp", 2, 'Did you mean "kp"'), ("ti", -1, "above zero"), ("b", 1, "Give wp")]:
        with refused(cause):
            setattr(pid, name, value)
    for twin in (pid, copy.deepcopy(pid), pickle.loads(pickle.dumps(pid))):
        assert (twin.kp, fed(twin, setpoint=2, measurement=0)["b.u"][1]) == (3, 6)


@pytest.mark.parametrize("name", [name for name in blocks.__all__ if not inspect.isabstract(getattr(blocks, name))])
def test_every_built_in_block_has_its_arguments_as_settings(name):
    spring, source = dynamics_of(SPRING), blocks.Constant(1)
    known = {
        "dynamics": spring, "measured": ["x"], "tracked": ["x"], "anchors": ["x"], "at": {"x": 1}, "preview": source,
        "times": [0], "values": [1], "keys": [1], "policy": abs, "ports": {"a": ""}, "file": write("d.csv", "t,u\n0,1\n"),
    }  # fmt: skip
    kind = getattr(blocks, name)
    needed = [key for key, x in inspect.signature(kind).parameters.items() if x.default is x.empty]
    more = {
        "HighGainObserver": {"theta": 1}, "StateFeedback": {"poles": [-1, -2]}, "Ramp": {"slope": 1},
        "Sine": {"frequency_hz": 1}, "StateSpace": {"B": 1, "C": 1}, "TransferFunction": {"den": [1, 1]},
    }.get(name, {})  # fmt: skip
    block = kind(**{key: known.get(key, 1) for key in needed}, **more)
    for key in inspect.signature(kind).parameters.keys() - {"inputs"}:
        with refused("."):
            setattr(block, key, object())
    with refused("is not a setting of"):
        block.misspelt = 1


def test_a_change_between_runs_is_planned_anew():
    steps = blocks.Steps([0, 1], [1, 2])
    system = system_of({"g.u": "s.y"}, s=steps, g=blocks.Gain(2))
    assert system.run(2, 1)["g.y"].tolist() == [2, 4, 4]
    steps.values[1] = 5
    assert system.run(2, 1)["g.y"].tolist() == [2, 10, 10]
    steps.values = [[1, 2], [3, 4]]
    steps.period = 2
    assert system.run(2, 1)["g.y"].tolist() == [[2, 4], [2, 4], [6, 8]]


def during_a_run(change, **components):
    meddler = block_with(inputs=(), outputs=(), update=lambda self, t: change())
    return system_of(meddler=meddler, **components).run(1, 1)


def test_a_change_during_a_run_takes_effect_or_is_refused(two_tank):
    constant, prbs, fmu = blocks.Constant(1), blocks.PRBS(), pycosim.FMU(two_tank)
    assert during_a_run(lambda: setattr(constant, "value", 4), c=constant)["c.y"].tolist() == [1, 4]
    for change in (
        lambda: setattr(constant, "value", [1, 2]),
        lambda: setattr(prbs, "bits", 5),
        lambda: fmu.set_parameters({"A": 1}),
    ):
        with pytest.raises(pycosim.RunError, match="during a run"):
            during_a_run(change, c=constant, p=prbs, m=fmu)
    with refused("set_parameters"):
        fmu.A = 1


def test_a_subclass_keeps_its_own_attributes():
    class Counting(blocks.PID):
        def __init__(self):
            super().__init__(2)
            self.calls = 0

    pid = Counting()
    pid.kp = 4
    assert (pid.calls, fed(pid, setpoint=1, measurement=0)["b.u"][0]) == (0, 4)


def test_likely_slips_are_named(two_tank):
    links = {"c.setpoint": "r.y", "c.measurement": "p.h2"}
    (unused,) = system_of(links, p=two_tank, c=blocks.PID(1), r=blocks.Constant(1)).run(1, 1).info["warnings"]
    assert "The output of c goes nowhere, while nothing feeds p.u" in unused
    twice = system_of({"p.u": "r.y"}, p=pycosim.FMU(two_tank, {"u": 1}), r=blocks.Constant(1))
    assert "p.u is given a value, but it is also connected" in twice.run(1, 1).info["warnings"][0]
    silent = fmu_of("model M Real x; equation der(x) = 1; end M;")
    assert "has no outputs" in simulate(silent, 1, 1).info["warnings"][0]
    assert not simulate(silent, 1, 1, record=["m.x"]).info["warnings"]


def test_mfac_that_could_never_adapt():
    with refused("outside b2 to alpha .* never adapt"):
        blocks.MFAC(0.5, alpha=10)


@pytest.mark.parametrize("start", [0, 1.7e9])
def test_a_table_with_unix_times(start):
    table = blocks.Table(write("d.csv", "time,u\n1700000000,1\n1700000002,3\n"))
    assert system_of(t=table).run(start + 2, 1, start=start)["t.u"].tolist() == [1, 1, 3]


@pytest.mark.parametrize(
    ("rows", "warning"), [("0,\n1,5", "u has no value in its first 1 row"), ("50,1\n60,2", "lie outside the run")]
)
def test_a_table_says_what_it_makes_up(rows, warning):
    assert warning in system_of(t=blocks.Table(write("d.csv", f"time,u\n{rows}\n"))).run(2, 1).info["warnings"][0]


@pytest.mark.parametrize(
    "index", [pd.Index([0.0, 2.0]), pd.to_datetime(["2024-01-01 00:00:00", "2024-01-01 00:00:02"])]
)
def test_a_table_takes_a_data_frame(index):
    result = system_of(t=blocks.Table(pd.DataFrame({"h [cm]": [1, 3]}, index))).run(2, 1)
    assert (result["t.h"].tolist(), result.units["t.h"]) == ([1, 1, 3], "cm")


def test_a_subclass_may_use_a_settings_name_for_another_value():
    class InPercent(blocks.PID):
        def __init__(self, kp):
            super().__init__(kp / 100)
            self.kp = self._settings = kp

    assert fed(InPercent(50), setpoint=1, measurement=0)["b.u"][0] == 0.5


def test_the_master_leaves_a_blocks_own_names_alone():
    @dataclasses.dataclass(frozen=True)
    class Frozen(pycosim.Block):
        inputs, outputs = ("T",), ("y",)
        _refresh = _runs = None

        def output(self, _, t):
            return t

    result = fed(Frozen(), T=300)
    assert result["b.y"].tolist() == [300, 300] and not result.info["warnings"]
    late = block_with(output=lambda self, first, second, t: t)
    assert "gets the input meas as t, by its position" in fed(late, sp=1, meas=2).info["warnings"][0]


def test_a_table_keeps_its_file_in_another_working_folder(monkeypatch):
    write("other/d.csv", "t,u\n0,2\n")
    write("d.csv", "t,u\n0,1\n")
    table = blocks.Table("d.csv")
    monkeypatch.chdir("other")
    table.interpolation = "linear"
    assert table.output(0) == 1
