import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import pycosim

ROOT = Path(__file__).parent.parent
EXPERIMENTS = ROOT / "experiments"
TWO_TANK = EXPERIMENTS / "two_tank" / "scenario.toml"
REFERENCE = ROOT / "tests" / "reference"
SLOW_OPENMODELICA = [pytest.mark.openmodelica, pytest.mark.slow]
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux binaries, signals or gcc's options")

# A mass on a stiffening spring: a plant that is not a tank.
SPRING = """model M
  parameter Real k(min=0)=2; parameter Real c(min=0)=0.5; parameter Real x_start=0; parameter Real v_start=0;
  input Real f(start=0); output Real x(start=x_start, fixed=true); output Real v(start=v_start, fixed=true);
equation der(x) = v; der(v) = f - k*x - c*v - 0.3*x^3; end M;"""


def lacking(tool):
    """Skips the test. In CI, which installs every tool, conftest.py makes that a failure."""
    pytest.skip(f"This needs {tool}.")


def exported_by(*exporters):
    """Gives the fixture `exporter` these values in place of its own. They are not marked slow."""
    marks = {"embedded": [], "openmodelica": [pytest.mark.openmodelica]}
    return pytest.mark.parametrize(
        "exporter", [pytest.param(name, marks=marks[name]) for name in exporters], indirect=True
    )


def reference(name):
    """A table of outside figures. reference/README.md says where each comes from."""
    return pd.read_csv(REFERENCE / name)


def write(name, text):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path.absolute()


def fmu_of(text, **options):
    """Builds the model M of a Modelica text."""
    return pycosim.build("M", source=write("M.mo", text), **options)


def dynamics_of(text):
    return pycosim.Dynamics("M", source=write("M.mo", text))


def system_of(connections=None, **components):
    """`connections` are input = output, as in a scenario."""
    system = pycosim.System()
    for name, component in components.items():
        system.add(name, pycosim.FMU(component) if isinstance(component, Path) else component)
    for target, source in (connections or {}).items():
        system.connect(source, target)
    return system


def simulate(path, stop, step, parameters=None, record=None, **options):
    return system_of(m=pycosim.FMU(path, parameters, **options)).run(stop, step, record=record)


def execute(*command, status=0, **options):
    """Returns all that it printed."""
    done = subprocess.run(list(map(str, command)), capture_output=True, encoding="utf-8", errors="replace", **options)
    output = done.stdout + done.stderr
    assert done.returncode == status, output
    assert "Traceback" not in output
    return output


def cli(*arguments, **options):
    return execute(sys.executable, "-m", "pycosim", *arguments, **options)


def refused(pattern):
    return pytest.raises(pycosim.InputError, match=re.compile(pattern, re.DOTALL))


def altered(path, change, name="altered.fmu"):
    """A copy of a zip file whose {entry: bytes} went through `change`."""
    with zipfile.ZipFile(path) as archive:
        files = {entry: archive.read(entry) for entry in archive.namelist()}
    change(files)
    with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as archive:
        for entry, content in files.items():
            archive.writestr(entry, content)
    return Path(name).absolute()


def replacing_in(entry, old, new):
    def change(files):
        assert old.encode() in files[entry]
        files[entry] = files[entry].replace(old.encode(), new.encode())

    return change


def with_c_in_do_step(path, code, name="patched.fmu"):
    """One of our FMUs as sources only, with C code at the top of fmi2DoStep, where `time` is the time."""

    def change(files):
        line = '    if (!do_step(c, "fmi2DoStep"'
        replacing_in("sources/fmi2.c", line, f"{code}\n{line}")(files)
        for entry in [entry for entry in files if entry.startswith("binaries/")]:
            del files[entry]

    return altered(path, change, name)
