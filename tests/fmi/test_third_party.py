"""FMUs from other tools."""

import gc
import multiprocessing
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import psutil
import pytest
from helpers import cli, execute, linux_only, refused, simulate, system_of, write
from numpy.testing import assert_allclose

import pycosim
from pycosim.blocks import Constant

pytestmark = linux_only
EXACT = [1.05609496, 0.32567833]


def pair(third_party, **options):
    left, right = (pycosim.FMU(third_party(f"linux/MassSpringSubSystem{i}.fmu"), **options) for i in (1, 2))
    return system_of({"b.x1": "a.x1", "a.x2": "b.x2"}, a=left, b=right)


def test_jacobi_gives_what_other_masters_give(third_party):
    assert_allclose(
        pair(third_party).run(1, 0.01).frame[["a.x1", "b.x2"]].iloc[-1], [1.065002888317, 0.323706310547], atol=1e-11
    )


@pytest.mark.parametrize("options", [{"solver": "rk4"}, {"solver": "cvode", "tolerance": 1e-10}])
def test_model_exchange_with_extrapolation_gives_the_exact_values(third_party, options):
    result = pair(third_party, **options).run(1, 0.01, extrapolation=2, algorithm="gauss-seidel")
    assert_allclose(result.frame[["a.x1", "b.x2"]].iloc[-1], EXACT, atol=1e-6)


def test_an_fmu_whose_own_solver_blows_up_runs_under_ours(third_party):
    path = third_party("linux/Mass_Damper.fmu")
    assert abs(simulate(path, 1, 0.01)["m.y"][-1]) > 1e6
    assert simulate(path, 1, 0.01, solver="cvode")["m.y"][-1] == pytest.approx(-0.497, abs=1e-3)


def test_the_last_step_may_round_past_the_stop_time(third_party):
    assert len(simulate(third_party("linux/ramp.fmu"), 0.3, 0.1).time) == 4


def test_feedthrough_has_no_lag(third_party):
    result = system_of(
        {"add.u1": "ramp.out", "add.u2": "two.y"},
        add=third_party("linux/add.fmu"),
        ramp=third_party("linux/ramp.fmu"),
        two=Constant(2),
    ).run(1, 0.1)
    assert result["ramp.out"][-1] != 0
    assert_allclose(result["add.y"], result["ramp.out"] + 2)


def test_iteration_is_refused_before_the_run(third_party):
    with refused("a and b cannot save its state"):
        pair(third_party).run(1, 0.1, algorithm="iterative")


def traces_after(runs, path, solver):
    for _ in range(runs):
        simulate(path, 0.002, 0.001, solver=solver)
    gc.collect()
    process = psutil.Process()
    folders = list(Path(tempfile.gettempdir()).glob(f"pycosim-{process.pid}-*"))
    return len(folders), process.num_fds(), process.memory_info().rss


@pytest.mark.slow
@pytest.mark.parametrize("solver", [None, "cvode"])
def test_two_thousand_runs_leave_nothing_behind(third_party, solver):
    path = third_party("linux/MassSpringSystem.fmu")
    # In a process of its own, since each instance of this FMU uses up one of a process's 1,024 thread-local keys.
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as process:
        before, after = (process.submit(traces_after, runs, path, solver).result() for runs in (100, 2000))
    assert after[:2] == before[:2]
    assert after[2] - before[2] < 8e6


def test_dynamics_from_an_openmodelica_fmu(third_party):
    model = pycosim.Dynamics.from_fmu(third_party("linux/MassSpringSubSystem1.fmu"))
    assert_allclose(model.linearize(model.start).poles(), [-(2**0.5) * 1j, 2**0.5 * 1j], atol=1e-6)


def test_a_missing_platform_is_named(third_party):
    with refused("It has binaries for win"):
        simulate(third_party("win32/add.fmu"), 1, 1)


def test_a_missing_library_is_named(third_party):
    with refused("needs the library libgfortran.so.3"):
        simulate(third_party("Simple2R1C_linux64.fmu", "modestpy==0.1.1"), 1, 1)


def test_fmi3_types_and_arrays(third_party):
    write("s.toml", f"""simulation = {{ stop = 2, step = 1 }}
        components.m = {{ fmu = "{third_party("linux/FMU3Model.fmu")}", parameters = {{ int64 = 7, boolean = true, string = "=é" }} }}""")  # fmt: skip
    cli("run", "s.toml", "--out", "out", "--no-report")
    result = pycosim.Result.load("out")
    assert (result["m.int64"][0], result["m.boolean"][0], result["m.string"][0]) == (7, True, "=é")
    assert result["m.vector"].shape == (3, 5)
    assert ",'=é" in Path("out/result.csv").read_text()


SLAVE = """
from pythonfmu import Boolean, Fmi2Causality as C, Fmi2Slave, Fmi2Variability as V, Integer, String

class Echo(Fmi2Slave):
    def __init__(self, **options):
        super().__init__(**options)
        for kind, name, value in ((Integer, "n", 0), (Boolean, "b", False), (String, "s", "")):
            for suffix, causality in (("_in", C.input), ("_out", C.output)):
                setattr(self, name + suffix, value)
                self.register_variable(kind(name + suffix, causality=causality, variability=V.discrete))

    def do_step(self, time, step):
        print("hello from Python", flush=True)
        self.n_out, self.b_out, self.s_out = self.n_in + 1, not self.b_in, self.s_in + "é"
        return True
"""


def test_integers_booleans_and_strings_pass_between_fmus():
    execute(sys.executable, "-m", "pythonfmu", "build", "-f", write("src/echo.py", SLAVE))
    links = "\n".join(f'"{a}.{x}_in" = "{b}.{x}_out"' for x in "nbs" for a, b in ("ab", "ba"))
    write("s.toml", f"""simulation = {{ stop = 3, step = 1 }}
        components = {{ a = {{ fmu = "Echo.fmu" }}, b = {{ fmu = "Echo.fmu", isolate = true }} }}
        [connections]\n{links}""")  # fmt: skip
    assert "b: hello from Python" in cli("run", "s.toml", "--out", "out", "--no-report")
    frame = pycosim.Result.load("out").frame
    assert frame["a.n_out"].tolist() == [0, 1, 2, 3]
    assert frame["b.b_out"].tolist() == [False, True, False, True]
    assert frame["b.s_in"].tolist() == ["", "é", "éé", "ééé"]
