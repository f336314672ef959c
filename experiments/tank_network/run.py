"""Controls a ring of N tanks, and compares decentralised with centralised control."""

import argparse
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from cells import split

import pycosim

SCENARIO = Path(__file__).with_name("scenario.toml")

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--tanks", type=int, default=40, metavar="N", help="even, and at least 4")
parser.add_argument("--noise", action="store_true", help="noisy sensors, and a Kalman filter in the loop")
parser.add_argument("--centralized", action="store_true", help="gains with no sparsity pattern")
parser.add_argument("--split", action="store_true", help="an FMU for each cell")
parser.add_argument("--out", type=Path, default=Path("results/tank_network"), metavar="DIR")
options = parser.parse_args()
if options.tanks < 4 or options.tanks % 2:
    parser.error(f"--tanks is {options.tanks}, but the ring needs an even number of at least 4.")


def run(centralized: bool, in_cells: bool) -> pycosim.Result:
    changes = {"components.plant.parameters.N": options.tanks}
    for name in ("control", "filter")[: 1 + options.noise]:
        changes[f"components.{name}.parameters.centralized"] = centralized
    if in_cells:
        whole = {
            "model": "Tanks.Systems.TankNetwork",
            "parameters": {"N": changes.pop("components.plant.parameters.N")},
        }
        for name in ("target", "error", "control", "filter")[: 3 + options.noise]:
            changes[f"components.{name}.parameters.dynamics"] = whole
        changes |= split(pycosim.Dynamics(**whole))
    changes["description"] = (
        f"Ring of {options.tanks} tanks, {'centralised' if centralized else 'decentralised'} control"
    )
    return pycosim.Scenario(SCENARIO, "noise" if options.noise else None, changes).run()


def draw(result: pycosim.Result, by_kind: dict[str, pycosim.Result]) -> None:
    time, h, u, target = result.time, 100 * result["plant.h"], result["plant.u"], 100 * result["target.y"]
    shown = [i for i in (3, 8, 10, 17) if i <= u.shape[1]] or [1, 2]
    figure, grid = plt.subplots(
        2, len(shown), figsize=(13, 6), sharex=True, sharey="row", squeeze=False, layout="constrained"
    )
    for (level, pump), i in zip(grid.T, shown):
        level.plot(time, h[:, i - 1], time, target[:, i - 1], "k--")
        pump.step(time, u[:, i - 1], "C1", where="post")
        level.set(title=f"tank {i} and its setpoint", ylabel="level (cm)")
        pump.set(title=f"pump {i}", ylabel="voltage (V)", xlabel="time (s)")
    figure.savefig(options.out / "tanks.png", dpi=110)

    figure, (overview, cost) = plt.subplots(1, 2, figsize=(13, 5), layout="constrained")
    figure.colorbar(overview.pcolormesh(time, np.arange(1, h.shape[1] + 1), h.T), label="level (cm)")
    overview.set(title="all tanks, the lower ones first", xlabel="time (s)", ylabel="tank")
    for (kind, other), style in zip(by_kind.items(), ("-", "--")):
        squares = np.cumsum(((100 * other["error.y"]) ** 2).mean(axis=1))
        cost.plot(time, squares, style, label=f"{kind}: RMSE {100 * other.metrics['rmse']:.3f} cm")
    cost.set(title="cost", xlabel="time (s)", ylabel="summed squared error of a lower tank (cm²·s)")
    cost.legend()
    figure.savefig(options.out / "overview.png", dpi=110)


try:
    result = run(options.centralized, options.split)
    result.save(options.out)
    by_kind = {
        kind: result if centralized == options.centralized else run(centralized, options.split)
        for kind, centralized in (("decentralised", False), ("centralised", True))
    }
    for kind, other in by_kind.items():
        print(f"{kind}: " + ", ".join(f"{name} {100 * value:.3f} cm" for name, value in other.metrics.items()))
    if options.split:
        gap = np.abs(result["plant.h"] - run(options.centralized, False)["plant.h"]).max()
        print(f"The {options.tanks // 2} cell FMUs are at most {gap:.1e} m from the plant as one FMU.")
except pycosim.PycosimError as error:
    print(error, file=sys.stderr)
    sys.exit(2 if isinstance(error, pycosim.InputError) else 1)
draw(result, by_kind)
print(f"Written to {options.out}: result.csv, report.html, tanks.png, overview.png")
