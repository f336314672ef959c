"""Other importers run our FMUs, and agree with pycosim."""

import sys

import casadi as ca
import fmpy
import pytest
from helpers import cli, execute, linux_only, simulate, write
from numpy.testing import assert_allclose

import pycosim

pytestmark = pytest.mark.usefixtures("exporter")

START = {"h1_start": 0.2, "h2_start": 0.05}
ECOS = """
import ctypes, sys
ctypes.CDLL(sys.prefix + "/lib/libtbb.so.12")
from ecospy import EcosSimulation, EcosSimulationStructure
structure = EcosSimulationStructure()
structure.add_model("m", sys.argv[1])
simulation = EcosSimulation(structure=structure, step_size=0.5)
simulation.init()
simulation.set_real("m::u", 5)
simulation.step(100)
print("level", simulation.get_real("m::h2"))
"""
LIBCOSIM = """
import sys
from libcosimpy.CosimEnums import CosimVariableType
from libcosimpy.CosimExecution import CosimExecution
from libcosimpy.CosimLogging import CosimLogLevel, log_output_level
from libcosimpy.CosimObserver import CosimObserver
from libcosimpy.CosimSlave import CosimLocalSlave
log_output_level(CosimLogLevel.ERROR)
path, component, variable, steps = sys.argv[1:]
if path.endswith(".ssp"):
    execution = CosimExecution.from_ssp_file(path, step_size=500_000_000)
else:
    execution = CosimExecution.from_step_size(500_000_000)
    execution.add_local_slave(CosimLocalSlave(fmu_path=path, instance_name=component))
index = execution.slave_index_from_instance_name(component)
references = {x.name.decode(): x.reference for x in execution.slave_variables(index)}
if "u" in references:
    execution.real_initial_value(index, references["u"], 5.0)
observer = CosimObserver.create_last_value()
execution.add_observer(observer)
execution.step(int(steps))
print("level", observer.last_real_values(index, [references[variable]])[0])
"""


def level_from(script, *arguments):
    return float(execute(sys.executable, "-c", script, *arguments).split("level")[1].split()[0])


@pytest.mark.parametrize("fmi", [2, 3])
@pytest.mark.parametrize(("kind", "tolerance"), [("CoSimulation", 1e-12), ("ModelExchange", 1e-6)])
def test_fmpy(fmi, kind, tolerance):
    path = pycosim.build("Tanks.Systems.TwoTank", fmi=fmi)
    options = {"relative_tolerance": 1e-8, "start_values": {**START, "u": 5}, "output_interval": 0.5}
    rows = fmpy.simulate_fmu(str(path), fmi_type=kind, stop_time=50, **options)
    assert_allclose(rows["h2"], simulate(path, 50, 0.5, {**START, "u": 5})["m.h2"], rtol=0, atol=tolerance)


@pytest.mark.parametrize("fmi", [2, 3])
def test_casadi_runs_model_exchange(fmi):
    path = pycosim.build("Tanks.Systems.TwoTank", fmi=fmi)
    model = ca.DaeBuilder("plant", str(path))
    integrator = ca.integrator("run", "cvodes", model.create("plant"), 0, 50, {"reltol": 1e-10, "abstol": 1e-12})
    levels = integrator(x0=[0.2, 0.05], u=5, p=model.start(model.p()))["xf"].full().ravel()
    assert_allclose(levels, simulate(path, 50, 50, {**START, "u": 5}, record=["m.h*"]).frame.iloc[-1], atol=1e-7)


@linux_only
@pytest.mark.parametrize("fmi", [2, 3])
def test_ecos_runs_co_simulation(fmi):
    path = pycosim.build("Tanks.Systems.TwoTank", fmi=fmi)
    assert level_from(ECOS, path) == pytest.approx(simulate(path, 50, 0.5, {"u": 5})["m.h2"][-1], abs=1e-12)


@linux_only
def test_libcosim_runs_co_simulation(two_tank):
    assert level_from(LIBCOSIM, two_tank, "m", "h2", 100) == pytest.approx(
        simulate(two_tank, 50, 0.5, {"u": 5})["m.h2"][-1], abs=1e-12
    )


@linux_only
def test_libcosim_runs_a_packed_system_to_the_same_result():
    """With no feedthrough between the FMUs, because libcosim delays each such link by a step."""
    cell = 'model = "Tanks.Parts.NetworkCell"'
    scenario = write("ring.toml", f"""simulation = {{ stop = 50, step = 0.5 }}
        components.a = {{ {cell}, parameters = {{ h_lower_start = 0.4, A_upper = 0.01 }} }}
        components.b = {{ model = "Tanks.Parts.Tank", parameters = {{ h_start = 0.1 }} }}
        connections."b.q_in" = {{ from = "a.h_lower", factor = 1e-4, offset = 1e-6, convert_units = false }}""")  # fmt: skip
    cli("pack", scenario, "--out", "ring.ssp")
    assert level_from(LIBCOSIM, "ring.ssp", "b", "h", 100) == pytest.approx(
        pycosim.Scenario(scenario).run()["b.h"][-1], abs=1e-12
    )
