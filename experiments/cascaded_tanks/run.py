"""Identifies the cascaded tanks from public measurements, or from synthetic ones."""

import argparse
import sys
from pathlib import Path

import estimators
import numpy as np
import overflow

import pycosim
from pycosim.blocks import Table

HERE, OUT = Path(__file__).parent, Path("results/cascaded_tanks")
RIG = {f"fit.{name}.guess": 0 for name in ("h1_offset", "h2_offset", "w1")}  # sensor offsets and a constant inflow


def line(figures: dict[str, float]) -> str:
    return ", ".join(f"{name} {value:.3f}" for name, value in figures.items())


def uppsala(file: Path, period: float) -> None:
    data, where = pycosim.read_measurements(file, period=period), {"data.file": file.absolute(), "data.period": period}
    jumps = [np.corrcoef(np.diff(data[1])[:-1], np.diff(data[column], 2))[0, 1] for column in (2, 3)]
    print(f"\n{file.name}: the pump's steps change the slope of column 3, so that is the upper tank")
    print(f"  their correlation: column 2 {jumps[0]:.2f}, column 3 {jumps[1]:.2f}")
    for name, changes in {
        "four parameters": {},
        "the rig, with column 2 as the upper tank": {**RIG, "data.outputs": {"h1": 2, "h2": 3}},
        "the rig": RIG,
    }.items():
        fit = pycosim.identify(HERE / "uppsala.toml", where | changes)
        print(f"  {name}: validation RMSE (V) {line(fit.rmse['validation'])}")
    folder = fit.save(OUT / file.stem)
    scores = estimators.compare(
        fit, Table(file, sample_time=period), ("c1", "c2", "c3"), period, folder / "estimators.png"
    )
    print(f"  upper level from the lower sensor, RMSE (V): {line(scores)}")


def measured(folder: Path) -> None:
    uppsala(folder / "tank1.dat", 5)
    uppsala(folder / "tank2.dat", 4)
    print("\nOverflow benchmark:")
    fit = overflow.select(folder / "dataBenchmark.csv")
    fit.save(OUT / "overflow")
    print(f"  test RMSE {fit.rmse['validation']['y']:.3f} V")


def synthetic() -> None:
    print("No --data folder was given. tank1.dat and tank2.dat are published with Wigren and Schoukens, Three free")
    print("data sets ... (ECC 2013), by Uppsala University, and dataBenchmark.csv at nonlinearbenchmark.org.")
    print("\nWhat follows is from SYNTHETIC data.")
    result = pycosim.Scenario(HERE / "scenario.toml").run()
    file, columns = result.save(OUT / "synthetic") / "result.csv", ("pump.y", "sensor.y[2]", "sensor.y[1]")
    data = {
        "file": str(file.absolute()),
        "time": "time",
        "period": None,
        "inputs.u": columns[0],
        "outputs.h2": columns[1],
        "outputs.h1": columns[2],
    }
    fit = pycosim.identify(HERE / "uppsala.toml", {f"data.{key}": value for key, value in data.items()})
    fit.save(file.parent)
    true = result.info["fmus"]["plant"]["parameters"]
    for name, value in fit.values.items():
        print(f"  {name:3} true {true[name]:<7g} fitted {value:.5f} ± {fit.std[name]:.5f}")
    worst = max(abs(value / true[name] - 1) for name, value in fit.values.items())
    print(f"  the largest error is {100 * worst:.2f} %")
    scores = estimators.compare(fit, Table(file), columns, 5, file.with_name("estimators.png"))
    print(f"  upper level from the lower sensor, RMSE: {line(scores)}")


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--data", type=Path, metavar="DIR", help="holds tank1.dat, tank2.dat and dataBenchmark.csv")
options = parser.parse_args()
try:
    measured(options.data) if options.data else synthetic()
except pycosim.PycosimError as error:
    print(error, file=sys.stderr)
    sys.exit(2 if isinstance(error, pycosim.InputError) else 1)
print(f"\nFits and plots: {OUT}")
