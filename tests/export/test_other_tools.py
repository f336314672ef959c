"""Our FMUs in tools that pip cannot install, and on other platforms. .ci/run installs what these need."""

import os
import re
import shutil
import sys
from pathlib import Path

import fmpy
import pandas as pd
import pytest
from helpers import altered, execute, fmu_of, lacking, linux_only, simulate, write

import pycosim
from pycosim.support.compiler import PLATFORMS, fmi_headers

pytestmark = [linux_only, pytest.mark.usefixtures("exporter")]

PYFMI = """
import sys
from pyfmi import load_fmu
path, kind, output, stop, *inputs = sys.argv[1:]
model = load_fmu(path, kind=kind)
for name, value in zip(inputs[::2], inputs[1::2]):
    model.set(name, float(value))
options = model.simulate_options()
options["result_handling"] = "binary"
if kind == "ME":
    options["CVode_options"].update(rtol=1e-9, atol=1e-12)
print("level", model.simulate(final_time=float(stop), options=options)[output][-1])
"""
# The wrapper that importFMU writes needs only these of the Standard Library.
CONNECTORS = """package Modelica package Blocks package Interfaces
  connector RealInput = input Real; connector RealOutput = output Real;
end Interfaces; end Blocks; end Modelica;"""
# A loop, an event, a sample and an assertion: each takes another part of the runtime.
EVENTFUL = """model M input Real u; output Real h2(start=0, fixed=true); Real z, s(start=0, fixed=true);
equation z + z^3 = u - h2; der(h2) = if h2 < 2 then z + s else -s; when sample(0, 7) then s = pre(s)/2 + 0.1; end when;
  when h2 > 1.5 then reinit(h2, 0); end when; assert(u >= 0, "u is negative"); end M;"""


def level_in(output):
    return float(output.split("level")[1].split()[0])


def level_in_our_master(path):
    return simulate(path, 50, 1, {"u": 5})["m.h2"][-1]


@pytest.mark.parametrize("kind", ["wc", "sc"], ids=["Co-Simulation", "Model Exchange"])
def test_omsimulator(tools, two_tank, kind):
    stepping = (
        'oms_setFixedStepSize("model.root", 1)'
        if kind == "wc"
        else 'oms_setVariableStepSize("model.root", 1e-9, 1e-15, 1)'
    )
    script = f"""oms_newModel("model") oms_addSystem("model.root", oms_system_{kind})
        oms_addSubModel("model.root.m", "{two_tank}") oms_setResultFile("model", "result.csv")
        oms_setStopTime("model", 50) {stepping} oms_setTolerance("model.root", 1e-9, 1e-9)
        oms_instantiate("model") oms_setReal("model.root.m.u", 5) oms_initialize("model") oms_simulate("model")
        oms_terminate("model") oms_delete("model")"""
    assert "error" not in execute(tools / "OMSimulator", write("run.lua", script))
    last = pd.read_csv("result.csv", skipinitialspace=True).iloc[-1]
    assert (last["time"], last["model.root.m.h2"]) == pytest.approx((50, level_in_our_master(two_tank)), abs=1e-6)


@pytest.mark.parametrize(("fmi", "kind"), [(2, "CS"), (2, "ME"), (3, "ME")])
def test_pyfmi(tools, fmi, kind):
    path = pycosim.build("Tanks.Systems.TwoTank", fmi=fmi)
    output = execute(tools / "python", "-c", PYFMI, path, kind, "h2", 50, "u", 5)
    assert level_in(output) == pytest.approx(level_in_our_master(path), abs=1e-6)


def test_pyfmi_shortens_a_step_that_the_model_refuses(tools):
    path = fmu_of("model M output Real h(start=1, fixed=true); equation der(h) = 1e-4 - sqrt(h); end M;")
    assert level_in(execute(tools / "python", "-c", PYFMI, path, "ME", "h", 10)) == pytest.approx(1e-8, rel=1e-2)


def test_omcs_importfmu(tools, two_tank):
    """Its wrapper cannot take a variable called time, and gives constants no values."""

    def renamed(files):
        description = files["modelDescription.xml"].decode().replace('name="time"', 'name="t"')
        description = description.replace('causality="independent"', 'causality="local"')
        description = re.sub(r'variability="constant"(\s+initial="exact")?', 'variability="continuous"', description)
        files["modelDescription.xml"] = description.encode()

    write("Modelica.mo", CONNECTORS)
    script = f"""setCommandLineOptions("--allowNonStandardModelica=reinitInAlgorithms"); loadFile("Modelica.mo");
        wrapper := importFMU("{altered(two_tank, renamed)}"); loadFile(wrapper, uses=false);
        loadString("model Test TwoTank_me_FMU plant(u=5); end Test;");
        simulate(Test, stopTime=50, tolerance=1e-9); getErrorString(); print("level " + String(val(plant.h2, 50), 12));"""
    home = str(tools.parent)
    environment = os.environ | {"PATH": f"{tools}:{os.environ['PATH']}", "OPENMODELICAHOME": home, "OPENMODELICALIBRARY": "."}  # fmt: skip
    output = execute(tools / "omc", write("import.mos", script), env=environment)
    assert level_in(output[output.rindex("level") :]) == pytest.approx(level_in_our_master(two_tank), abs=1e-6), output


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "emulator"), [("win64", ["wine"]), ("aarch64-linux", ["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu"])]
)
def test_another_platforms_binary(name, emulator, tmp_path_factory):
    if not shutil.which(emulator[0]):
        lacking(emulator[0])
    platform, source = PLATFORMS[name], Path(__file__).with_name("loader.c")
    execute(sys.executable, "-m", "ziglang", "cc", "-target", platform.zig_target, f"-I{fmi_headers()}", source, "-o", "loader.exe")  # fmt: skip
    prefix = tmp_path_factory.getbasetemp() / "wine"
    environment = os.environ | {"WINEPREFIX": str(prefix), "WINEDLLOVERRIDES": "mscoree,mshtml=", "WINEDEBUG": "-all"}

    def run(path, voltage, status=0):
        description = fmpy.read_model_description(path)
        references = {x.name: x.valueReference for x in description.modelVariables}
        (binary,) = Path(fmpy.extract(path, Path(path.stem).absolute()), "binaries", name).iterdir()
        arguments = (binary, description.guid, references["u"], voltage, references["h2"])
        return execute(*emulator, "loader.exe", *arguments, env=environment, status=status)

    platforms = ["linux64", name]
    for path in (pycosim.build("Tanks.Systems.TwoTank", platforms=platforms), fmu_of(EVENTFUL, platforms=platforms)):
        assert level_in(run(path, 5)) == pytest.approx(level_in_our_master(path), abs=1e-10)
    assert "u is negative" in run(path, -1, status=1)
