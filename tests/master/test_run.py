"""What a run means."""

import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from helpers import fmu_of, refused, simulate, system_of, with_c_in_do_step
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pycosim
from pycosim import blocks

executors = pytest.mark.parametrize("executor", ["native", "python"])
INTEGRATOR = "model M parameter Real y0=0; parameter Real d=0; input Real u(start=0); output Real y(start=y0, fixed=true), z=y + d*u; equation der(y) = u; end M;"


class Function(pycosim.Block):
    inputs, outputs = ("u",), ("y",)

    def __init__(self, function):
        self.function = function

    def output(self, t, u):
        return self.function(t, u)


class Clock(pycosim.Block):
    outputs = ("y",)

    def output(self, t):
        return t


@executors
def test_a_controller_adds_no_delay_and_rows_hold_the_inputs_to_come(executor):
    system = system_of({"p.u": "c.y", "c.u": "p.y"}, p=fmu_of(INTEGRATOR), c=Function(lambda t, y: 1 - y))
    result = system.run(1, 0.1, executor=executor)
    assert result.info["executor"] == executor
    assert result.time.tolist() == [k * 0.1 for k in range(11)]
    assert_allclose(result["p.y"], 1 - 0.9 ** np.arange(11), atol=1e-12)
    assert (result["p.u"] == 1 - result["p.y"]).all()


@executors
def test_periods_hold_between_their_instants(executor):
    system = system_of({"fast.u": "clock.y", "slow.u": "one.y"}, fast=fmu_of(INTEGRATOR), one=blocks.Constant(1))
    system.add("clock", Clock(), period=2)
    system.add("slow", pycosim.FMU(fmu_of(INTEGRATOR), period=3))
    result = system.run(7, 1, start=1, executor=executor)
    assert result["clock.y"].tolist() == [1, 1, 3, 3, 5, 5, 7]
    assert_allclose(result["fast.y"], [0, 1, 2, 5, 8, 13, 18])
    assert_allclose(result["slow.y"], [0, 0, 0, 3, 3, 3, 6])


def test_a_block_may_keep_the_period_that_it_is_given():
    class Keeper(Clock):
        def reset(self, period, rng):
            self.period = period

    system = system_of(b=Keeper())
    system.run(2, 1)
    assert system.run(1, 0.5)["b.y"].tolist() == [0, 0.5, 1]


@pytest.mark.parametrize("fmi", [2, 3])
def test_vectors_pass_whole_and_by_element(fmi):
    path = fmu_of("model M input Real u[3](each start=9); output Real y[3]=2*u; end M;", fmi=fmi)
    links = {"a.u": "c.y", "g.u": "a.y", "b.u": "g.y", "d.u[2]": "b.y[3]", "e.u": ["a.y[1]", "d.y[2]", "c.y[2]"]}
    row = system_of(
        links, a=path, b=path, d=path, e=path, c=blocks.Constant([1, 2, 3]), g=Function(lambda t, u: u[::-1])
    ).run(1, 1)
    assert [row[f"{name}.y"][0].tolist() for name in "bde"] == [[12, 8, 4], [18, 8, 18], [4, 16, 4]]
    with refused(r'"a.u" takes 3 value\(s\), but "c.y" gives 2'):
        system_of({"a.u": "c.y"}, a=path, c=blocks.Constant([1, 2])).run(1, 1)


def test_initial_values_pass_along_connections():
    follower = fmu_of("model M input Real u; output Real y; initial equation y = 2*u; equation der(y) = 0; end M;")
    result = system_of(
        {"a.u": "b.y", "b.u": "c.y", "c.u": "d.y"}, a=follower, b=follower, c=follower, d=blocks.Constant(1)
    ).run(1, 1)
    assert result["a.y"].tolist() == [8, 8]


def test_the_order_of_listing_changes_no_byte():
    saved = set()
    for order in itertools.permutations("abp"):
        parts = {"a": blocks.Noise(1), "b": blocks.Sensor(noise=1), "p": fmu_of(INTEGRATOR)}
        result = system_of({"p.u": "a.y", "b.u": "p.y"}, **{name: parts[name] for name in order}).run(5, 1, seed=3)
        saved.add((result.save("out", report=False) / "result.csv").read_bytes())
    assert len(saved) == 1
    assert system_of(a=blocks.Noise(1)).run(5, 1, seed=4)["a.y"][0] != result["a.y"][0]


def test_units_are_converted_or_refused():
    path = fmu_of(
        'model M input Real h(unit="m"), T(unit="K"), v(unit="V"); input Integer n; output Real cm(unit="cm")=50, C(unit="degC")=20; end M;'
    )
    result = system_of(
        {"b.h": "a.cm", "b.T": "a.C", "c.h": "s.y", "s.u": "a.cm"}, a=path, b=path, c=path, s=blocks.Sensor()
    ).run(1, 1)
    assert (result["b.h"][0], result["b.T"][0], result["c.h"][0]) == (0.5, 293.15, 0.5)
    with refused('"a.cm" is in cm and "b.v" is in V'):
        system_of({"b.v": "a.cm"}, a=path, b=path).run(1, 1)
    with refused('"a.cm" is Real, but "b.n" is Integer'):
        system_of({"b.n": "a.cm"}, a=path, b=path).run(1, 1)
    with pytest.raises(pycosim.RunError, match="not whole"):
        system_of({"b.n": "a.y"}, a=blocks.Constant(0.5), b=path).run(1, 1)


@pytest.mark.parametrize("gain", [0.5, -7, 30])
def test_algebraic_loops_through_fmus_and_blocks(gain):
    system = system_of(
        {"p.u": "f.y", "f.u": "p.z"}, p=pycosim.FMU(fmu_of(INTEGRATOR), {"d": gain}), f=Function(lambda t, z: z + 1 + t)
    )
    result = system.run(1, 0.25)
    assert_allclose(result["p.u"], (result["p.y"] + 1 + result.time) / (1 - gain), rtol=1e-9)


def test_a_nonlinear_loop_is_solved_and_one_with_no_solution_is_named():
    assert system_of({"f.u": "f.y"}, f=Function(lambda t, u: 10 - u**3)).run(1, 1)["f.y"][0] == pytest.approx(2)
    with pytest.raises(
        pycosim.RunError, match=r"(?s)at t = 0 s.*algebraic loop does not converge.*f.y -> g.u.*g.y -> f.u"
    ):
        system_of({"f.u": "g.y", "g.u": "f.y"}, f=Function(lambda t, u: u + 1), g=blocks.Gain(1)).run(1, 1)


def test_what_each_algorithm_lets_an_fmu_see():
    path = fmu_of(INTEGRATOR)
    system = system_of({"b.u": "a.y"}, a=pycosim.FMU(path, {"y0": 1}), b=path)
    system.connect("b.y", "a.u", factor=-1)
    ends = {
        name: system.run(2, 2, algorithm=name).frame[["a.y", "b.y"]].iloc[-1]
        for name in ("jacobi", "gauss-seidel", "iterative")
    }
    assert_allclose(ends["jacobi"], [1, 2])
    assert_allclose(ends["iterative"], [1 / 5, 2 / 5], rtol=1e-7)  # where plain iteration would diverge
    assert_allclose(system.run(4, 2, algorithm="gauss-seidel").frame[["a.y", "b.y"]].iloc[-1], [-3, -4])


@pytest.mark.parametrize("algorithm", ["jacobi", "gauss-seidel", "iterative"])
def test_a_controllers_output_is_held_even_through_an_fmu(algorithm):
    path = fmu_of(INTEGRATOR)
    through = fmu_of("model M input Real u; output Real y=u; end M;")
    result = system_of({"a.u": "c.y", "t.u": "c.y", "b.u": "t.y"}, a=path, b=path, t=through, c=Clock()).run(
        4, 1, extrapolation=2, algorithm=algorithm
    )
    assert_allclose(result.frame[["a.y", "b.y"]].T, [[0, 0, 1, 3, 6]] * 2, atol=1e-12)


@executors
@pytest.mark.parametrize(
    ("function", "said"),
    [
        (lambda t, u: math.nan if t >= 3 else 0.0, "f failed at t = 3 s: f.y is NaN"),
        (lambda t, u: 1 / (3 - t), r"f failed at t = 3 s: ZeroDivisionError.*test_run.py:\d+"),
        (lambda t, u: None if t >= 3 else 0, "f failed at t = 3 s: output.. must give a number for y, but gave None"),
    ],
)
def test_a_failing_block_is_named_and_the_rows_are_kept(executor, function, said):
    with pytest.raises(pycosim.RunError, match=said) as failure:
        system_of({"f.u": "p.y", "p.u": "f.y"}, f=Function(function), p=fmu_of(INTEGRATOR)).run(9, 1, executor=executor)
    assert failure.value.result.time.tolist() == [0, 1, 2]


@executors
def test_an_infinite_output_and_ctrl_c(executor):
    with pytest.raises(pycosim.RunError, match=r"m failed at t = 2 s: m.y is infinite"):
        system_of(m=fmu_of("model M output Real y=1/(2 - time); end M;")).run(9, 1, executor=executor)

    def interrupt(t, u):
        if t >= 3:
            raise KeyboardInterrupt
        return u

    with pytest.raises(KeyboardInterrupt, match="Interrupted at t = 3 s, in f") as stop:
        system_of({"f.u": "c.y"}, f=Function(interrupt), c=Clock()).run(9, 1, executor=executor)
    assert len(stop.value.result.time) == 3


@executors
def test_limits(executor):
    system = system_of(c=Clock())
    system.limit("c.y", max=2.5, action="warn")
    assert system.run(9, 1, executor=executor).info["warnings"] == ["c.y is 3 at t = 3 s, above its max of 2.5."]
    system.limit("c.y", max=6.5)
    with pytest.raises(pycosim.RunError, match="c.y is 7 at t = 7 s") as stop:
        system.run(9, 1, record_every=4, executor=executor)
    assert stop.value.result.time.tolist() == [0, 4, 7]


def test_recording(two_tank):
    system = system_of(p=pycosim.FMU(two_tank, {"u": 5}))
    shares = []
    result = system.run(1000, 1, record=["p.h*", "p.valve.q"], record_every=300, progress=shares.append)
    assert result.names == ["p.h1", "p.h2", "p.valve.q"] and result.time.tolist() == [0, 300, 600, 900, 1000]
    assert result["p.valve.q"][-1] == pytest.approx(1e-4, rel=1e-4)
    assert shares == sorted(shares) and shares[-1] == 1
    with refused("GB.*record.*record_every"):
        system.run(1e12, 1)


def test_parameters_change_between_runs(two_tank):
    system = system_of(m=two_tank)
    system.run(5, 1)
    system["m"].set_parameters({"h1_start": 0.3})
    assert system.run(5, 1).frame.equals(simulate(two_tank, 5, 1, {"h1_start": 0.3}).frame)


def test_slow_fmus_step_on_threads_with_the_same_result(two_tank):
    import threading

    slow = with_c_in_do_step(two_tank, "for (volatile int i = 0; i < 2000000; i++);")
    counts = set()
    system = system_of(
        {"f.u": "a.h1"},
        a=pycosim.FMU(slow, {"u": 5}),
        b=slow,
        f=Function(lambda t, u: counts.add(threading.active_count()) or u),
    )
    assert system.run(9, 1)["a.h1"].tolist() == simulate(two_tank, 9, 1, {"u": 5})["m.h1"].tolist()
    assert len(counts) == min(pycosim.support.processes.core_count(), 2)


@settings(max_examples=150)
@given(st.data())
def test_both_executors_give_identical_results_on_random_systems(data):
    kinds = {
        "fmi2": lambda: pycosim.FMU(fmu_of(INTEGRATOR), {"y0": 1, "d": 0.3}),
        "fmi3": lambda: pycosim.FMU(fmu_of(INTEGRATOR, fmi=3), {"y0": -1}),
        "rk4": lambda: pycosim.FMU(fmu_of(INTEGRATOR), {"y0": 2}, solver="rk4"),
        "gain": lambda: blocks.Gain(-0.7, 0.1),
        "sensor": lambda: blocks.Sensor(noise=0.1),
        "delay": blocks.Delay,
    }
    chosen = data.draw(st.lists(st.sampled_from(list(kinds)), min_size=1, max_size=6))
    system = pycosim.System()
    outputs = [
        f"c{i}.{port}" for i, kind in enumerate(chosen) for port in ("yz" if kind in ("fmi2", "fmi3", "rk4") else "y")
    ]
    for number, kind in enumerate(chosen):
        system.add(f"c{number}", kinds[kind](), period=0.1 * data.draw(st.integers(1, 3)))
        system.connect(
            data.draw(st.sampled_from(outputs)), f"c{number}.u", factor=data.draw(st.sampled_from([1, -0.3]))
        )
    system.limit(outputs[0], max=1.5, action=data.draw(st.sampled_from(["warn", "stop"])))
    options = {
        "record_every": data.draw(st.integers(1, 3)),
        "algorithm": data.draw(st.sampled_from(["jacobi", "gauss-seidel", "iterative"])),
        "extrapolation": data.draw(st.integers(0, 2)),
    }

    def outcome(executor):
        try:
            result = system.run(2, 0.1, executor=executor, **options)
        except pycosim.RunError as error:
            result = error.result
        return result.frame.to_numpy().tobytes(), {**result.info, "executor": None}

    assert outcome("native") == outcome("python")


def test_a_result_comes_back_whole_and_a_failure_never_replaces_it(two_tank):
    result = simulate(two_tank, 3, 0.1, {"u": 5})
    folder = result.save("é out", report=False)
    loaded, before = pycosim.Result.load(folder), {path: path.read_bytes() for path in folder.iterdir()}
    assert loaded.frame.equals(result.frame) and loaded.units == result.units and loaded.info["exporter"] == "embedded"
    with pytest.raises(pycosim.RunError) as failure:
        system_of({"f.u": "c.y"}, c=Clock(), f=Function(lambda t, u: 1 / (1 - t))).run(3, 1)
    assert failure.value.result.save(folder, report=False).name == "é out-failed"
    assert before == {path: path.read_bytes() for path in folder.iterdir()}
    (folder / "result.csv").write_bytes(before[folder / "result.csv"][:200])
    with refused("result.csv: was changed or cut short"):
        pycosim.Result.load(folder)


def test_a_result_folder_of_format_1_opens():
    result = pycosim.Result.load(Path(__file__).with_name("format_1"))
    assert result.frame.to_dict("list") == {"a.y": [0.5, 1.5], "a.on": [False, True], "a.word": ["=x", ""]}
    assert result.units["a.y"] == "m" and result.metrics == {"last": 1.5}


def test_the_users_edits_of_the_info_are_kept(two_tank):
    result = system_of(plant=two_tank).run(1, 0.1)
    result.info["simulation"]["note"] = result.info["fmus"]["plant"]["note"] = "mine"
    result.info.update(status="reviewed", changed=[])
    del result.info["limits"]
    assert "reviewed" in repr(result) and result.metrics == {}
    loaded = pycosim.Result.load(result.save("out")).info
    assert {key: loaded[key] for key in result.info} == result.info
