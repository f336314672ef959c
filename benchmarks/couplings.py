"""The coupling algorithms, other kinds of signal, and the other masters."""

import itertools
import statistics
import time

import numpy as np
from peers import FmuNetwork, Part, last_in_csv
from shared import EXPERIMENTS, HERE, agree, quietly
from timing import growth, race

import pycosim

ALGORITHMS = ("jacobi", "gauss-seidel", "iterative")
ORDERS = (0, 1, 2)
PLOT = HERE.parent / "results" / "work-precision.png"


def split_plant() -> FmuNetwork:
    def part(model: str, **start_values: float) -> Part:
        return Part(pycosim.build(f"Tanks.Parts.{model}"), start_values)

    parts = {
        "pump": part("Pump", u=5),
        "tank1": part("Tank", h_start=0.2),
        "valve": part("Valve"),
        "tank2": part("Tank", h_start=0.05),
        "outlet": part("Outlet"),
    }
    connections = {
        "tank1.q_pump": "pump.q",
        "tank1.q_out": "valve.q",
        "valve.h_a": "tank1.h",
        "valve.h_b": "tank2.h",
        "tank2.q_in": "valve.q",
        "tank2.q_out": "outlet.q",
        "outlet.h": "tank2.h",
    }
    return FmuNetwork(parts, connections)


def couplings() -> None:
    system = pycosim.Scenario(EXPERIMENTS / "split_plant").system
    steps = 20_000

    def coupled(algorithm: str, order: int):
        # The step shrinks with the size, so that the longer run does not spend its time at rest.
        return lambda size=1: system.run(200, 200 / steps / size, algorithm=algorithm, extrapolation=order)

    rivals = {f"{name}, order {order}": coupled(name, order) for name, order in itertools.product(ALGORITHMS, ORDERS)}
    results = race("The split two-tank plant, 20,000 steps", rivals, steps, "step", rounds=9)
    agree({name: result["tank2.h"] for name, result in results.items()}, atol=1e-4)
    growth(rivals)
    other_signals()


def other_signals() -> None:
    def pair(model: str, links: dict[str, str], fmi: int = 2):
        system = pycosim.System()
        for name in "ab":
            system.add(name, pycosim.FMU(pycosim.build(f"Signals.{model}", source=HERE / "Signals.mo", fmi=fmi)))
        for target, source in links.items():
            system.connect(f"a.{source}", f"b.{target}")
            system.connect(f"b.{source}", f"a.{target}")
        return lambda size=1, executor="native": system.run(100 * size, 0.01, executor=executor)

    runs = {
        "An algebraic loop": pair("Bent", {"u": "y"}),
        "Integers and Booleans": pair("Counter", {"n": "count", "on": "odd"}),
        "FMI 3 arrays": pair("Lags", {"u": "y"}, fmi=3),
    }
    for title, run in runs.items():
        rivals = {"native executor": run, "Python executor": lambda run=run: run(executor="python")}
        results = race(f"{title}, between two FMUs", rivals, 10_000, "step", rounds=3)
        assert results["native executor"].frame.equals(results["Python executor"].frame)
    growth(runs)


def process() -> None:
    cell = Part(pycosim.build("Cell", source=HERE / "Cell.mo"), {})
    ring = FmuNetwork({f"c{i}": cell for i in range(10)}, {f"c{i}.q_in": f"c{(i - 1) % 10}.q_out" for i in range(10)})
    step = 2.0**-7
    ports = "m.root.c[0-9].q_(in|out)"
    for steps in (20_000, 200_000):
        stop = steps * step
        commands = {
            "pycosim run --no-report": ring.pycosim_command(stop, step),
            "OMSimulator, CSV": ring.omsimulator_command(stop, step, "theirs.csv", ports),
            "OMSimulator, MAT": ring.omsimulator_command(stop, step, "theirs.mat", ports),
            "OMSimulator, CSV of all variables": ring.omsimulator_command(stop, step, "all.csv"),
            "PyFMI's Master, one signal": ring.pyfmi_command(stop, step, "c9.q_out"),
        }
        if steps > 20_000:
            del commands["OMSimulator, CSV of all variables"], commands["PyFMI's Master, one signal"]
        rivals = {name: lambda command=command: quietly(*command) for name, command in commands.items()}
        race(f"The whole process for a ring of 10 FMUs and {steps:,} steps", rivals, rounds=5)
        ends = {
            "pycosim": pycosim.Result.load("ours")["c9.q_out"][-1],
            "OMSimulator": last_in_csv("theirs.csv", "m.root.c9.q_out"),
        }
        if steps == 20_000:
            ends["PyFMI"] = np.load("pyfmi.npy")[1, -1]
        agree(ends, rtol=1e-6)


def precision() -> None:
    import matplotlib.pyplot as plt

    network = split_plant()
    system = network.system()
    whole = pycosim.System()
    start_values = {"u": 5, "h1_start": 0.2, "h2_start": 0.05}
    whole.add("plant", pycosim.FMU(pycosim.build("Tanks.Systems.TwoTank"), start_values, tolerance=1e-13))
    exact = whole.run(100, 4)
    steps = 4.0 ** np.arange(1, -5, -1)

    def error(times: np.ndarray, levels: np.ndarray) -> float:
        return np.abs(np.interp(exact.time, times, levels) - exact["plant.h2"]).max()

    def ours(algorithm: str, order: int, step: float) -> tuple[float, float]:
        seconds = []
        for _ in range(5):
            began = time.process_time()
            result = system.run(100, step, algorithm=algorithm, extrapolation=order, record=["tank2.h"])
            seconds.append(time.process_time() - began)
        return statistics.median(seconds), error(result.time, result["tank2.h"])

    def theirs(peer, step: float) -> tuple[float, float]:
        runs = [peer(100, step, "tank2.h") for _ in range(3)]
        return statistics.median(run.seconds for run in runs), error(runs[0].time, runs[0].values)

    figure, axes = plt.subplots(figsize=(9, 5.2), layout="constrained")
    print(f"\nThe split plant for 100 s: seconds and the error of h2 in m, at steps of {steps.tolist()} s")

    def draw(label: str, points: list[tuple[float, float]], **style: object) -> None:
        print(f"  {label:24}" + "  ".join(f"{seconds:.1e} {error:.0e}" for seconds, error in points))
        axes.loglog(*np.transpose(points), label=label, markersize=4, **style)

    for (number, algorithm), order in itertools.product(enumerate(ALGORITHMS), ORDERS):
        style = {"color": f"C{number}", "linestyle": ("-", "--", ":")[order], "marker": "os^"[order]}
        draw(f"{algorithm}, order {order}", [ours(algorithm, order, step) for step in steps], **style)
    draw("OMSimulator", [theirs(network.by_omsimulator, step) for step in steps], color="black", marker="D")
    draw("PyFMI's Master", [theirs(network.by_pyfmi, step) for step in steps], color="gray", marker="v")
    axes.set(xlabel="processor time of the run (s)", ylabel="largest error of the second tank's level (m)")
    axes.set_title("The two tanks as five FMUs, with steps from 4 s to 1/256 s")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center")
    PLOT.parent.mkdir(exist_ok=True)
    figure.savefig(PLOT, dpi=90)
    print(f"  Plot: {PLOT}")
