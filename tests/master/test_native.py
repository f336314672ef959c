"""What the native executor does with no Python, and that it gives the bits of the Python executor."""

import sys

import numpy as np
import pytest
from helpers import EXPERIMENTS, fmu_of, system_of

import pycosim

BENT = """model M parameter Real k = 1; input Real u(start=0); output Real y; Real x(start=1, fixed=true);
  equation der(x) = -x + sin(time); y = k*u - 0.1*u^3 + x; end M;"""
COUNTER = """model M input Integer n(start=0); input Boolean on(start=false); input Real v[2];
  output Integer count(start=0, fixed=true); output Boolean odd(start=false, fixed=true); output Real w[2](each start=1, each fixed=true);
  equation der(w) = v - 2*w;
  when sample(0, 0.1) then count = mod(pre(count) + (if pre(on) then 2 else 1) + pre(n), 100); odd = mod(count, 2) == 1; end when; end M;"""


def python_calls(run):
    calls = []
    sys.setprofile(lambda frame, event, _: event == "call" and calls.append(frame.f_code.co_name))
    try:
        run()
    finally:
        sys.setprofile(None)
    return len(calls)


def assert_native(system, step=0.1, **options):
    """Ten times the steps call no more Python, apart from the bookkeeping of a few batches."""
    native = system.run(100 * step, step, executor="native", **options)
    assert native.frame.equals(system.run(100 * step, step, executor="python", **options).frame)
    short, long = (python_calls(lambda n=n: system.run(n * step, step, **options)) for n in (200, 2000))
    assert long - short < 200
    return native


@pytest.mark.parametrize("extrapolation", [0, 1, 2])
@pytest.mark.parametrize("algorithm", ["jacobi", "gauss-seidel", "iterative"])
@pytest.mark.parametrize("change", [{}, {"fmi": 3}, {"solver": "adaptive"}])
def test_every_coupling(algorithm, extrapolation, change):
    overrides = {"components": {"tank1": change, "valve": change}} if change else {}
    system = pycosim.Scenario(EXPERIMENTS / "split_plant", overrides=overrides).system
    assert_native(system, algorithm=algorithm, extrapolation=extrapolation)


@pytest.mark.parametrize("gain", [0.5, -3])
def test_an_algebraic_loop_through_two_fmus(gain):
    path = fmu_of(BENT)
    system = system_of({"a.u": "b.y"}, a=pycosim.FMU(path, {"k": gain}), b=path)
    system.connect("a.y", "b.u", factor=0.5, offset=0.1)
    result = assert_native(system)
    np.testing.assert_allclose(result["b.u"], 0.5 * result["a.y"] + 0.1, rtol=1e-9)
    np.testing.assert_allclose(result["a.u"], result["b.y"], rtol=1e-9)


@pytest.mark.parametrize("fmi", [2, 3])
def test_integers_booleans_and_arrays(fmi):
    path = fmu_of(COUNTER, fmi=fmi)
    links = {"b.n": "a.count", "b.on": "a.odd", "b.v": "a.w", "a.v": "b.w"}
    result = assert_native(system_of(links, a=path, b=path), algorithm="gauss-seidel", extrapolation=1)
    assert result["b.n"].tolist() == [count % 100 for count in range(1, 102)]
    assert result["b.on"][:4].tolist() == [True, False, True, False]


@pytest.mark.parametrize("value", [0.5, 2.0**40])
def test_a_number_that_an_integer_cannot_hold_is_refused_by_both(value):
    system = system_of({"m.n": "source.y"}, m=fmu_of(COUNTER), source=pycosim.blocks.Step(0.2, 0, value))
    for executor in ("native", "python"):
        with pytest.raises(pycosim.RunError, match=r"m failed at t = 0.2 s: \w+ = [\d.]+ cannot be stored as Integer"):
            system.run(1, 0.1, executor=executor)


@pytest.mark.parametrize("algorithm", ["gauss-seidel", "iterative"])
@pytest.mark.parametrize("event", ['terminate("full")', 'assert(false, "burst")'])
def test_an_end_or_a_failure_inside_a_coupling(algorithm, event):
    text = f"model M input Real u; output Real y(start=0, fixed=true); equation der(y) = 1 + u; when y > 1 then {event}; end when; end M;"
    system = system_of({"a.u": "b.y", "b.u": "a.y"}, a=fmu_of(text), b=fmu_of(BENT))

    def outcome(executor):
        try:
            result = system.run(2, 0.1, algorithm=algorithm, extrapolation=1, executor=executor)
        except pycosim.RunError as error:
            result = error.result
        return result.frame.to_csv(), result.info["message"]

    assert outcome("native") == outcome("python")
    assert outcome("native")[1].startswith("a ")
