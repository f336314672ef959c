"""Model Exchange FMUs under the master's solvers: our own, and one that OpenModelica exported by itself."""

import os
import subprocess

import numpy as np
import pytest
from helpers import SLOW_OPENMODELICA, altered, fmu_of, replacing_in, simulate, system_of
from numpy.testing import assert_allclose

import pycosim
from pycosim.blocks import Steps

MODEL = """model M
  parameter Real inflow=1;
  input Real u;
  output Real sampled(start=0, fixed=true), brief(start=0, fixed=true), h(start=1, fixed=true);
  output Integer rises(start=0, fixed=true);
  output Real x(start=1, fixed=true);
equation
  der(x) = -delay(x, 1);
  when sample(0, 1) then sampled = u; end when;
  der(brief) = if sin(2*3.141592653589793*time) > 0.9 then 1 else 0;
  der(h) = inflow - sqrt(h);
  when u > 100 then rises = pre(rises) + 1; end when;
end M;"""
SOLVERS = ["adaptive", "cvode"]


@pytest.fixture(scope="module")
def omcs_own(openmodelica, tmp_path_factory):
    folder = tmp_path_factory.mktemp("omcs_own")
    (folder / "M.mo").write_text(MODEL)
    (folder / "build.mos").write_text('loadFile("M.mo"); buildModelFMU(M, fmuType="me_cs"); getErrorString();')
    environment = openmodelica.environment() | {"CC": "gcc", "CMAKE_BUILD_PARALLEL_LEVEL": str(os.cpu_count())}
    done = subprocess.run([openmodelica.omc, "build.mos"], cwd=folder, env=environment, capture_output=True, text=True)
    assert (folder / "M.fmu").exists(), done.stdout
    return folder / "M.fmu"


@pytest.fixture(
    params=["embedded", *(pytest.param(name, marks=SLOW_OPENMODELICA) for name in ("openmodelica", "omcs_own"))]
)
def path(request):
    if request.param == "embedded":
        return fmu_of(MODEL)
    request.getfixturevalue("openmodelica")
    return request.getfixturevalue("omcs_own") if request.param == "omcs_own" else fmu_of(MODEL, backend=request.param)


@pytest.fixture(autouse=True, params=["in C", "with no compiler"])
def driver(request, monkeypatch):
    if request.param != "in C":
        monkeypatch.setattr("pycosim.fmi.isolated.native_solver", lambda: None)


def driven(path, solver, values, **options):
    source = Steps(np.arange(len(values)), values)
    return system_of({"m.u": "s.y"}, m=pycosim.FMU(path, solver=solver, **options), s=source).run(len(values) - 1, 1)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_delay_that_is_shorter_than_the_step(path, solver):
    assert simulate(path, 4, 2, solver=solver)["m.x"][-1] == pytest.approx(5 / 24, abs=2e-5)


@pytest.mark.parametrize(("solver", "options"), [("adaptive", {}), ("cvode", {}), ("rk4", {"substeps": 10}), ("euler", {"substeps": 10})])  # fmt: skip
def test_a_sample_sees_the_input_of_its_own_instant(path, solver, options):
    assert driven(path, solver, [5, 6, 7, 8], **options)["m.sampled"].tolist() == [5, 6, 7, 8]


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_brief_condition_of_time_is_found(path, solver):
    exact = 10 * (0.5 - np.arcsin(0.9) / np.pi)
    assert simulate(path, 10, 1, solver=solver)["m.brief"][-1] == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_trial_point_that_is_refused_shortens_the_step(path, solver):
    result = simulate(path, 10, 10, {"inflow": 1e-4}, solver=solver)
    assert result.info["status"] == "ok" and result["m.h"][-1] == pytest.approx(1e-8, rel=1e-2)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_jump_in_a_real_input_is_an_event(path, solver):
    assert driven(path, solver, [0, 200, 0, 200, 200])["m.rises"].tolist() == [0, 1, 1, 2, 2]


@pytest.mark.parametrize("solver", SOLVERS)
def test_nominals_that_change_at_an_event(solver):
    def shrinking(files):
        nominal = "values[i] = instance->slots[model->nominals.at[i]]"
        replacing_in("sources/exchange.c", nominal, f"{nominal} * (instance->slots[SLOT_TIME] < 1 ? 1 : 1e-12)")(files)
        del files[next(entry for entry in files if entry.startswith("binaries/"))]

    text = """model M output Real x(start=0, fixed=true); Real v(start=0, fixed=true);
      equation der(x) = v; der(v) = -x; when time >= 1 then reinit(x, 1e-12); end when; end M;"""
    result = simulate(altered(fmu_of(text), shrinking), 21, 21, solver=solver)
    assert result["m.x"][-1] == pytest.approx(1e-12 * np.cos(20), rel=1e-4, abs=0)


@pytest.mark.openmodelica
def test_omcs_own_co_simulation_side_gets_a_warning(omcs_own):
    (warning,) = simulate(omcs_own, 0.1, 0.1).info["warnings"]
    assert 'solver = "adaptive"' in warning
    assert simulate(omcs_own, 0.1, 0.1, solver="adaptive").info["warnings"] == []


@pytest.mark.openmodelica
def test_the_start_of_an_output_that_omc_has_renamed(omcs_own):
    assert_allclose(simulate(omcs_own, 1, 1, {"h": 4, "inflow": 2}, solver="adaptive")["m.h"], 4)
