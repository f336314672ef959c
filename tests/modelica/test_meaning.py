"""Hierarchical models whose meaning is easily misread, through both exporters and through Dynamics."""

import numpy as np
import pytest
from helpers import cli, fmu_of, refused, simulate, system_of, write
from numpy.testing import assert_allclose

import pycosim
from pycosim.blocks import Steps

pytestmark = pytest.mark.usefixtures("exporter")

CLASSES = """model A parameter Real k=1; end A; model B extends A; end B; model C A b; end C;
package P function f input Real x; output Real y; algorithm y := 2*x; end f; model U Real o=f(time); end U; end P;
package Q type Mode=enumeration(slow, fast); function f input Real x; output Real y; algorithm y := 3*x; end f; model U Real o=f(time); end U;
  function sign input Real x; output Real y; algorithm y := tanh(x); end sign; model S Real o=sign(time); end S; end Q;
package Base constant Real rho=1; constant Real w=2*rho; end Base;
package Light extends Base(rho=2); end Light; package Heavy extends Base(rho=3); end Heavy;
model Plain replaceable parameter Real k=1; end Plain;
model Typed replaceable model T = A; T t; end Typed;
model Holder model A parameter Real k=1; end A; A a; end Holder;
model Seeing outer Real g; end Seeing; model Asking outer Seeing a; Real o=a.g; end Asking;
"""
# name: (what M holds, y at t = 1, parameters that are set on the FMU)
CASES = {
    "dotted modifier": ("C c(b.k=3); equation y = c.b.k;", 3, {}),
    "dotted start": ("Tanks.Systems.TwoTank plant(tank1.h_start=0.5, u=0); equation y = plant.tank1.h_start;", 0.5, {}),
    "functions of one name": ("P.U a; Q.U b; equation y = 10*a.o + b.o;", 23, {}),
    "a built-in function's name": ("Q.S s; equation y = s.o;", np.tanh(1), {}),
    "start of a multiple": ("Real x(start=2), V; equation V = 3*x; der(V) = -0.1*x; y = x;", 2 * np.exp(-1 / 30), {}),
    "start of a function of a state": ("Real x, e(start=2); equation der(x) = 0; e = exp(x); y = x;", np.log(2), {}),
    "start in an energy balance": (
        "Real U, m(start=2, fixed=true), T(start=300); equation U = 4*m*T; der(U) = 1; der(m) = 0; y = T;", 300.125, {},
    ),
    "start along a chain": ("Real h(start=1), V, m; equation V = 2*h; m = 10*V; der(m) = -1; y = h;", 0.95, {}),
    "start of a level in a cone": ("Real h(start=1), V; equation V = 2*h^2; der(V) = -1; y = h;", 0.5**0.5, {}),
    "a start that stays a guess": ("Real x, e(start=9); equation der(x) = 0; e = x^2 + x; y = x;", 0, {}),
    "a branch that stays open": (
        "parameter Real T=2; initial equation y = 0; equation if T > 0 then T*der(y) = 1 - y; else der(y) = 0; end if;",
        1 - np.exp(-1), {"T": 1},
    ),
    "start of an alias": ("Real x(start=-1); equation x = y; y^2 = 4;", -2, {}),
    "the outer start wins": (
        "model S Real x(start=5); equation der(x) = 0; end S; S s; Real z(start=2); equation z = -s.x; y = s.x;", -2, {},
    ),
    "redeclared parameter": ("Plain m(redeclare parameter Real k=2); equation y = m.k;", 2, {}),
    "redeclared class": ("Typed m(redeclare model T = B(k=5)); equation y = m.t.k;", 5, {}),
    "constraint's modifier": ("replaceable A a constrainedby A(k=2); equation y = a.k;", 2, {}),
    "modified local class": ("extends Holder(A(k=4)); equation y = a.k;", 4, {}),
    "packages of one base": ("equation y = 10*Light.w + Heavy.w;", 46, {}),
    "record in a function": (
        "record R Real a=1; end R; function g input Real x; output Real z; protected R r(a=5); algorithm z := r.a*x; end g;"
        "equation y = g(time);", 5, {},
    ),
    "outer within outer": ("inner Real g=10; inner Seeing a; Asking b; equation y = b.o;", 10, {}),
    "fill follows its parameter": ("parameter Real p=1; A a[2](k=fill(p, 2)); equation y = a[2].k;", 5, {"p": 5}),
    "short class follows its parameter": ("parameter Real p=1; model D = A(k=p); D d; equation y = d.k;", 5, {"p": 5}),
    "a switch in a when-clause": (
        "parameter Boolean reset=true; initial equation y = 0; equation der(y) = 1;"
        "when time > 0.5 then if reset then reinit(y, 0); end if; end when;", 1, {"reset": False},
    ),
    "test and assign again": ('algorithm y := 2*time; if y > 1 then y := 1; end if; assert(y < 2, "no");', 1, {}),
    "derivative of a product": (
        "parameter Real area=2; Real h(start=0, fixed=true); equation der(area*h) = 3; y = h;", 1.5, {},
    ),
    "range from the subscripts": ("Real x[3]; equation for i loop x[i] = i*time; end for; y = x[end] + x[end - 1];", 5, {}),
    "elements in a when-clause": (
        "Real x[2](each start=0, each fixed=true); equation for i in 1:2 loop when time > 0.3*i then x[i] = i; end when;"
        "end for; y = x[1] + 10*x[2];", 21, {},
    ),
    "linspace in a modifier": ("A a[3](k=linspace(1, 3, 3)); equation y = a[2].k;", 2, {}),
    "a subscript that varies": (
        "parameter Real p[3]={5, 7, 11}; Integer k(start=0, fixed=true);"
        "equation when sample(0.1, 0.2) then k = pre(k) + 1; end when; y = p[mod(k, 3) + 1];", 11, {},
    ),
    "a whole number as a delay": ("equation y = delay(time + 3, 2);", 3, {}),
    "an imported literal": ("import Q.Mode.fast; equation y = Integer(fast);", 2, {}),
    "signals that join a bus": (
        "expandable connector Bus end Bus; connector I=input Real; connector O=output Real;"
        "model S O y=3; end S; model G I u; end G; model Box Bus bus; G g; equation connect(bus.a, g.u); end Box;"
        "Box box; S s; equation connect(s.y, box.bus.a); y = box.g.u;", 3, {},
    ),
    "streams": (
        "connector F Real p; flow Real m; stream Real h; end F; model S F f; parameter Real m, h; equation f.m = -m; f.h = h; end S;"
        "model D F f; equation f.p = 1; f.h = 0; end D; S a(m=1, h=10), b(m=3, h=30); D d;"
        "equation connect(a.f, d.f); connect(b.f, d.f); y = inStream(d.f.h);", 25, {},
    ),
}  # fmt: skip


def model_of(body):
    return f"{CLASSES}model M output Real y; {body} end M;"


@pytest.mark.parametrize("name", CASES)
def test_in_an_fmu(name, exporter):
    body, right, parameters = CASES[name]
    is_built_in = exporter == "openmodelica" and bool(
        {"reset", "T"} & set(parameters)
    )  # omc fixes it at export, and says so
    path = fmu_of(model_of(body), parameters=parameters if is_built_in else {})
    assert simulate(path, 1, 1, {} if is_built_in else parameters)["m.y"][-1] == pytest.approx(right, abs=1e-7)


@pytest.mark.parametrize("name", [name for name, (body, *_) in CASES.items() if not {"der", "when", "delay"} & {*body.replace("(", " ").split()}])  # fmt: skip
def test_in_a_dynamics(name):
    body, right, parameters = CASES[name]
    dynamics = pycosim.Dynamics("M", source=write("M.mo", model_of(body))).with_values(parameters)
    assert dynamics.evaluate(dynamics.start.x, [], 1)[1] == pytest.approx([right])


def test_a_tank_starts_where_a_dotted_modifier_says():
    assert simulate(pycosim.build("Tanks.Systems.TwoTank", parameters={"tank1.h_start": 0.5}), 1, 1)["m.h1"][0] == 0.5


@pytest.mark.parametrize("root", ["sqrt(%s)", "(%s)^0.5", "(%s)^n"])
def test_tanks_with_a_plain_root_start_from_empty_and_drain_to_empty(root):
    path = fmu_of(f"""model M parameter Real q=0.5, n=0.5; output Real h1(start=0, fixed=true), h2(start=0, fixed=true);
      equation der(h1) = q - 0.2*{root % "h1"}; der(h2) = 0.2*{root % "h1"} - 0.2*{root % "h2"}; end M;""")
    assert_allclose(simulate(path, 4, 1).frame.iloc[-1], [1.348137, 0.360381], atol=1e-6)
    drained = simulate(path, 60, 5, {"q": 0, "h1": 1})
    assert_allclose(drained["m.h1"], np.maximum(1 - 0.1 * drained.time, 0) ** 2, atol=1e-6)
    assert drained["m.h2"][-1] == pytest.approx(0, abs=1e-9)


def test_a_value_for_a_field_of_a_record_that_has_one_is_never_dropped(exporter):
    text = "record R Real a, b; end R; model M parameter R d=R(3, 4); output Real y=d.a + 10*d.b; end M;"
    if exporter == "embedded":
        assert simulate(fmu_of(text, parameters={"d.a": 7}), 1, 1)["m.y"][0] == 47
    else:
        with refused("d.a is given a value, but so is its record"):
            fmu_of(text, parameters={"d.a": 7})


def test_pre_and_change_of_an_input():
    gears = pycosim.build("G", source=write("G.mo", "model G output Integer gear=integer(time/2 + 0.25); end G;"))
    path = fmu_of("""model M input Integer gear; output Integer shifts(start=0, fixed=true), last(start=-1, fixed=true);
      equation when change(gear) then shifts = pre(shifts) + 1; last = pre(gear); end when; end M;""")
    result = system_of({"m.gear": "g.gear"}, m=path, g=gears).run(4, 1)
    assert (result["m.shifts"].tolist(), result["m.last"].tolist()) == ([0, 0, 1, 1, 2], [-1, -1, 0, 0, 1])


@pytest.mark.parametrize("fmi", [2, 3])
def test_records_and_arrays_are_ports(fmi):
    text = """record Pair Real a; Real b[2]; end Pair; model M input Pair u; output Pair y, z[2];
      equation y.a = 2*u.a; y.b = u.b; z[1] = y; z[2] = u; end M;"""
    path = fmu_of(text, fmi=fmi)
    wires = {"m.u.a": "s.y[1]", "m.u.b[1]": "s.y[2]", "m.u.b[2]": "s.y[1]", "a.u.a": "m.y.a", "a.u.b": "m.z[1].b"}
    result = system_of(wires, a=path, m=path, s=Steps([0, 1], [[1, 2], [3, 4]])).run(1, 1)
    assert (result["a.y.a"].tolist(), result["a.z[2].b"].tolist()) == ([4, 12], [[2, 1], [4, 3]])


def test_a_scenario_gives_sizes_strings_and_values_that_the_model_lacks():
    write("M.mo", """model M parameter Real c[:]={1, 1}; parameter String kind="a"; parameter Real k;
      output Real y=k*sum(c) + (if kind == "b" then 100 else 0); end M;""")  # fmt: skip
    scenario = write("s.toml", """simulation = { stop = 1, step = 1 }
      components.m = { model = "M", source = "M.mo", parameters = { c = [1, 2, 3], kind = "b", k = 2 } }""")  # fmt: skip
    assert pycosim.Scenario(scenario).run()["m.y"][0] == 112


def test_a_file_need_not_be_named_after_its_model():
    source = write("tank.mo", "model Vessel Real h=time; end Vessel; model Plant Vessel tank; output Real y=tank.h; end Plant;")  # fmt: skip
    write("M.mo", "model Other end Other;")
    assert simulate(pycosim.build("Plant", source=source), 1, 1)["m.y"][-1] == 1
    with refused('this should define "M"'):
        pycosim.build("User", source=write("user.mo", "model User M m; end User;"))


def test_the_command_builds_a_files_model_or_lists_them():
    write("one.mo", "partial model Base output Real y; end Base; model Mine extends Base; equation y = time; end Mine;")
    assert "Mine.fmu: built" in cli("build", "one.mo")
    write("two.mo", "package Lib model A end A; model B end B; end Lib;")
    assert "two.mo: holds several models: Lib.A and Lib.B" in cli("build", "two.mo", status=2)


def test_the_text_of_terminate_reaches_the_terminal_and_the_record():
    write(
        "M.mo", 'model M output Real h=1 - time; equation when h < 0.4 then terminate("level is low"); end when; end M;'
    )
    write("s.toml", 'simulation = { stop = 1, step = 0.25 }\ncomponents.m = { model = "M", source = "M.mo" }')
    assert "level is low" in cli("run", "s.toml", "--no-report", "--out", "out")
    assert "level is low" in pycosim.Result.load("out").info["message"]


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("C c(b(kk=2)); equation y = 1;", "M.mo:11: .*kk"),
        ("extends A(kk=2); equation y = 1;", "M.mo:11: .*kk"),
        ("parameter Real k; equation y = k;", "M.mo:11: .*k has (no|neither) value"),
        ("parameter Real k=1/0; equation y = k;", "[Dd]ivision by (0|zero)"),
        ("parameter Real k=log(0); equation y = k;", r"(not finite|log)"),
        ("import SI = Modelica.Units.SI; SI.Length x=1; equation y = x;", "pycosim setup library Modelica"),
    ],
)
def test_slips_are_refused(body, said, monkeypatch):
    monkeypatch.delenv("MODELICAPATH", raising=False)
    monkeypatch.setenv("HOME", ".")
    with pytest.raises((pycosim.InputError, pycosim.RunError), match=f"(?s){said}"):  # omc leaves some to the start
        simulate(fmu_of(model_of(body)), 1, 1)


def test_a_name_from_version_3_of_the_standard_library():
    write("Modelica/package.mo", 'package Modelica annotation(version="4.1.0"); end Modelica;')
    with refused("SIunits is in version 3 .* but 4.1.0 is used"):
        fmu_of("model M Modelica.SIunits.Length x=1; end M;")
