"""Our FMUs as an importer meets them, through FMPy and through C."""

import math
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from helpers import execute, fmu_of, linux_only, simulate
from numpy.testing import assert_allclose

import pycosim
from pycosim.modelica.sources import library_models
from pycosim.support.compiler import fmi_headers

pytestmark = pytest.mark.usefixtures("exporter")

# Stiff, with a nonlinear loop, a state event, a time event and an array.
RICH = """model M "Has <one> of & everything ??/"
  parameter Real k(unit="1/s", min=0, max=1e6, nominal=10)=1e5 "a \\"rate\\" */"; parameter Real half=k/2;
  input Real u(unit="cm"); input Real w[2]; output Real y, z; output Integer n(start=0, fixed=true);
  Real x[2](start={1, 0}, each fixed=true, each unit="m"); Real fast(start=0, fixed=true);
equation der(x) = {x[2], -9.81 + w[1]}; der(fast) = k*(y - fast); y + y^3 = x[1] + u; z = if w[2] > 0 then 1 else 0;
  when x[1] < 0 then reinit(x[2], -0.9*pre(x[2])); end when; when sample(0, 0.3) then n = pre(n) + 1; end when;
  annotation(experiment(StartTime=0, StopTime=2.5, Tolerance=1e-7, Interval=0.125)); end M;"""


@pytest.mark.parametrize("fmi", [2, 3])
@pytest.mark.parametrize("model", library_models())
def test_fmpy_accepts_the_library(model, fmi):
    path = str(pycosim.build(model, fmi=fmi))
    assert validate_fmu(path) == []
    for kind in ("CoSimulation", "ModelExchange"):
        assert fmpy.simulate_fmu(path, fmi_type=kind, stop_time=2, output_interval=1)["time"][-1] == 2


@pytest.mark.parametrize("fmi", [2, 3])
def test_model_description(fmi):
    path = str(fmu_of(RICH, fmi=fmi))
    assert validate_fmu(path) == []
    description = fmpy.read_model_description(path)
    named = {x.name: x for x in description.modelVariables}
    k, experiment = named["k"], description.defaultExperiment
    assert description.description == "Has <one> of & everything ??/"
    assert (float(k.min), float(k.max), float(k.nominal), float(k.start), k.description) == (
        0,
        1e6,
        10,
        1e5,
        'a "rate" */',
    )
    assert [float(x) for x in (experiment.stopTime, experiment.tolerance, experiment.stepSize)] == [2.5, 1e-7, 0.125]
    assert named["half"].causality == "calculatedParameter"
    centimetre = next(unit.baseUnit for unit in description.unitDefinitions if unit.name == "cm")
    assert (centimetre.m, centimetre.factor) == (1, 0.01)
    needs = {
        x.variable.name: {other.name for other in x.dependencies} for x in description.outputs + description.derivatives
    }
    if fmi == 2:
        assert (needs["y"], needs["z"], needs["der(fast)"]) == ({"x[1]", "u"}, {"w[2]"}, {"x[1]", "u", "fast"})
    else:
        assert (named["x"].shape, needs["y"], needs["der(fast)"]) == ((2,), {"x", "u"}, {"x", "u", "fast", "k"})


@pytest.fixture
def opened():
    """Instantiates through FMPy. Gives the instance, the value references and the log."""
    instances = []

    def open_fmu(path, kind="CoSimulation", initialize=True):
        description, log = fmpy.read_model_description(path), []
        folder = fmpy.extract(path, Path(f"unpacked{len(instances)}").absolute())
        fmu = fmpy.instantiate_fmu(folder, description, kind, logger=lambda *entry: log.append(entry[-1].decode()))
        instances.append(fmu)
        if initialize:
            fmu.setupExperiment(stopTime=10)
            fmu.enterInitializationMode()
            fmu.exitInitializationMode()
        return fmu, {x.name: x.valueReference for x in description.modelVariables}, log

    yield open_fmu
    for fmu in instances:
        fmu.freeInstance()


@pytest.mark.parametrize(
    ("started", "call", "reason"),
    [
        (False, lambda fmu, vr: fmu.doStep(0, 1), "fmi2DoStep is not allowed before initialization"),
        (False, lambda fmu, vr: fmu.getReal([vr["y"]]), "fmi2GetReal is not allowed before initialization"),
        (False, lambda fmu, vr: fmu.setReal([vr["k"]], [-1]), "k = -1 is outside its range"),
        (False, lambda fmu, vr: fmu.setReal([vr["half"]], [1]), "half cannot be set, because it is calculated"),
        (True, lambda fmu, vr: fmu.setReal([vr["x[1]"]], [2]), "x[1] cannot be set in this mode"),
        (True, lambda fmu, vr: fmu.setReal([vr["u"]], [math.nan]), "u cannot be set to"),
        (True, lambda fmu, vr: fmu.getReal([9999]), "there is no value reference 9999"),
        (True, lambda fmu, vr: fmu.getReal([vr["n"]]), "n has the type Integer"),
        (True, lambda fmu, vr: fmu.doStep(0, 0), "the step must be positive"),
        (True, lambda fmu, vr: fmu.doStep(1, 1), "expected the communication point 0, got 1"),
        (True, lambda fmu, vr: fmu.doStep(0, 11), "after the stop time 10"),
        (True, lambda fmu, vr: fmu.enterInitializationMode(), "not allowed in step mode"),
    ],
)
def test_a_wrong_call_gives_an_error_and_a_reason(opened, started, call, reason):
    fmu, references, log = opened(fmu_of(RICH), initialize=started)
    with pytest.raises(FMICallException):
        call(fmu, references)
    assert reason in log[-1]


def test_reset_and_variable_steps(opened, two_tank):
    fmu, references, _ = opened(two_tank)
    levels = []
    for steps in ([0.1, 3, 0.001, 6.899], [0.1, 3, 0.001, 6.899], [10]):
        fmu.setReal([references["u"]], [5])
        for time, step in zip(np.cumsum([0, *steps]), steps):
            fmu.doStep(time, step)
        levels += fmu.getReal([references["h1"]])
        fmu.reset()
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
    assert levels[0] == levels[1] == pytest.approx(levels[2], abs=1e-8) and levels[0] > 0.1


def test_input_derivatives(opened):
    fmu, references, _ = opened(
        fmu_of("model M input Real u; output Real y(start=0, fixed=true); equation der(y) = u; end M;")
    )
    fmu.setReal([references["u"]], [1])
    fmu.setRealInputDerivatives([references["u"]] * 2, [1, 2], [2, 6])
    fmu.doStep(0, 2)
    assert fmu.getReal([references["y"]]) == pytest.approx([2 + 4 + 8])


@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
def test_directional_derivatives_pass_through_loops(opened, kind):
    fmu, vr, _ = opened(fmu_of(RICH), kind)
    slope = 1 / (1 + 3 * fmu.getReal([vr["y"]])[0] ** 2)
    found = fmu.getDirectionalDerivative([vr["y"], vr["der(fast)"]], [vr["x[1]"], vr["u"], vr["fast"]], [1, 2, 5])
    assert_allclose(found, [3 * slope, 1e5 * (3 * slope - 5)], rtol=1e-10)


def test_directional_derivatives_of_the_initial_state(opened):
    text = "model M parameter Real k=2; input Real u(start=3); output Real y; initial equation der(y) = 0; equation der(y) = u - k*y; end M;"
    fmu, vr, _ = opened(fmu_of(text), initialize=False)
    fmu.enterInitializationMode()
    assert fmu.getDirectionalDerivative([vr["y"]], [vr["k"], vr["u"]], [1, 10]) == pytest.approx([-3 / 4 + 5], rel=1e-8)


@pytest.mark.slow
@linux_only
@pytest.mark.parametrize("fmi", [2, 3])
def test_the_sources_compile_and_pass_the_sanitizers(fmi, exporter):
    path = fmu_of(RICH, fmi=fmi)
    description, sources = (
        fmpy.read_model_description(path),
        Path(fmpy.extract(path, Path("unpacked").absolute()), "sources"),
    )
    files = description.buildConfigurations[0].sourceFileSets[0].sourceFiles
    output = next(x.valueReference for x in description.modelVariables if x.name == "fast")
    rounds = 2000 if exporter == "embedded" else 200  # whose loop solver is slow under the sanitizers
    # omc's own code has many warnings, and copies no bytes from null pointers.
    strictness = (
        ["-Wall", "-Werror", "-Wno-unused"] if exporter == "embedded" else ["-O0", "-fno-sanitize=nonnull-attribute"]
    )
    execute(
        "gcc", "-std=c99", "-g", "-O1", "-ffp-contract=off", "-fsanitize=address,undefined,float-cast-overflow",
        "-fno-sanitize-recover=all", *strictness, f"-I{sources}", f"-I{fmi_headers()}", f"-DFMI={fmi}",
        f"-DFMI{fmi}_OVERRIDE_FUNCTION_PREFIX", f'-DTOKEN="{description.guid}"', f"-DOUTPUT={output}", f"-DROUNDS={rounds}",
        Path(__file__).with_name("driver.c"), *(sources / name for name in files), "-lm", "-pthread", "-o", "driver",
    )  # fmt: skip
    value, accepted = execute("./driver", timeout=120).split()
    assert float(value) == simulate(path, 2.5, 0.125, record=["m.fast"])["m.fast"][-1]
    assert int(accepted) > 2.5 * rounds
