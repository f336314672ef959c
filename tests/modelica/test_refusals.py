"""What cannot be translated, or is wrong, is refused with its file and line."""

import fmpy
import pytest
from helpers import fmu_of, refused, simulate, write

import pycosim

CASES = {
    "missing semicolon": ("model M\n Real x\n Real y;\nequation x=1; y=1; end M;", r"M.mo:[23]: "),
    "missing semicolon before end": ("model M Real x;\nequation\n x = 1\nend M;", r'M.mo:3: a ";" is missing'),
    "missing end": ("model M Real x;\nequation x = 1;\nend N;", 'M.mo:1: model M has no "end M;"'),
    "open bracket": ("model M Real x;\nequation x = (1;\nend M;", r'M.mo:2: this "\(" is never closed'),
    "open string": ('model M Real x;\n Real y "oh;\nend M;', "M.mo:2: the string or comment"),
    "unknown variable": (
        "model M Real level;\nequation\n level = levl; end M;",
        'M.mo:3: .*levl.*Did you mean "level"',
    ),
    "unknown class": ("model M\n Tanks.Components.Tnak t; end M;", 'M.mo:2: .*Did you mean "Tank"'),
    "unknown modifier": ("model M\n\n Tanks.Components.Tank t(B=1); end M;", "M.mo:3: Tank has no element B"),
    "unbalanced": ("\nmodel M Real x, y; equation x = 1; end M;", "M.mo:2: M is unbalanced: it has 1 equations for 2"),
    "singular": ("model M Real x, y; equation x = 1;\n x = 2; end M;", "M.mo:2: the model is singular.*determines y"),
    "no standard library": ("model M\n Modelica.Blocks.Sources.Sine s; end M;", "M.mo:2: .*MODELICAPATH"),
    "clock": (
        "model M Real x;\nequation\n x = hold(sample(time, Clock(1))); end M;",
        r"M.mo:3: .*pycosim setup openmodelica",
    ),
    "external": (
        'function f input Real x; output Real y; external "C" y = g(x); end f;\nmodel M\n Real x=f(time); end M;',
        "M.mo:3: .*external function f.*OpenModelica",
    ),
    "derivative of an input": (
        "model M input Real u; output Real y; equation\n y = der(u); end M;",
        "M.mo:2: .*der.*OpenModelica",
    ),
    "string variable": ('model M\n String s=if time > 1 then "a" else "b"; end M;', r"M.mo:\d: .*OpenModelica"),
    "misspelt in a branch that is not taken": (
        "model M Real x; equation if true then x = 1; else\n x = tme; end if; end M;",
        'M.mo:2: tme .*"time"',
    ),
    "wrong type": ("model M\n Integer n=1.5; end M;", "M.mo:2: the value for n must be an Integer, but is a Real"),
    "wrong size": ("model M\n Real x[2]={1, 2, 3}; end M;", "M.mo:2: the value for x.1. has 3 elements"),
    "sizes in a sum": ("model M Real x[2]; equation\n x = {1, 2} + 1; end M;", 'M.mo:2: the operands of "\\+"'),
    "wrong variability": ("model M Real x=time;\n parameter Real k=x; end M;", "M.mo:2: the parameter k depends on x"),
    "a whole number that changes with no event": (
        "model M\n Integer n=noEvent(integer(time)); end M;",
        "M.mo:2: .*n, which may change only at events.*openmodelica",
    ),
    "declared twice": ("model M Real x=1;\n Real x=2; end M;", "M.mo:2: x is declared twice"),
    "modified twice": ("model M Real x(start=1,\n start=2)=1; end M;", "M.mo:2: start is modified twice"),
    "misspelt attribute": ("model M\n Real x(strat=1)=1; end M;", 'M.mo:2: .*strat.*Did you mean "start"'),
    "final": ("model A final parameter Real k=1; end A; model M\n A a(k=2); end M;", "M.mo:2: k is final"),
    "modifier on an outer": (
        "model A\n outer Real g=2; end A; model M inner Real g=1; A a; end M;",
        "M.mo:2: g is outer",
    ),
    "missing argument": (
        "function f input Real a, b; output Real y=a; end f; model M\n Real x=f(1); end M;",
        "M.mo:2: f gets no value for its input b",
    ),
    "two sources": (
        "connector O=output Real; model S O y=1; end S; model M S a, b; equation\n connect(a.y, b.y); end M;",
        "M.mo:2: a.y and b.y are connected, but each",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_refused(name, monkeypatch):
    monkeypatch.delenv("MODELICAPATH", raising=False)
    monkeypatch.setenv("HOME", ".")
    text, message = CASES[name]
    with refused(message):
        fmu_of(text)


@pytest.mark.parametrize("condition", ["i <> 2", "mod(i, 2) == 1", "odd[i]", "f(i)"])
def test_a_connect_under_a_condition(condition):
    text = f"""connector C Real e; flow Real q; end C; model S C a; parameter Real u; equation a.q = a.e - u; end S;
    function f input Integer i; output Boolean b; algorithm b := i <> 2; end f;
    model M parameter Boolean odd[3]={{true, false, true}}; S s[3](u={{1,2,4}}); S hub(u=10); output Real y=hub.a.e;
    equation for i in 1:3 loop if {condition} then connect(s[i].a, hub.a); end if; end for; end M;"""
    assert simulate(fmu_of(text), 1, 1)["m.y"][0] == pytest.approx(5)


@pytest.mark.parametrize("subscript", ["mod(i,3)+1", "if i == 3 then 1 else i+1", "to[i]", "end - mod(2 - i, 3)"])
def test_a_connect_with_a_computed_subscript(subscript):
    text = f"""connector I=input Real; connector O=output Real; model M parameter Integer to[3]={{2,3,1}};
    model S I u; O y; parameter Real k; equation y = k; end S; S s[3](k={{1,2,4}}); output Real y[3]=s.u;
    equation for i in 1:3 loop connect(s[i].y, s[{subscript}].u); end for; end M;"""
    assert simulate(fmu_of(text), 1, 1)["m.y"][0].tolist() == [4, 1, 2]


@pytest.mark.parametrize(
    "body",
    [
        "parameter Real p=1; Real x; equation if p > 0 then der(x) = 1; else x = 1; end if;",
        "parameter Integer p=2; Real x[p]=fill(time, p);",
        "parameter Real p=1; Real x(start=1, fixed=p > 0); equation der(x) = 1;",
        "parameter Real p=1; parameter Boolean has=p > 0; Tanks.Components.Reservoir r if has; Real x=time;",
    ],
)
def test_a_parameter_that_shaped_the_equations_cannot_be_set(body):
    with refused("p cannot be set.*fixed at export"):
        pycosim.FMU(fmu_of(f"model M {body} end M;"), {"p": 0})


def test_unknown_model_names_the_nearest():
    with refused('Did you mean "Tanks.Systems.TwoTank"'):
        pycosim.build("Tanks.Systems.TwoTanks")
    with refused('Did you mean "Tanks.Systems.TwoTank"'):
        pycosim.build("TwoTank")
    with refused('"Q" is not a parameter of Tanks.Systems.TwoTank'):
        pycosim.build("Tanks.Systems.TwoTank", parameters={"Q": 1})


@pytest.mark.parametrize(
    ("count", "cause"), [(5, "N is 5, but the network needs an even number"), (2, "N = 2 is below its min, 4")]
)
def test_network_size(count, cause):
    with refused(cause):
        pycosim.build("Tanks.Systems.TankNetwork", parameters={"N": count})


@pytest.mark.parametrize("source", ["Mÿ lib/My", "Mÿ lib/My/package.mo", "Mÿ lib/My/Sub/Rig.mo", "Mÿ lib"])
def test_a_package_folder_by_any_of_its_paths(source):
    write("Mÿ lib/My/package.mo", "package My constant Real k=3; end My;")
    write("Mÿ lib/My/Sub/package.mo", "within My; package Sub end Sub;")
    write("Mÿ lib/My/Sub/Rig.mo", 'within My.Sub; model Rig "Höhe" output Real y=k*Tanks.g; end Rig;')
    write("Mÿ lib/My/Broken.mo", "within My; model Broken (((")
    assert simulate(pycosim.build("My.Sub.Rig", source=source), 1, 1)["m.y"][0] == 3 * 9.81


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_windows_saves_them_and_a_copy_beside(encoding):
    text = 'model M "Füllstand"\r\n output Real y=2;\r\nend M;\r\n'
    write("M - Copy.mo", text)
    (path := write("M.mo", "")).write_bytes(text.encode(encoding))
    assert fmpy.read_model_description(pycosim.build("M", source=path)).description == "Füllstand"


def test_a_library_on_modelicapath(monkeypatch, tmp_path):
    write("libs/Lib 1.9.0/package.mo", "package Lib constant Real k=1; end Lib;")
    write("libs/Lib 1.10.0/package.mo", "package Lib constant Real k=2; end Lib;")
    monkeypatch.setenv("MODELICAPATH", str(tmp_path / "libs"))
    assert simulate(fmu_of("model M output Real y=Lib.k; end M;"), 1, 1)["m.y"][0] == 2


@pytest.mark.parametrize("name", [".Missing", ".Missing.Part"])
def test_a_missing_class_with_a_global_name(name, exporter):
    with refused("M.mo:1: .*Missing"):
        fmu_of(f"model M {name} part; end M;")
