"""The benchmarks. Name some to run only those: python benchmarks/run.py master gym"""

import compileall
import contextlib
import logging
import os
import subprocess
import sys
import tempfile
import tracemalloc
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import psutil
from couplings import couplings, precision, process
from design import margins, tuning
from live import live
from observers import observers
from openmodelica import openmodelica
from rings import STEP, Ring, started
from shared import COMMAND, EXPERIMENTS, HERE, TWO_TANK, agree, peak_megabytes, quietly
from timing import growth, once, race

import pycosim
from pycosim.blocks import NMPC, Steps


class Proportional(pycosim.Block):
    inputs, outputs = ("level",), ("u",)

    def output(self, t: float, level: float) -> float:
        return 40 * (0.2 - level)


def master() -> None:
    path = pycosim.build("Tanks.Systems.TwoTank")
    system = pycosim.System()
    plant = system.add("plant", pycosim.FMU(path))
    system.add("control", Proportional())
    system.connect("plant.h2", "control.level")
    system.connect("control.u", "plant.u")
    description, folder = fmpy.read_model_description(path), fmpy.extract(path, Path("two_tank").absolute())
    h1, h2, u = (
        next(x.valueReference for x in description.modelVariables if x.name == name) for name in ("h1", "h2", "u")
    )

    def by_hand() -> float:
        fmu, control, rows = started(folder, description), Proportional(), np.empty((100_001, 4))
        for k in range(100_001):
            first, second = fmu.getReal([h1, h2])
            voltage = control.output(k * 0.1, second)
            fmu.setReal([u], [voltage])
            rows[k] = k * 0.1, first, second, voltage
            fmu.doStep(k * 0.1, 0.1)
        return rows[-1, 2]

    def ours(executor: str):
        return lambda: system.run(10_000, 0.1, executor=executor)["plant.h2"][-1]

    rivals = {"pycosim": ours("native"), "pycosim, Python executor": ours("python"), "FMPy loop": by_hand}
    agree(race("Two-tank FMU and a Python controller, 100,000 steps", rivals, 100_000, "step"))
    tracemalloc.start()
    rivals["pycosim"]()
    print(f"  peak memory: {tracemalloc.get_traced_memory()[1] / 500_005:.2f} bytes for each recorded value")
    tracemalloc.stop()

    alone, starts = pycosim.System(), np.linspace(0.1, 0.3, 50).tolist()
    alone.add("plant", plant)

    def repeat() -> list[float]:
        return [plant.set_parameters({"h1_start": x}) or alone.run(10, 0.1)["plant.h2"][-1] for x in starts]

    def repeat_in_fmpy() -> list[float]:
        options = {"stop_time": 10, "output_interval": 0.1, "fmi_type": "CoSimulation"}
        return [fmpy.simulate_fmu(path, start_values={"h1_start": x}, **options)["h2"][-1] for x in starts]

    agree(race("A 100-step run with new parameters", {"pycosim": repeat, "fmpy.simulate_fmu": repeat_in_fmpy}, 50))
    commands = {
        'python -c "import fmpy, pandas"': (sys.executable, "-c", "import fmpy, pandas"),
        "pycosim run --no-report": (COMMAND, "run", TWO_TANK, "--no-report"),
        "pycosim --help": (COMMAND, "--help"),
    }
    race("Start-up", {name: lambda command=command: quietly(*command) for name, command in commands.items()}, rounds=7)


def stepping() -> None:
    path = pycosim.build("Tanks.Systems.TwoTank")
    system = pycosim.System()
    system.add("plant", pycosim.FMU(path))
    description = fmpy.read_model_description(path)
    folder = fmpy.extract(path, Path("stepped").absolute())
    references = {variable.name: variable.valueReference for variable in description.modelVariables}
    steps = 100_000

    def ours() -> float:
        level = 0.0
        with system.start(step=0.1) as simulation:
            for _ in range(steps):
                simulation.set("plant.u", 40 * (0.2 - level))
                simulation.step()
                level = simulation["plant.h2"]
        return level

    def by_hand() -> float:
        fmu = started(folder, description)
        u = [references["u"]]
        h2 = [references["h2"]]
        level = 0.0
        for k in range(steps):
            fmu.setReal(u, [40 * (0.2 - level)])
            fmu.doStep(k * 0.1, 0.1)
            level = fmu.getReal(h2)[0]
        return level

    title = "One set, one step and one read of the two-tank FMU, 100,000 times"
    agree(race(title, {"Simulation": ours, "FMPy loop": by_hand}, steps, "step", rounds=9))


def rings() -> None:
    quietly(sys.executable, "-m", "pip", "download", "--no-deps", "gemseo-fmu==3.1.1")
    with zipfile.ZipFile(next(Path().glob("gemseo*.whl"))) as wheel:
        spring = Path(wheel.extract("gemseo_fmu/problems/fmu_files/linux/MassSpringSubSystem1.fmu"))
    cell = pycosim.build("Cell", source=HERE / "Cell.mo")
    for title, ring in {
        "our FMUs": Ring(cell, "q_out", "q_in", 40, 10_000),
        "OpenModelica FMUs": Ring(spring, "x1", "x2", 40, 5000),
    }.items():
        rivals = {
            "plain C loop": ring.by_c(),
            "pycosim": ring.by_pycosim(),
            "FMPy container": ring.by_container(),
            "ecospy": ring.by_ecos(),
            "pycosim, Python executor": ring.by_pycosim("python"),
            "FMPy loop": ring.by_fmpy(),
        }
        agree(race(f"Ring of 40 of {title}", rivals, ring.steps, "step", rounds=3), rtol=1e-9)
    sized = {count: Ring(cell, "q_out", "q_in", count, 5_000_000 // count) for count in (10, 100, 1000)}
    race(
        "5,000,000 FMU-steps",
        {f"{count} FMUs": ring.by_pycosim() for count, ring in sized.items()},
        5_000_000,
        "FMU-step",
        3,
    )
    set_up = {
        f"{n} FMUs": lambda n=n, ring=ring: [ring.system().run(STEP, STEP) for _ in range(1000 // n)]
        for n, ring in sized.items()
    }
    race("Setting up 1,000 FMUs in all", set_up, 1000, "FMU", 3)


def exporter() -> None:
    print("\nBuilds")
    empty = {**os.environ, "PYCOSIM_CACHE": str(Path("cache").absolute())}
    once("the library, from an empty cache", lambda: quietly(COMMAND, "build", env=empty))
    once("the library, unchanged", lambda: quietly(COMMAND, "build", env=empty))
    once(
        "68 tanks, 1,022 equations",
        lambda: quietly(COMMAND, "build", "Tanks.Systems.TankNetwork", "--set", "N=68", env=empty),
    )
    Path("R.mo").write_text(
        "model R output Real a(start=1, fixed=true), b(start=0, fixed=true), c(start=0, fixed=true); equation "
        "der(a) = -0.04*a + 1e4*b*c; der(b) = 0.04*a - 1e4*b*c - 3e7*b^2; der(c) = 3e7*b^2; end R;"
    )
    stiff = pycosim.System()
    stiff.add("m", pycosim.FMU(pycosim.build("R", source="R.mo")))
    once("Robertson's problem to t = 1e5", lambda: stiff.run(1e5, 1e5))
    for swing in (0, 1):
        against_cvode("TwoTank", "h2", ["u"], swing)
        against_cvode("TankNetwork", "h[1]", [f"u[{i}]" for i in range(1, 21)], swing)


def against_cvode(model: str, level: str, inputs: list[str], swing: float) -> None:
    """CVODE gets the loosest tolerance at which it is as accurate as doStep, down to 1e-13."""
    path = pycosim.build(f"Tanks.Systems.{model}")
    folder, description = fmpy.extract(path, Path(model).absolute()), fmpy.read_model_description(path)
    times = np.arange(501.0 if swing else 1)
    voltages = 4 + swing * np.sin(times / 20)
    table = np.zeros(2 * len(times), [(name, float) for name in ("time", *inputs)])
    table["time"] = np.c_[times, times + 1].ravel()
    for name in inputs:
        table[name] = voltages.repeat(2)

    def stepped(tolerance: float, step: float):
        system = pycosim.System()
        system.add("m", pycosim.FMU(path, dict.fromkeys(inputs, 4), tolerance=tolerance))
        if swing:
            system.add("pump", Steps(times, voltages))
            for name in inputs:
                system.connect("pump.y", f"m.{name}")
        return lambda: system.run(500, step, record=[f"m.{level}"], record_every=round(1 / step))[f"m.{level}"]

    def integrated(tolerance: float):
        options = {"fmi_type": "ModelExchange", "relative_tolerance": tolerance, "output": [level], "validate": False}
        options |= {"stop_time": 500, "output_interval": 1, "model_description": description, "record_events": False}
        options |= {"input": table} if swing else {"start_values": dict.fromkeys(inputs, 4)}
        return lambda: fmpy.simulate_fmu(folder, **options)[level]

    exact, ours = stepped(1e-13, 0.125)(), stepped(1e-8, 1)
    for tolerance in (1e-8, 1e-9, 1e-10, 1e-11, 1e-12, 1e-13):
        if np.abs(integrated(tolerance)() - exact).max() <= np.abs(ours() - exact).max():
            break
    rivals = {
        "doStep": ours,
        f"FMPy's CVODE at {tolerance:g}": integrated(tolerance),
        "FMPy's CVODE at 1e-08": integrated(1e-8),
    }
    for name, levels in race(
        f"{model}, 500 steps of 1 s, {'changing' if swing else 'constant'} inputs", rivals, rounds=3
    ).items():
        print(f"  {name}: largest error {np.abs(levels - exact).max():.1e} m")


def gym() -> None:
    import gymnasium
    import pcgym

    from pycosim.gym import BlockPolicy, make_vec

    task, actions = "pycosim/QuadrupleTank-v0", np.random.default_rng(0).uniform(0.1, 10, (59, 2))
    theirs = pcgym.make_env(
        {
            "model": "four_tank", "N": 60, "tsim": 1000, "x0": np.array([0.141, 0.112, 0.072, 0.42, 0.5, 0.2]),
            "SP": {"h3": [0.5] * 30 + [0.1] * 30, "h4": [0.2] * 30 + [0.3] * 30}, "r_scale": {"h3": 1, "h4": 1},
            "a_space": {"low": np.full(2, 0.1), "high": np.full(2, 10.0)}, "normalise_a": False,
            "o_space": {"low": np.zeros(6), "high": np.full(6, 0.6)}, "normalise_o": False,
        }
    )  # fmt: skip
    ours, vector, batches = gymnasium.make(task), make_vec(task, 256), np.repeat(actions[:, None], 256, axis=1)

    def episode(env: object, rows: np.ndarray) -> float:
        env.reset()
        return np.mean(sum([env.step(row)[1] for row in rows]))

    rivals = {
        "vector of 256": lambda: episode(vector, batches),
        "one environment": lambda: [episode(ours.unwrapped, actions) for _ in range(256)][-1],
        "with gymnasium.make's wrappers": lambda: [episode(ours, actions) for _ in range(256)][-1],
        "pcgym": lambda: [episode(theirs, actions) for _ in range(256)][-1],
    }
    agree(race("The quadruple tank, 256 episodes with their resets", rivals, 256 * 59, "step", rounds=2), atol=1e-3)

    def control(policy: BlockPolicy) -> float:
        observation, total = ours.reset()[0], 0.0
        policy.reset()
        for _ in range(59):
            observation, reward, *_ = ours.step(policy(observation))
            total += reward
        return total

    plant, schedule = pycosim.Dynamics("Tanks.Systems.QuadrupleTank"), Steps([0, 500], [[0.5, 0.2], [0.1, 0.3]])
    previews = {"no preview": None, "preview": schedule}
    policies = {
        name: BlockPolicy(NMPC(plant, ["h3", "h4"], 5, u_min=0.1, u_max=10, preview=x), ours)
        for name, x in previews.items()
    }
    print(
        "  returns:",
        race("NMPC", {name: lambda policy=policy: control(policy) for name, policy in policies.items()}, 59, "step"),
    )


def network() -> None:
    print("\nThe tank network under control, once built: the run alone, and its process's peak memory")
    scenario = EXPERIMENTS / "tank_network"
    code = "import pycosim, sys, time; "
    code += "make = lambda: pycosim.Scenario(sys.argv[1], None, {'components.plant.parameters.N': %d}); "
    code += "make(); began = time.perf_counter(); make().run(); print(f'{time.perf_counter() - began:8.3g} s', end='')"
    for count in (40, 100, 400):
        quietly(
            COMMAND,
            "run",
            scenario,
            "--no-report",
            "--set",
            f"components.plant.parameters.N={count}",
            "--set",
            "simulation.stop=1",
        )
        print(f"  N = {count:<5}", end="", flush=True)
        print(f"{peak_megabytes(subprocess.Popen([sys.executable, '-c', code % count, scenario])):8.0f} MB")
    print("The split plant alone, 600 steps")
    cell = pycosim.build("Tanks.Parts.NetworkCell")
    for count in (500, 1000, 2000):
        ring, before = Ring(cell, "q_out", "q_in", count // 2, 600), psutil.Process().memory_info().rss
        kept = once(f"N = {count}", lambda ring=ring: ring.system().run(600, 1))
        print(
            f"    {(psutil.Process().memory_info().rss - before) / 1e6:.0f} MB more, with {len(kept.names):,} signals"
        )


def sweep() -> None:
    scenario = pycosim.Scenario(TWO_TANK, overrides={"simulation.stop": 100})
    command = [
        COMMAND,
        "sweep",
        TWO_TANK,
        "--set",
        "simulation.stop=100",
        "--random",
        "components.pid.parameters.kp=uniform(100,2000)",
    ]

    def swept(jobs: int) -> None:
        quietly(*command, "--samples", 10_000, "--jobs", jobs, "--out", tempfile.mkdtemp(dir="."))

    rivals = {
        "bare runs": lambda: all(scenario.system.run(100, 0.1) for _ in range(10_000)),
        "one core": lambda: swept(1),
        "two cores": lambda: swept(2),
    }
    race("10,000 two-tank cases of 1,000 steps", rivals, 10_000, "case", rounds=1)
    for count in (1000, 10_000):
        sweeper = subprocess.Popen(
            [*command, "--samples", str(count), "--out", f"memory{count}"],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        print(f"  peak memory of {count:,} cases: {peak_megabytes(sweeper):.0f} MB")


def data() -> None:
    print("\nData")
    np.savetxt(
        "big.csv", np.c_[np.arange(1e6), np.random.default_rng(0).random((10**6, 3))], "%.10g", ",", header="t,a,b,c"
    )
    once("reading a million rows of four columns", lambda: pycosim.read_measurements("big.csv")["c"])
    folder = EXPERIMENTS / "cascaded_tanks"
    result = pycosim.Scenario(folder, overrides={"simulation.stop": 5 * 7499}).run()
    np.savetxt("rig.dat", result.frame[["pump.y", "sensor.y[2]", "sensor.y[1]"]])
    changes = {"data.file": Path("rig.dat").absolute()} | {
        f"fit.{name}.guess": 0 for name in ("h1_offset", "h2_offset", "w1")
    }
    pycosim.Dynamics("Tanks.Systems.CascadedTanks")
    once(
        "fitting seven parameters to 7,500 synthetic samples",
        lambda: pycosim.identify(folder / "uppsala.toml", changes),
    )


def saving() -> None:
    def run_of(rows: int) -> pycosim.Result:
        return pycosim.Scenario(TWO_TANK, overrides={"simulation.stop": rows / 10}).run()

    results = {size: run_of(size * 1_000_000) for size in (1, 10)}
    rivals = {
        "the run": lambda: run_of(1_000_000),
        "saving it": lambda: results[1].save("million", report=False),
        "with the plot and the report": lambda: results[1].save("with_report"),
        "with Parquet too": lambda: results[1].save("with_parquet", report=False, parquet=True),
    }
    race("A million steps of the two tanks under PID control", rivals)
    assert pycosim.Result.load("million").frame.equals(results[1].frame)
    growth({"saving": lambda size: results[size].save(f"grown{size}", report=False)})


def page() -> None:
    import shutil

    from playwright.sync_api import sync_playwright

    print("\nreport.html of a million steps")
    result = pycosim.Scenario(TWO_TANK, overrides={"simulation.stop": 100_000}).run()
    address = (result.save("shown") / "report.html").absolute().as_uri()
    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        once("opening it in Chromium", lambda: tab.goto(address) and tab.wait_for_selector("body[data-ready]"))


if __name__ == "__main__":
    of_the_master = (master, stepping, rings, couplings, observers, process, precision, saving)
    of_studies = (gym, network, sweep, margins, tuning, data, page, live)
    known = {work.__name__: work for work in (*of_the_master, exporter, openmodelica, *of_studies)}
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"There is no benchmark {min(unknown)}. They are: {', '.join(known)}.")
    # pip does this when it installs. An editable copy under PYTHONDONTWRITEBYTECODE would compile at each start.
    compileall.compile_dir(Path(pycosim.__file__).parent, quiet=1)
    os.environ.setdefault("PYCOSIM_BACKEND", "embedded")
    logging.getLogger("pycosim").setLevel(logging.ERROR)  # OpenModelica's FMUs get a warning at each run
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for name in sys.argv[1:] or known:
            known[name]()
