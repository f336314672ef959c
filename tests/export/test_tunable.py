"""Parameters that change during a run, through FMPy, against closed forms and twins in which they are inputs."""

import json
import math
import sys
import tempfile
import zipfile
from ctypes import c_double
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from helpers import execute, exported_by, fmu_of, write
from numpy.testing import assert_allclose

import pycosim
from pycosim.fmi.description import describe

pytestmark = pytest.mark.usefixtures("exporter")
both_versions = pytest.mark.parametrize("fmi", [2, 3])


class Driven:
    """One initialised instance, with the same calls for FMI 2 and 3. An array is set and read whole."""

    def __init__(self, path, kind="CoSimulation", **start_values):
        description = fmpy.read_model_description(path)
        self.is_fmi2 = description.fmiVersion == "2.0"
        self.variables = {variable.name: variable for variable in description.modelVariables}
        self.log = []
        self.time = 0.0
        folder = fmpy.extract(path, tempfile.mkdtemp(dir=Path.cwd()))
        self.fmu = fmpy.instantiate_fmu(
            folder, description, kind, logger=lambda *entry: self.log.append(entry[-1].decode())
        )
        self.initialize(**start_values)

    def initialize(self, **start_values):
        self.time = 0.0
        self.set(**start_values)
        if self.is_fmi2:
            self.fmu.setupExperiment()
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()

    def _accessor(self, verb, variable):
        enumeration = "Integer" if self.is_fmi2 else "Int64"
        return getattr(self.fmu, verb + (enumeration if variable.type == "Enumeration" else variable.type))

    def set(self, **values):
        for name, value in values.items():
            variable = self.variables[name]
            self._accessor("set", variable)([variable.valueReference], value if isinstance(value, list) else [value])

    def get(self, *names):
        variables = [self.variables[name] for name in names]
        return [self._accessor("get", variable)([variable.valueReference])[0] for variable in variables]

    def step(self, length):
        self.fmu.doStep(self.time, length)
        self.time += length

    def run(self, changes, names, n_steps, length=0.25):
        """`changes` has the values to set, by the number of the communication point."""
        rows = []
        for point in range(n_steps):
            self.get(*names)  # A master reads before it sets, and that must not commit an event.
            self.set(**changes.get(point, {}))
            rows.append(self.get(*names))
            self.step(length)
        return rows

    def saved(self):
        if self.is_fmi2:
            return bytes(self.fmu.serializeFMUstate(self.fmu.getFMUstate()))
        return bytes(self.fmu.serializeFMUState(self.fmu.getFMUState()))

    def restore(self, content, time):
        self.time = time
        if self.is_fmi2:
            self.fmu.setFMUstate(self.fmu.deSerializeFMUstate(content))
        else:
            self.fmu.setFMUState(self.fmu.deserializeFMUState(content))

    def refusal(self, call):
        with pytest.raises(FMICallException):
            call()
        return self.log[-1]


def variables_of(path):
    with zipfile.ZipFile(path) as archive:
        return {x.name: x for x in describe(path, archive.read("modelDescription.xml")).variables}


LAG = """model M
  parameter Real k(min=0)=2, x0=1, size=1, low=0, high=10;
  parameter Real half=k/2; parameter Real c[2]={1, 2};
  output Real x(start=x0*k, fixed=true, nominal=size), y=half*x + c[1] + 10*c[2], same=x, square=k^2;
equation der(x) = -half*x; assert(low < x + high - 2, "the limits cross"); end M;"""


@both_versions
def test_what_depends_on_a_parameter_follows_and_the_state_does_not_jump(fmi):
    lag = Driven(fmu_of(LAG, fmi=fmi))
    lag.step(1)
    (before,) = lag.get("x")
    lag.set(k=6.0, **({"c[2]": 3.0} if fmi == 2 else {"c": [1.0, 3.0]}))
    assert lag.get("half", "x", "same", "square") == [3, before, before, 36]
    assert lag.get("y", "der(x)") == pytest.approx([3 * before + 31, -3 * before], rel=1e-14)
    lag.step(0.5)
    lag.set(k=1.0)
    lag.step(1)  # with nothing read in between
    assert lag.get("x") == pytest.approx([2 * math.exp(-1 - 1.5 - 0.5)], rel=1e-7)
    lag.fmu.reset()
    lag.initialize()
    assert lag.get("k", "half", "x") == [2, 1, 2]


@both_versions
def test_model_exchange_takes_a_change_in_event_mode_only(fmi):
    lag = Driven(fmu_of(LAG, fmi=fmi), "ModelExchange")
    fmu, vector = lag.fmu, (c_double * 1)()

    def nominals_have_changed():
        return bool((fmu.newDiscreteStates() if fmi == 2 else fmu.updateDiscreteStates())[2])

    assert not nominals_have_changed()
    fmu.enterContinuousTimeMode()
    fmu.enterEventMode()
    lag.set(k=6.0, size=5.0)
    (fmu.getDerivatives if fmi == 2 else fmu.getContinuousStateDerivatives)(vector, 1)
    assert vector[0] == -6
    assert [nominals_have_changed(), nominals_have_changed()] == [True, False]
    fmu.getNominalsOfContinuousStates(vector, 1)
    assert vector[0] == 5
    fmu.enterContinuousTimeMode()
    assert fmu.getDirectionalDerivative(*([lag.variables[x].valueReference] for x in ("der(x)", "x")), [1.0]) == [-3]
    assert "k cannot be set in this mode" in lag.refusal(lambda: lag.set(k=1.0))


def test_assertions_see_the_new_values_together():
    lag = Driven(fmu_of(LAG))
    lag.set(low=20.0, high=30.0)
    lag.step(1)
    lag.set(high=10.0)
    assert "the limits cross" in lag.refusal(lambda: lag.step(1))
    lag = Driven(fmu_of(LAG))
    assert "k = -1 is outside its range" in lag.refusal(lambda: lag.set(k=-1.0))


def test_an_assertion_on_parameters_alone_is_tested_again():
    text = """model M parameter Real k=1; output Real x(start=0, fixed=true);
      equation der(x) = k; assert(k < 5, "too fast"); end M;"""
    model = Driven(fmu_of(text))
    model.set(k=6.0)
    assert "too fast" in model.refusal(lambda: model.step(1))


HYBRID = """model M
  type Mode = enumeration(slow, fast);
  {declarations}
  {calculated} Real twice=2*gain;
  output Real x(start=0, fixed=true), held(start=0, fixed=true), late=delay(twice*x, lag, 2), root, a;
  output Real saw(start=0, fixed=true), after=if time > opening then 1 else 0, stairs=floor(gain);
  output Integer crossings(start=0, fixed=true), raised(start=0, fixed=true);
  Real b, wave=sin(gain); Boolean is_high=gain > 2.5;
equation
  der(x) = (if mode == Mode.fast then 2 else 1)*(if on then twice - x else -x) + 0.1*n*wave + 0.1*root;
  root + root^3 = gain + x; gain*a + b = x; a - gain*b = 1;
  when sample(0, 0.5) then held = pre(held) + gain; end when;
  when x > level then crossings = pre(crossings) + 1; end when;
  when is_high then raised = pre(raised) + 1; end when;
  der(saw) = 1; when saw > level then reinit(saw, 0); end when;
end M;"""
DEFAULTS = {
    "Real gain": 1, "Real level": 3.1, "Real lag": 0.4, "Real opening": 1.1,
    "Integer n": 1, "Boolean on": "true", "Mode mode": "Mode.slow",
}  # fmt: skip
TUNED = HYBRID.format(
    declarations=" ".join(f"parameter {name}={value};" for name, value in DEFAULTS.items()), calculated="parameter"
)
TWIN = HYBRID.format(
    declarations=" ".join(f"input {name}(start={value});" for name, value in DEFAULTS.items()), calculated=""
)
SIGNALS = ["x", "held", "late", "root", "a", "saw", "after", "stairs", "crossings", "raised", "wave", "twice"]
CHANGES = {
    2: {"gain": 3.2},
    3: {"level": 0.6},
    5: {"mode": 2, "lag": 0.9},
    7: {"opening": 2.6, "n": 4},
    9: {"on": False, "gain": 1.5},
    13: {"on": True, "gain": 2.7, "lag": 0.2},
}


@both_versions
def test_a_change_acts_like_the_jump_of_an_input(fmi):
    rows = Driven(fmu_of(TUNED, fmi=fmi)).run(CHANGES, SIGNALS, 20)
    assert_allclose(rows, Driven(fmu_of(TWIN)).run(CHANGES, SIGNALS, 20), rtol=0, atol=1e-6)
    columns = dict(zip(SIGNALS, np.transpose(rows)))
    assert columns["held"][:5] == pytest.approx([1, 1, 4.2, 4.2, 7.4])  # The sample at the change sees the new gain.
    assert columns["after"].tolist() == [0] * 5 + [1] * 2 + [0] * 4 + [1] * 9
    assert (columns["saw"][3], columns["crossings"][3], columns["raised"][-1]) == (0, 1, 2)


def test_model_exchange_follows_a_change_in_fmpys_solver():
    rows = np.array([(0, 2), (1, 2), (1, 6), (2, 6)], dtype=[("time", float), ("k", float)])
    result = fmpy.simulate_fmu(
        str(fmu_of(LAG)), fmi_type="ModelExchange", stop_time=2, input=rows, relative_tolerance=1e-9
    )
    assert result["x"][-1] == pytest.approx(2 * math.exp(-4), rel=1e-6)


def test_setting_the_same_value_changes_nothing():
    plain, repeated = Driven(fmu_of(TUNED)), Driven(fmu_of(TUNED))
    same = {point: {"gain": 1.0, "on": True, "n": 1} for point in range(8)}
    assert repeated.run(same, SIGNALS, 8) == plain.run({}, SIGNALS, 8)
    repeated.set(**same[0])
    assert repeated.saved() == plain.saved()


CONTINUATION = """
import json, pathlib, sys
sys.path[:0] = sys.argv[2:]
from test_tunable import Driven, SIGNALS
rows = []
for start_values in ({}, {"gain": 0.3, "lag": 1.5, "on": False}):
    for time, file in json.loads(pathlib.Path("saved.json").read_text()):
        model = Driven(sys.argv[1], **start_values)
        model.restore(pathlib.Path(file).read_bytes(), time)
        rows.append(model.run({4: {"level": 0.9}}, SIGNALS, 8))
print(json.dumps(rows))
"""


@both_versions
def test_a_saved_state_continues_exactly_in_another_process(fmi):
    path = fmu_of(TUNED, fmi=fmi)
    saved, expected = [], []
    for n_steps, last_change, is_read in [(0, {}, False), (6, {}, True), (10, {"gain": 4.0}, False), (14, {"n": 0}, True)]:  # fmt: skip
        model = Driven(path, level=2.0)
        model.run(CHANGES, SIGNALS, n_steps)
        model.set(**last_change)
        if is_read:
            model.get(*SIGNALS)
        Path(f"{n_steps}.state").write_bytes(model.saved())
        saved.append((model.time, f"{n_steps}.state"))
        expected.append(model.run({4: {"level": 0.9}}, SIGNALS, 8))
        model.restore(Path(f"{n_steps}.state").read_bytes(), saved[-1][0])
        assert model.run({4: {"level": 0.9}}, SIGNALS, 8) == expected[-1]
    write("saved.json", json.dumps(saved))
    here = Path(__file__).parent
    assert json.loads(execute(sys.executable, "-c", CONTINUATION, path, here, here.parent)) == expected * 2


HELD = """model M
  parameter Real k=1, x0=1, steady=2, first=3, period=0.5, longest=1, feeds=2, ratio=2, spare=0, guess=1;
  parameter Integer n=2; parameter Real part=period/2; parameter Real found(fixed=false); parameter Real both=found + feeds;
  parameter Real mixed[2]={1, 2};
  output Real x(start=x0, fixed=true), z, late=delay(x, 0.1, longest), y=k*x + period + feeds + longest + ratio + both;
  output Real count(start=0, fixed=true), kept, copy=x;
  Real left(start=mixed[2], fixed=true), right, w[n]=fill(x, n), root(start=guess);
initial equation z = steady; found = 3*feeds;
equation
  der(x) = -k*x; der(z) = -z; der(left) + der(right) = mixed[1]; left = ratio*right; root + root^3 = x;
  when sample(0, part) then count = pre(count) + 1; end when; when initial() then kept = first; end when;
end M;"""
REASONS = {
    "x0": "it only sets start values",
    "steady": "it only sets start values",
    "first": "it only sets start values",
    "guess": "it only sets start values",
    "spare": "no equation uses it",
    "period": "it sets the instants of a sample()",
    "longest": "it sets how much of the past a delay() keeps",
    "feeds": "a parameter with fixed=false is found from it",
    "ratio": "it is in an equation that is differentiated",
}


@both_versions
def test_a_parameter_that_cannot_change_says_why(fmi):
    path = fmu_of(HELD, fmi=fmi)
    assert validate_fmu(str(path)) == []
    variables = variables_of(path)
    for name, reason in REASONS.items():
        assert (variables[name].variability, variables[name].why_fixed[: len(reason)]) == ("fixed", reason), name
        model = Driven(path)
        model.set(**{name: variables[name].start[0]})
        refusal = model.refusal(lambda: model.set(**{name: 0.7}))  # noqa: B023
        assert f"{name} cannot change during a run, because {reason}" in refusal
    assert {name for name in variables if variables[name].only_starts} - {"mixed[2]"} == {
        "x0", "steady", "first", "guess", "spare",
    }  # fmt: skip
    assert [variables[name].variability for name in ("k", "part", "found", "both")] == ["tunable", *["fixed"] * 3]
    assert "built into" in variables["n"].why_fixed and not variables["k"].why_fixed
    follows = {name: variables[name].follows_parameters for name in ("k", "y", "der(x)", "x", "copy", "count")}
    assert follows == {"k": True, "y": True, "der(x)": True, "x": False, "copy": False, "count": False}


def test_an_fmi_3_array_stays_whole_if_only_some_elements_can_change():
    model = Driven(fmu_of(HELD, fmi=3))
    assert model.variables["mixed"].variability == "tunable"
    model.set(mixed=[3.0, 2.0])
    assert model.get("der(left)" if "der(left)" in model.variables else "der(right)")[0] in (2, 1)
    assert "mixed[2] cannot change during a run" in model.refusal(lambda: model.set(mixed=[3.0, 5.0]))


def test_a_state_that_a_change_can_reinitialise_is_said_to_follow():
    variables = variables_of(fmu_of(TUNED))
    assert [variables[name].follows_parameters for name in ("saw", "late", "held", "x")] == [True, True, True, False]
    assert variables["twice"].variability == "tunable"


def test_fmi_3_lists_the_parameters_that_a_when_clause_reads():
    variables = variables_of(fmu_of(TUNED, fmi=3))
    assert variables["gain"] in variables["held"].depends_on and variables["lag"] in variables["late"].depends_on


def test_the_change_of_a_variable_that_only_parameters_set_is_seen_or_refused():
    text = """model M parameter Integer n=1; Integer twice=2*n; output Integer changes(start=0, fixed=true);
      output Real y=n*time; equation when change(twice) then changes = pre(changes) + 1; end when; end M;"""
    model = Driven(fmu_of(text))
    model.step(1)
    (before,) = model.get("changes")
    if model.variables["n"].variability == "tunable":
        model.set(n=2)
        assert model.get("changes") == [before + 1]
    else:
        assert "OpenModelica drops pre(), edge() or change()" in model.refusal(lambda: model.set(n=2))


EXTERNAL = """model M
  class Store extends ExternalObject;
    function constructor input Real value; output Store store; external "C" store=make(value) annotation(Include="
      #include <stdlib.h>
      static void *make(double value) { double *store = malloc(sizeof value); *store = value; return store; }");
    end constructor;
    function destructor input Store store; external "C" free(store) annotation(Include="#include <stdlib.h>"); end destructor;
  end Store;
  function stored input Store store; input Real t; output Real value; external "C" value=get(store, t) annotation(Include="
    static double get(void *store, double t) { return *(double *)store; }"); end stored;
  parameter Real content=2, k=1, named=1, fallback=4; parameter String label=String(named), title="a";
  Store store=Store(content); output Real y=k*stored(store, time) + content + named, z(start=fallback);
algorithm if time > 5 then z := fallback; end if;
end M;"""


@exported_by("openmodelica")  # No other exports external objects.
def test_what_openmodelica_makes_once_holds_its_parameters():
    path = fmu_of(EXTERNAL)
    reasons = {name: variable.why_fixed for name, variable in variables_of(path).items()}
    assert "external object" in reasons["content"] and "only at the start" in reasons["fallback"]
    assert "String" in reasons["title"] and reasons["named"]
    model = Driven(path)
    model.step(1)
    model.set(k=5.0)
    assert model.get("y") == [13]


@exported_by("openmodelica")  # No other exports impure functions.
def test_a_change_is_seen_while_an_event_waits_for_the_inputs():
    text = """model M impure function noise output Integer n; external "C" n=rand() annotation(Include="#include <stdlib.h>"); end noise;
      parameter Real k=1; input Real u; output Real y=k*u; output Integer drawn(start=0, fixed=true);
    equation when sample(1, 1) then drawn = noise(); end when; end M;"""
    model = Driven(fmu_of(text))
    model.set(u=2.0)
    model.step(1)
    model.set(k=3.0)
    assert model.get("y") == [6]


def test_arrays_and_records_that_are_passed_whole():
    text = """model M
      record R Real a; Real b; end R;
      function total input Real v[:]; input R r; output Real y=r.b; algorithm for e in v loop y := y + e; end for;
        annotation(Inline=false); end total;
      function pair input Real p; output Real a; output Real b[2]; algorithm a := p; b := {2*p, 3*p};
        annotation(Inline=false); end pair;
      parameter Real v[3]={1, 2, 3}, p=1; parameter R r(a=1, b=10); Real a, b[2];
      output Real y=total(v, r) + time, z=b[2] + time;
    equation (a, b) = pair(p); end M;"""
    model = Driven(fmu_of(text))
    model.step(1)
    model.set(**{"v[3]": 5.0, "r.b": 20.0, "p": 2.0})
    assert model.get("y", "z") == [29, 7]


@pytest.mark.parametrize(
    ("model", "tunable"),
    [("Systems.TwoTank", {"A", "a1", "a2", "K"}), ("Parts.Pump", {"K"}), ("Parts.Tank", {"A"})],
)
def test_the_tanks_areas_and_gains_are_tunable(model, tunable):
    variables = variables_of(pycosim.build(f"Tanks.{model}"))
    assert {variables[name].variability for name in tunable} == {"tunable"}


def test_an_outlet_is_widened_while_the_tanks_run(two_tank):
    variables = variables_of(two_tank)
    assert not variables["h1"].follows_parameters and not variables["h2"].follows_parameters
    assert variables["h1_start"].only_starts
    tanks = Driven(two_tank, u=3.0)
    tanks.step(100)
    levels = tanks.get("h1", "h2")
    tanks.set(a2=6e-5, A=0.002, K=3e-5)
    assert tanks.get("h1", "h2") == levels
    tanks.step(2000)
    assert tanks.get("h2") == pytest.approx([(3 * 3e-5 / 6e-5) ** 2 / (2 * 9.81)], rel=1e-6)
