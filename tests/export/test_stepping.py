"""The Co-Simulation side of our FMUs, at steps that are too long to see the events, in our master and in FMPy."""

import fmpy
import numpy as np
import pytest
from helpers import cli, fmu_of, simulate, system_of, write
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import pycosim
from pycosim.blocks import Steps

pytestmark = pytest.mark.usefixtures("exporter")

EVENTS = """model M
  input Real u(start=1); input Boolean run; input Integer gear;
  output Real h(start=0.5, fixed=true), x(start=0, fixed=true), a(start=1, fixed=true);
  output Integer starts(start=0, fixed=true), shifts(start=0, fixed=true);
  Boolean on(start=true, fixed=true); Real s(start=0, fixed=true);
equation
  der(h) = if on then 1 else -0.5; when h > 1 then on = false; elsewhen h < 0.2 then on = true; end when;
  when sample(0.1, 0.1) then s = pre(s) + u; end when; der(x) = s;
  when run then starts = pre(starts) + 1; end when;
  when gear > 1 then shifts = pre(shifts) + 1; end when;
  der(a) = -a;
end M;"""


def in_our_master(path, stop, step, start_values=None, **inputs):
    """`inputs` have a value for each communication point."""
    times = step * np.arange(round(stop / step) + 1)
    sources = {name: Steps(times, np.array(values, float)) for name, values in inputs.items()}
    system = system_of({f"m.{name}": f"{name}.y" for name in inputs}, m=pycosim.FMU(path, start_values), **sources)
    frame = system.run(stop, step).frame
    return {name.removeprefix("m."): frame[name].to_numpy() for name in frame}


def in_fmpy(path, stop, step, start_values=None, **inputs):
    description = fmpy.read_model_description(path)
    variables = {variable.name: variable for variable in description.modelVariables}
    fmu = fmpy.instantiate_fmu(fmpy.extract(path, write("unpacked/x", "").parent), description, "CoSimulation")

    def access(verb, name, *values):
        return getattr(fmu, verb + variables[name].type)([variables[name].valueReference], *values)

    for name, value in (start_values or {}).items():
        access("set", name, [value])
    fmu.setupExperiment(stopTime=stop)
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()
    rows = {output.variable.name: [] for output in description.outputs}
    for point in range(round(stop / step) + 1):
        if point:
            fmu.doStep((point - 1) * step, step)
        for name, values in inputs.items():
            access("set", name, [values[point]])
        for name, values in rows.items():
            values += access("get", name)
    fmu.terminate()
    fmu.freeInstance()
    return {name: np.array(values) for name, values in rows.items()}


@pytest.fixture(params=[in_our_master, in_fmpy])
def run(request):
    return request.param


def test_a_thermostat_switches_inside_the_step(run):
    assert_allclose(run(fmu_of(EVENTS), 3.2, 0.4)["h"][[2, 5, 8]], [0.85, 0.25, 0.85], atol=1e-9)


@pytest.mark.parametrize("step", [0.1, 0.25, 1])
def test_samples_on_and_between_the_communication_points(run, step):
    assert run(fmu_of(EVENTS), 1, step)["x"][-1] == pytest.approx(4.5, abs=1e-9)


def test_an_output_that_is_a_state_can_be_given_its_start(run):
    assert_allclose(run(fmu_of(EVENTS), 1, 1, {"a": 2})["a"], [2, 2 / np.e], atol=1e-7)


def test_a_discrete_input_fires_a_when_clause_in_fmpy():
    rows = in_fmpy(fmu_of(EVENTS), 4, 1, run=[False, True, False, True, True], gear=[1, 1, 2, 3, 1])
    assert (rows["starts"].tolist(), rows["shifts"].tolist()) == ([0, 1, 1, 2, 2], [0, 0, 1, 1, 1])


def test_a_discrete_input_fires_a_when_clause_in_our_master():
    source = "model S output Boolean run=mod(time + 0.5, 2) > 1; output Integer gear=integer(time + 0.5); end S;"
    signals = pycosim.build("S", source=write("S.mo", source))
    result = system_of({"m.run": "s.run", "m.gear": "s.gear"}, m=fmu_of(EVENTS), s=signals).run(4, 1)
    assert (result["m.starts"].tolist(), result["m.shifts"].tolist()) == ([0, 1, 1, 2, 2], [0, 0, 1, 1, 1])


def test_inputs_that_jump_cost_no_accuracy(run, two_tank):
    def rates(t, h, u):
        heads = np.array([h[0] - h[1], h[1]])
        q12, q2 = np.pi * 0.0035**2 * np.sqrt(2 * 9.81) * heads / (heads**2 + 1e-10) ** 0.25
        return np.array([2e-5 * u - q12, q12 - q2]) / (np.pi * 0.04**2)

    voltages, exact = [5.0 * (point // 3 % 2) for point in range(101)], [[0, 0]]
    for u in voltages[:-1]:
        exact.append(solve_ivp(rates, (0, 1), exact[-1], "LSODA", args=(u,), rtol=1e-11, atol=1e-13).y[:, -1])
    rows = run(two_tank, 100, 1, u=voltages)
    assert_allclose(np.column_stack([rows["h1"], rows["h2"]]), exact, rtol=0, atol=1e-6)


DELAYS = """model M input Real u; output Real x(start=1, fixed=true), area(start=0, fixed=true), late=delay(u, 0.75);
  output Real wave=delay(sin(3*time), 0.5 + 0.2*sin(time), 1), swept=delay(if time < 1 then 0 else 1, 0.5 + 0.1*time, 2);
equation der(x) = -delay(x, 1); der(area) = late + swept; end M;"""


@pytest.mark.parametrize("solver", [None, "adaptive"])
@pytest.mark.parametrize("step", [0.01, 0.5, 2])
def test_delays(step, solver):
    plant = pycosim.FMU(fmu_of(DELAYS), solver=solver)
    result = system_of({"m.u": "s.y"}, m=plant, s=Steps([0, 2], [1, 3])).run(4, step)
    t = result.time
    assert result["m.x"][-1] == pytest.approx(5 / 24, abs=1e-6)
    assert_allclose(result["m.late"], np.where(t < 2.75 - 1e-9, 1, 3))
    assert result["m.area"][-1] == pytest.approx(2.75 + 3 * 1.25 + 4 - 1.5 / 0.9, abs=1e-8)
    assert_allclose(result["m.wave"], np.sin(3 * np.maximum(t - 0.5 - 0.2 * np.sin(t), 0)), atol=1e-6)


@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
def test_an_importers_long_steps_do_not_thin_out_a_delays_past(kind):
    text = """model M output Real x(start=0, fixed=true), w=delay(sin(5*time), 0.3);
      equation der(x) = delay(sin(time), 30)^2; end M;"""
    options = {"stop_time": 100, "output_interval": 50, "relative_tolerance": 1e-9, "record_events": False}
    last = fmpy.simulate_fmu(str(fmu_of(text)), fmi_type=kind, **options)[-1]
    assert (last["x"], last["w"]) == pytest.approx((35 - np.sin(140) / 4, np.sin(498.5)), abs=1e-4)


def test_a_brief_step_of_floor_is_found():
    text = "model M output Real y(start=0, fixed=true); equation der(y) = floor(1.01*sin(time)^2); end M;"
    assert simulate(fmu_of(text), 100, 10)["m.y"][-1] == pytest.approx(32 * 2 * np.arccos(1.01**-0.5), abs=1e-6)


def test_a_relation_is_as_fine_as_its_nominal():
    text = """model M Real x(start=1e-12, fixed=true, nominal=1e-12); output Real y(start=0, fixed=true);
      equation der(x) = -x; der(y) = if x < 0.5e-12 then 1 else 0; end M;"""
    assert simulate(fmu_of(text), 2, 2)["m.y"][-1] == pytest.approx(2 - np.log(2), abs=1e-6)


ENDING = """model M output Real h(start=1, fixed=true);
equation der(h) = -1; when h < 0.25 then terminate("level is 100% low"); end when; end M;"""


def test_terminate_gives_its_text():
    info = simulate(fmu_of(ENDING), 2, 0.5).info
    assert info["status"] == "ended" and "t = 0.75 s" in info["message"] and "level is 100% low" in info["message"]


def test_terminate_ends_a_run_in_fmpy():
    log = []
    rows = fmpy.simulate_fmu(
        str(fmu_of(ENDING)), stop_time=2, output_interval=0.5, logger=lambda *entry: log.append(entry[-1].decode())
    )
    assert rows["time"][-1] == pytest.approx(0.75) and "level is 100" in log[-1]


def test_a_model_that_is_given_parameters_keeps_its_name():
    path = pycosim.build("Tanks.Systems.TankNetwork", parameters={"N": 4})
    assert fmpy.read_model_description(path).modelName == "Tanks.Systems.TankNetwork"


def test_an_fmu_prints_nothing(capfd):
    path = fmu_of(EVENTS)
    in_fmpy(path, 1, 0.5)
    for solver in (None, "cvode"):
        simulate(path, 1, 0.5, solver=solver)
    assert capfd.readouterr() == ("", "")


def test_the_command_names_the_exporter(exporter):
    assert f"Exporter: {exporter}" in cli("build", "Tanks.Parts.Pump").replace("OpenModelica", "openmodelica")
