"""Drives every user of FMUs with strict.c, which notes each call that the standard forbids."""

import math
import zipfile
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from helpers import cli, simulate, system_of, write

import pycosim
from pycosim import blocks
from pycosim.fmi import isolated
from pycosim.fmi.archive import open_fmu
from pycosim.fmi.instance import Instance
from pycosim.fmi.steppable import FmuError
from pycosim.gym import FMUEnv, FMUVectorEnv

PARAMETER = 'causality="parameter" variability="fixed"'
VARIABLES = [
    ("u", 'causality="input"', 'start="0"'),
    ("y", 'causality="output"', ""),
    ("x", "", ""),
    ("der(x)", "", 'derivative="{x}"'),
    ("flow", "", ""),
    ("tolerance", 'causality="calculatedParameter" variability="fixed"', ""),
    ("a", PARAMETER, 'start="1"'),
    ("x_start", PARAMETER, 'start="0"'),
    *((name, PARAMETER, 'start="INF"') for name in ("longest_step", "warn_at", "fail_at")),
    ("time", 'causality="independent"', ""),
]
EXPERIMENT = '<DefaultExperiment tolerance="1e-5"/>'


def description(fmi):
    state = "FMUstate" if fmi == 2 else "FMUState"
    able = f'modelIdentifier="Lag" canGetAndSet{state}="true"'
    varying = 'canHandleVariableCommunicationStepSize="true"'
    if fmi == 2:
        files = '<SourceFiles><File name="lag.c"/></SourceFiles>'
        variables = "".join(
            f'<ScalarVariable name="{name}" valueReference="{number}" {kind}><Real {rest.format(x=3)}/></ScalarVariable>'
            for number, (name, kind, rest) in enumerate(VARIABLES)
        )
        return f"""<fmiModelDescription fmiVersion="2.0" modelName="Lag" guid="lag">
        <ModelExchange {able}>{files}</ModelExchange><CoSimulation {able} {varying}>{files}</CoSimulation>{EXPERIMENT}
        <ModelVariables>{variables}</ModelVariables><ModelStructure><Outputs><Unknown index="2" dependencies="3"/></Outputs>
        <Derivatives><Unknown index="4"/></Derivatives></ModelStructure></fmiModelDescription>"""
    variables = "".join(
        f'<Float64 name="{name}" valueReference="{number}" {kind} {rest.format(x=2)}/>'
        for number, (name, kind, rest) in enumerate(VARIABLES)
    )
    return f"""<fmiModelDescription fmiVersion="3.0" modelName="Lag" instantiationToken="lag">
    <ModelExchange {able}/><CoSimulation {able} {varying}/>{EXPERIMENT}<ModelVariables>{variables}</ModelVariables>
    <ModelStructure><Output valueReference="1" dependencies="2"/><ContinuousStateDerivative valueReference="3"/>
    </ModelStructure></fmiModelDescription>"""


@pytest.fixture(scope="module", params=[2, 3], ids=["fmi2", "fmi3"])
def strict_file(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("strict") / "Lag.fmu"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("modelDescription.xml", description(request.param))
        code = Path(__file__).with_name("strict.c").read_text()
        archive.writestr("sources/lag.c", f"#define VERSION {request.param}\n{code}")
        if request.param == 3:
            archive.writestr(
                "sources/buildDescription.xml",
                '<fmiBuildDescription fmiVersion="3.0"><BuildConfiguration modelIdentifier="Lag"><SourceFileSet>'
                '<SourceFile name="lag.c"/></SourceFileSet></BuildConfiguration></fmiBuildDescription>',
            )
    return path


@pytest.fixture
def lag(strict_file, monkeypatch):
    log = write("forbidden.txt", "")
    monkeypatch.setenv("STRICT_FMU_LOG", str(log))
    yield strict_file
    assert log.read_text() == ""


def test_it_notices_a_forbidden_call(lag):
    instance = Instance(open_fmu(lag), "lag", lambda status, message: None)
    with pytest.raises(FmuError, match="not allowed in this mode"):
        instance.step(0.0, 1.0)
    instance.close()
    assert "step in mode 1" in Path("forbidden.txt").read_text()
    write("forbidden.txt", "")


@pytest.mark.parametrize("executor", ["native", "python"])
@pytest.mark.parametrize("algorithm", ["jacobi", "gauss-seidel", "iterative"])
@pytest.mark.parametrize("extrapolation", [0, 2])
def test_coupled_runs(lag, executor, algorithm, extrapolation):
    system = system_of({"a.u": "b.y", "b.u": "a.y"}, a=pycosim.FMU(lag, {"x_start": 1}), b=lag)
    result = system.run(1, 0.01, algorithm=algorithm, extrapolation=extrapolation, executor=executor)
    assert result["a.y"][-1] == pytest.approx((1 + math.exp(-2)) / 2, abs=3e-3)


@pytest.mark.parametrize(
    "options", [{}, {"isolate": True}, *({"solver": x} for x in ("adaptive", "rk4", "cvode"))], ids=str
)
def test_a_closed_loop_with_a_checked_step(lag, options):
    connections = {"m.u": "pid.u", "pid.measurement": "m.y", "pid.setpoint": "r.y"}
    system = system_of(connections, m=pycosim.FMU(lag, **options), pid=blocks.PID(1), r=blocks.Constant(2))
    assert system.run(10, 0.1, check_step=True)["m.y"][-1] == pytest.approx(1)


def test_the_solver_in_python(lag, monkeypatch):
    monkeypatch.setattr(isolated, "native_solver", lambda: None)
    system = system_of({"a.u": "b.y", "b.u": "a.y"}, a=pycosim.FMU(lag, {"x_start": 1}, solver="cvode"), b=lag)
    assert system.run(1, 0.01, algorithm="iterative")["a.y"][-1] == pytest.approx((1 + math.exp(-2)) / 2, abs=3e-3)


def test_locals_are_not_read_during_initialisation(lag):
    system = system_of({"b.u": "a.flow"}, a=pycosim.FMU(lag, {"x_start": 3, "a": 2}), b=lag)
    result = system.run(1, 0.5, record=["a.flow", "b.u"])
    assert result["b.u"] == pytest.approx(6 * np.exp(-2 * result.time))


def test_its_default_tolerance_is_used_and_a_parameter_may_be_infinite(lag):
    assert simulate(lag, 1, 1, {"warn_at": math.inf}, ["m.tolerance", "m.warn_at"])["m.tolerance"][0] == 1e-5
    assert simulate(lag, 1, 1, {}, ["m.tolerance"], tolerance=1e-3)["m.tolerance"][0] == 1e-3


@pytest.mark.parametrize("options", [{}, {"isolate": True}], ids=str)
def test_a_discarded_step_is_taken_in_pieces(lag, options):
    result = simulate(lag, 3, 1, {"u": 1, "longest_step": 0.3}, **options)
    assert result["m.y"] == pytest.approx(1 - np.exp(-result.time))
    assert result.info["warnings"] == ["m: It discarded a step, which was then taken in shorter pieces."]
    with pytest.raises(pycosim.RunError, match="m failed at t = 0 s: It discarded a step of 0.000977 s"):
        simulate(lag, 3, 1, {"longest_step": 0}, **options)


@pytest.mark.parametrize("executor", ["native", "python"])
def test_reasons_and_warnings_reach_the_user(lag, executor):
    with pytest.raises(pycosim.RunError, match="t = 2 s: the pump has seized"):
        system_of(m=pycosim.FMU(lag, {"fail_at": 2})).run(9, 1, executor=executor)
    (warning,) = system_of(m=pycosim.FMU(lag, {"warn_at": 4})).run(9, 1, executor=executor).info["warnings"]
    assert "DoStep returned Warning" in warning


def test_log_shows_its_own_messages(lag):
    write("s.toml", f"simulation = {{ stop = 2, step = 1 }}\ncomponents.m.fmu = '{lag}'")
    assert "stepping" not in cli("run", "s.toml", "--no-report")
    assert cli("run", "s.toml", "--no-report", "--log").count("m: stepping") == 2


@pytest.mark.parametrize("more", [{}, {"randomize": {"warn_at": (50, 60)}}, {"solver": "adaptive"}], ids=str)
def test_environments(lag, more):
    task = {
        "step": 1,
        "steps": 3,
        "actions": {"u": (0, 1)},
        "observations": {"y": (0, 1)},
        "setpoints": {"y": 1},
        **more,
    }
    single, vector = FMUEnv(lag, **task), FMUVectorEnv(lag, num_envs=2, **task)
    vector.reset(seed=0)
    for _ in range(3):
        single.reset(seed=0)
        alone = [single.step([1.0])[0][0] for _ in range(3)]
        together = [vector.step([[1.0], [0.0]])[0][0, 0] for _ in range(4)]
        assert alone == together[:3] == pytest.approx(1 - np.exp(-np.arange(1, 4)))
    assert isinstance(single, gymnasium.Env)
    single.close()
    vector.close()


def test_dynamics_and_fits(lag):
    dynamics = pycosim.Dynamics.from_fmu(lag, {"a": 2})
    assert pytest.approx(-2) == dynamics.linearize(dynamics.steady_state({"y": 1})).A
    rows = "".join(f"{t / 4},1,{(1 - math.exp(-t / 2)) / 2}\n" for t in range(12))
    data = {"file": str(write("d.csv", f"time,u,y\n{rows}")), "inputs": {"u": "u"}, "outputs": {"y": "y"}}
    fit = pycosim.identify({"model": {"fmu": str(lag)}, "data": data, "fit": {"a": {"guess": 1.0}}})
    assert fit.values["a"] == pytest.approx(2)
