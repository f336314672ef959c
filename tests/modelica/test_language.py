"""Small models with closed-form solutions, each through both exporters."""

import numpy as np
import pytest
from helpers import fmu_of, simulate
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import pycosim

pytestmark = pytest.mark.usefixtures("exporter")

X = "Real x(start=0, fixed=true); "
RING = "connector C Real e; flow Real q; end C; "
# name: (Modelica, y as a function of time)
MODELS = {
    "linear loop": (
        "model M output Real y; Real a, b; equation y + a + b = time; y - a = 1; 2*y + 3*b = a; end M;",
        lambda t: (3 * t + 4) / 5,
    ),
    "nonlinear loop": (
        "model M output Real y; Real z; equation z = exp(y); y*z = time; end M;",
        lambda t: lambertw(t).real,
    ),
    "singular first guess": ("model M output Real y; equation y*y = time + 1; end M;", lambda t: np.sqrt(t + 1)),
    "steady start": (
        "model M output Real y; initial equation der(y) = 0; equation der(y) = 8 - y^3; end M;",
        lambda t: 2 + 0 * t,
    ),
    "free parameter": (
        "model M parameter Real k(fixed=false); parameter Real m=2*k; output Real y(start=1, fixed=true);"
        "initial equation der(y) = -1; equation der(y) = -m*y; end M;",
        lambda t: np.exp(-t),
    ),
    "matrices": (
        "model M parameter Real A[2,2]=[0.0,1.0;-1.0,0.0]; Real x[2](start={0,1}, each fixed=true); output Real y;"
        "equation der(x) = A*x; y = {1.0,0.0}*transpose(A)*A*x + sum(cross({1.0,0,0}, {x[1],0,0})) + x[end] - x[2]; end M;",
        np.sin,
    ),
    "long for-equation": (
        "model M Real x[9](each start=0, each fixed=true); output Real y=x[6]*720;"
        "equation der(x[1]) = 1; for i in 2:9 loop der(x[i]) = x[i-1]; end for; end M;",
        lambda t: t**6,
    ),
    "nested for-equation": (
        "model M Real x[4,5](each start=0, each fixed=true); output Real y=x[3,4]; parameter Real w[4]={1,2,3,4};"
        "equation for i in 1:4, j in 1:5 loop der(x[i,j]) = w[i]*10 + j; end for; end M;",
        lambda t: 34 * t,
    ),
    "mod in a subscript": (
        "model M Real x[5]={1,2,3,4,5}*time; Real z[5]; output Real y=z[5] + 10*z[3];"
        "equation for i in 1:5 loop z[i] = x[mod(i,5)+1]; end for; end M;",
        lambda t: 41 * t,
    ),
    "comprehensions": (
        "model M Real a[2,3]={{10*i + j for j in 1:3} for i in 1:2}; output Real y=a[2,3] + sum(i*time for i in 1:3); end M;",
        lambda t: 23 + 6 * t,
    ),
    "records": (
        "record R Real a; Real b[2]; end R; function g input R r; output R o; algorithm o.a := r.a; o.b := 2*r.b; end g;"
        "model M R r=R(time, {1, time}); R s; output Real y=s.a + s.b[2]; equation s = g(r); end M;",
        lambda t: 3 * t,
    ),
    "enumeration": (
        "type Mode=enumeration(off, slow, fast); model M Mode mode=if time < 1.05 then Mode.slow else Mode.fast;"
        "output Real y=if mode == Mode.fast then 5 else 1; end M;",
        lambda t: np.where(t < 1.05, 1, 5),
    ),
    "several outputs and defaults": (
        "function f input Real x; input Real k=2; output Real a; output Real b; algorithm a := k*x; b := a + 1; end f;"
        "model M Real p, q; output Real y=p*q; equation (p, q) = f(time); end M;",
        lambda t: 2 * t * (2 * t + 1),
    ),
    "while": (
        "function f input Real x; output Real y; algorithm y := x; while y > 0.47 loop y := y/2; end while; end f;"
        "model M output Real y=f(time); end M;",
        lambda t: t / 2.0 ** np.maximum(np.ceil(np.log2(np.maximum(t, 1e-9) / 0.47)), 0),
    ),
    "break and return": (
        "function f input Real x; input Real edges[:]; output Real y; algorithm y := 0; for i in 1:size(edges, 1) loop "
        "if x < edges[i] then break; end if; y := i; if i == 2 then y := 7; return; end if; end for; y := y + 0.5; end f;"
        "model M output Real y=f(time, {0.55, 1.55, 1.75}); end M;",
        lambda t: np.select([t < 0.55, t < 1.55], [0.5, 1.5], 7),
    ),
    "recursion": (
        "function f input Integer n; output Real y; algorithm y := if n <= 1 then 1 else n*f(n-1); end f;"
        "model M output Real y=f(4)*time; end M;",
        lambda t: 24 * t,
    ),
    "changing subscript": (
        "model M parameter Real a[3]={5,7,11}; Integer i=1 + integer(time/0.75); output Real y=a[i]; end M;",
        lambda t: np.array([5, 7, 11])[(t / 0.75 + 1e-9).astype(int)],
    ),
    "algorithm section": (
        "model M output Real y; algorithm y := time; if time > 1.05 then y := 1; end if; y := 2*y; end M;",
        lambda t: np.where(t > 1.05, 2, 2 * t),
    ),
    "state event": (
        f"model M {X}output Real y(start=0, fixed=true); equation der(x) = 1; der(y) = if x*x > 0.5 then 1 else 0; end M;",
        lambda t: np.maximum(t - 0.5**0.5, 0),
    ),
    "if-equation of other shape": (
        "model M output Real y; equation if time > 1.05 then 2*y = 6; else y + time = 0; end if; end M;",
        lambda t: np.where(t > 1.05, 3, -t),
    ),
    "noEvent": (
        "model M output Real y=noEvent(if time > 1 then sqrt(time - 1) else 0); end M;",
        lambda t: np.sqrt(np.maximum(t - 1, 0)),
    ),
    "reinit": (
        "model M output Real y(start=0, fixed=true); equation der(y) = 1; when y > 0.73 then reinit(y, 0); end when; end M;",
        lambda t: t % 0.73,
    ),
    "reinit of an element": (
        "model M Real x[2](each start=0, each fixed=true); output Real y=x[1] + 10*x[2]; equation for i in 1:2 loop "
        "der(x[i]) = 1; when x[i] > 0.73*i then reinit(x[i], 0); end when; end for; end M;",
        lambda t: t % 0.73 + 10 * (t % 1.46),
    ),
    "sample and pre": (
        "model M Integer n(start=0, fixed=true); output Real y=n; equation when sample(0, 0.3) then n = pre(n) + 1; end when; end M;",
        lambda t: np.floor(t / 0.3 + 1e-9) + 1,
    ),
    "elsewhen": (
        "model M output Real y(start=0, fixed=true); equation when time > 1.25 then y = 1; "
        "elsewhen {time > 0.55, time > 1.25, time > 1.65} then y = pre(y) + 10; end when; end M;",
        lambda t: np.select([t < 0.55, t < 1.25, t < 1.65], [0, 10, 1], 11),
    ),
    "when initial and edge": (
        "model M Boolean b=time > 0.95; discrete output Real y; equation when {initial(), edge(b)} then y = time + 1; end when; end M;",
        lambda t: np.where(t < 0.95, 1, 1.95),
    ),
    "only initial itself acts at the start": (
        "model M function same input Boolean a; output Boolean b; algorithm b := a; annotation(Inline=false); end same; "
        "discrete output Real y(start=0, fixed=true); equation when {same(initial()), time > 0.95} then y = 2; end when; end M;",
        lambda t: np.where(t < 0.95, 0, 2),
    ),
    "when in an algorithm": (
        "model M output Real y(start=0, fixed=true); algorithm when sample(0.25, 0.5) then y := y + 1; y := 2*y; end when; end M;",
        lambda t: 2 ** (np.floor((t + 0.25) / 0.5) + 1) - 2,
    ),
    "rounding": (
        "model M output Real y(start=0, fixed=true); equation der(y) = floor(time) + div(-time - 0.5, 1) + ceil(time) - rem(7, 4) + mod(-1, 3); end M;",
        lambda t: 2 * np.maximum(t - 1, 0) - np.maximum(t - 0.5, 0) - np.maximum(t - 1.5, 0),
    ),
    "ideal diode": (
        "model M Real s, v; output Real y; Boolean off; equation off = s < 0; v = if off then s else 0; "
        "y = if off then 0 else s; sin(5*time) = 2*y + v; end M;",
        lambda t: np.maximum(np.sin(5 * t), 0) / 2,
    ),
    "index 2": (
        f"model M {X}output Real y; Real z; equation der(x) = z; der(y) = 1 - z; x = 3*y; end M;",
        lambda t: t / 4,
    ),
    "index 3": (
        "model M Real s, v; output Real y; equation s = sin(time); der(s) = v; 2*der(v) = y; end M;",
        lambda t: -2 * np.sin(t),
    ),
    "index 2 with a loop of derivatives": (
        "model M Real a, b, c, d, e; output Real y=d; initial equation d = 0; e = 0; equation a = time; b = a - d; c = d - e;"
        "der(b) = der(d) + der(c); der(c) = der(e); end M;",
        lambda t: 0.4 * t,
    ),
    "homotopy picks the branch": (
        "model M output Real y; Real z; equation z = homotopy(max(-1, min(1, 50*y)), -1); y = z/2 + 0.1*sin(time); end M;",
        lambda t: -0.5 + 0.1 * np.sin(t),
    ),
    "homotopy picks the branch of an if": (
        "model M output Real y; Real z; equation z = homotopy(if 50*y > 1 then 1 elseif 50*y < -1 then -1 else 50*y, -1);"
        "y = z/2 + 0.1*sin(time); end M;",
        lambda t: -0.5 + 0.1 * np.sin(t),
    ),
    "an unused signal on a bus": (
        "expandable connector Bus Real a; Real unused; end Bus; connector O=output Real; block S O y=time; end S;"
        "model M S s; output Real y=bus.a; protected Bus bus; equation connect(s.y, bus.a); end M;",
        lambda t: t,
    ),
    "connects in loops": (
        f"{RING}model S C a; parameter Real u=0; equation a.q = a.e - u; end S; model M parameter Integer n=2; "
        "S s[4](u={1,2,4,8}); output Real y=s[2].a.e; equation for i in 1:n loop connect(s[i].a, s[n+i].a); end for; end M;",
        lambda t: 5 + 0 * t,
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_closed_form(name):
    text, exact = MODELS[name]
    path = fmu_of(text)
    for options, tolerance in (({}, 1e-6), ({"solver": "cvode"}, 2e-5)):
        result = simulate(path, 2, 0.1, **options)
        assert_allclose(result["m.y"], exact(result.time), atol=tolerance, rtol=tolerance, err_msg=str(options))


BALL = """model M output Real h(start=1, fixed=true), v(start=0, fixed=true); output Real hit(start=0, fixed=true);
  output Integer n(start=0, fixed=true);
equation der(h) = v; der(v) = -9.81; when h < 0 then reinit(v, -0.8*pre(v)); n = pre(n) + 1; hit = time; end when; end M;"""


@pytest.mark.parametrize("fmi", [2, 3])
@pytest.mark.parametrize(
    ("solver", "step", "tolerance"), [(None, 2.5, 1e-11), ("cvode", 2.5, 1e-6), ("rk4", 0.01, 1e-10)]
)
def test_bounces_are_located(fmi, solver, step, tolerance):
    result = simulate(fmu_of(BALL, fmi=fmi), 2.5, step, solver=solver)
    assert result["m.n"][-1] == 4
    assert result["m.hit"][-1] == pytest.approx((2 / 9.81) ** 0.5 * (1 + 2 * (0.8 + 0.8**2 + 0.8**3)), abs=tolerance)


def test_brief_conditions_are_found_inside_one_long_step():
    text = "model M output Integer n(start=0, fixed=true); equation when sin(time) > 0.999 then n = pre(n) + 1; end when; end M;"
    assert simulate(fmu_of(text), 1000, 1000)["m.n"][-1] == 159


def test_robertson():
    text = """model M output Real a(start=1, fixed=true), b(start=0, fixed=true), c(start=0, fixed=true); equation
      der(a) = -0.04*a + 1e4*b*c; der(b) = 0.04*a - 1e4*b*c - 3e7*b^2; der(c) = 3e7*b^2; end M;"""

    def rates(t, y):
        return [-0.04 * y[0] + 1e4 * y[1] * y[2], 0.04 * y[0] - 1e4 * y[1] * y[2] - 3e7 * y[1] ** 2, 3e7 * y[1] ** 2]

    exact = solve_ivp(rates, (0, 1e5), [1, 0, 0], method="Radau", rtol=1e-10, atol=1e-14).y[:, -1]
    assert_allclose(simulate(fmu_of(text), 1e5, 1e5).frame.iloc[-1], exact, rtol=1e-6)


def test_stiff_and_forced_through_a_loop():
    text = "model M output Real y(start=0, fixed=true); Real z; equation z + 1e-9*z^3 = y - sin(time); der(y) = -1e8*z + cos(time); end M;"
    result = simulate(fmu_of(text), 20, 2)
    assert_allclose(result["m.y"], np.sin(result.time), atol=1e-7)


JOINED = """model M import Tanks.Components.*; parameter Real second=0.1;
  Tank a(A=1, h_start=0.1); Tank b(A=3, h_start=second); Pump pump; output Real y=b.h;
equation pump.u = 2; connect(pump.port, a.port); connect(a.port, b.port); end M;"""


def test_two_tanks_with_no_valve_between_them():
    result = simulate(fmu_of(JOINED), 2, 1)
    assert_allclose(result["m.y"], 0.1 + result.time / 2)
    with pytest.raises(pycosim.RunError, match=r"(Tank.mo:\d+|s): .\.h is to start at 0.\d, but the equations make it"):
        simulate(fmu_of(JOINED), 2, 1, {"second": 0.2})


def test_a_pendulum_that_goes_over_the_top_needs_new_states(exporter):
    text = """model M parameter Real push=0; output Real x(start=0.1, fixed=true), y(start=-1); Real vx(start=push, fixed=true), vy, f;
    equation der(x) = vx; der(y) = vy; der(vx) = -f*x; der(vy) = -f*y - 9.81; x^2 + y^2 = 1; end M;"""
    for push in (0, 6):
        if push and exporter == "embedded":
            with pytest.raises(pycosim.RunError, match="chosen during the run"):
                simulate(fmu_of(text), 3, 0.1, {"push": push})
            continue
        result = simulate(fmu_of(text), 3, 0.1, {"push": push})
        start = [np.arcsin(0.1), push / np.sqrt(0.99)]
        angle = solve_ivp(
            lambda t, a: [a[1], -9.81 * np.sin(a[0])], (0, 3), start, t_eval=result.time, rtol=1e-11, atol=1e-12
        )
        assert_allclose(result["m.x"], np.sin(angle.y[0]), atol=1e-6)


@pytest.mark.parametrize(
    "section",
    [
        'equation der(x) = 1; assert(x < 1.05, "x is " + String(x));',
        'equation der(x) = 1; if x > 0.5 then assert(x < 1.05, "x is big"); end if;',
        'equation der(x) = 1; if x < 0.5 then assert(x < 0.7, "early"); else for i in 1:2 loop assert(x < 1.05*i, "x is big"); end for; end if;',
        'equation der(x) = 1; when x > 1.05 then assert(x < 0, message="x is big"); end when;',
        'equation der(x) = 1; assert(message="x is big", condition=x < 1.05);',
        "equation der(x) = f(x);",
    ],
)
def test_asserts_fire_wherever_they_stand(section, exporter):
    function = 'function f input Real x; output Real y; algorithm assert(x < 1.05, "x is big"); y := 1; end f;'
    place = "" if exporter == "openmodelica" and "message=" in section else "M.mo:1: "  # omc loses it
    with pytest.raises(pycosim.RunError, match=rf"m failed at t = 1 s: {place}x is (big|1\.\d)"):
        simulate(fmu_of(f"{function} model M {X}{section} end M;"), 2, 0.1)


def test_a_warning_is_given_once_and_the_run_goes_on():
    text = f'model M output {X}equation der(x) = 1; assert(x < 1.05, "100% # high", AssertionLevel.warning); end M;'
    (warning,) = simulate(fmu_of(text), 2, 0.1).info["warnings"]
    assert warning.startswith("m: M.mo:1: 100% # high")


@pytest.mark.parametrize(
    "section",
    ['when x*x > 2 then terminate("done"); end when;', 'if x*x > 2 then terminate("done"); end if;',
     'algorithm when x*x > 2 then terminate("done"); end when;'],
)  # fmt: skip
@pytest.mark.parametrize(("fmi", "solver"), [(2, None), (3, None), (2, "cvode")])
def test_terminate(section, fmi, solver):
    result = simulate(
        fmu_of(f"model M output {X}equation der(x) = 1; {section} end M;", fmi=fmi), 5, 0.1, solver=solver
    )
    assert result.info["status"] == "ended"
    assert "m ended the run at t = 1.41421" in result.info["message"]
    assert result.time[-1] == pytest.approx(1.4)


@pytest.mark.parametrize(
    ("equation", "cause"),
    [
        ("der(x) = if x > 0.5 then -1 else 1;", "(M.mo:1|x > 0.5): this condition switches without end"),
        ("der(x) = 1 + x^2;", "cannot go on at t = 1.5707"),
        ("der(x) = sqrt(1 - time);", "cannot go on at t = (1|0.9999)"),
    ],
)
def test_a_model_with_no_solution_fails_and_says_why(equation, cause):
    with pytest.raises(pycosim.RunError, match=cause):
        simulate(fmu_of(f"model M output {X}equation {equation} end M;"), 2, 1)


def test_parameters_follow_those_they_depend_on():
    text = """type Mode=enumeration(a, b); model M parameter Real k=1; parameter Real twice=2*k; parameter Integer n=1;
      parameter Boolean on=false; parameter Mode mode=Mode.a; Real x(start=twice, fixed=true);
      output Real y=x + n + (if on then 100 else 0) + (if mode == Mode.b then 1000 else 0); equation der(x) = 0; end M;"""
    for fmi in (2, 3):
        assert simulate(fmu_of(text, fmi=fmi), 1, 1, {"k": 3, "n": 10, "on": True, "mode": "b"})["m.y"][0] == 1116


def test_a_sampled_model_sees_the_input_of_its_own_instant():
    from helpers import system_of

    from pycosim.blocks import Steps

    path = fmu_of(
        "model M input Real u; output Real y(start=0, fixed=true); equation when sample(0, 2) then y = pre(y) + u; end when; end M;"
    )
    result = system_of({"m.u": "s.y"}, m=path, s=Steps([0, 2, 4], [1, 10, 100])).run(4, 1)
    assert result["m.y"].tolist() == [1, 1, 11, 11, 111]
