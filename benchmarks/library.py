"""Runs a Modelica library's examples through both exporters, and holds them against omc's own simulate.

    python benchmarks/library.py path/to/Library [Package.Examples ...] --out outcomes.csv

An example is a model with an experiment annotation. Libraries that it uses are found on MODELICAPATH.
"""

import argparse
import csv
import logging
import multiprocessing
import os
import shutil
import signal
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import pycosim
from pycosim.fmi.archive import open_fmu
from pycosim.modelica.outline import Class, read_classes
from pycosim.modelica.sources import Sources
from pycosim.openmodelica.installation import require_installation
from pycosim.openmodelica.session import ask

EXPORTERS = ("embedded", "openmodelica")
INTERVALS = 500
FINE_INTERVALS = 20_000
SHARE_OF_RANGE = 0.01  # by which a signal may lie outside what simulate gives within one interval
TOLERANCE = 1e-8
OTHER_TOLERANCES = (1e-6, 1e-10)
FORK = multiprocessing.get_context("fork")

Outcome = pd.DataFrame | str  # the signals, or why there are none


def examples_in(found: Class, name: str) -> Iterator[str]:
    if found.kind == "package":
        for child in found.child_names():
            yield from examples_in(found.child(child), f"{name}.{child}")
    elif found.experiment and found.kind in ("model", "block", "class") and found.tokens[0].text != "partial":
        yield name


def span_of(sources: Sources, stop: float | None) -> tuple[float, float]:
    experiment = sources.target.experiment
    return experiment.get("StartTime", 0.0), stop or experiment.get("StopTime") or 1.0


def exported(model: str, library: Path, stop: float | None, backend: str) -> Outcome:
    try:
        start, stop = span_of(Sources(model, library, {}), stop)
        system = pycosim.System()
        path = pycosim.build(model, source=library, backend=backend)
        system.add("m", pycosim.FMU(path))
        variables = open_fmu(path).description.variables
        numbers = [f"m.{x.name}" for x in variables if x.kind != "String" and x.causality != "independent"]
        result = system.run(stop, (stop - start) / INTERVALS, start=start, record=numbers or None)
    except pycosim.InputError as error:
        return f"refused: {error}"
    except pycosim.RunError as error:
        return f"stopped: {error}"
    return result.frame.select_dtypes(["number", "bool"]).astype(float).rename(columns=lambda name: name[len("m.") :])


def simulated(
    model: str, library: Path, stop: float | None, intervals: int = INTERVALS, tolerance: float = TOLERANCE
) -> Outcome:
    try:
        sources = Sources(model, library, {})
        start, stop = span_of(sources, stop)
        options = f"startTime={start!r}, stopTime={stop!r}, numberOfIntervals={intervals}, tolerance={tolerance}"
        commands = [
            *sources.load_commands(),
            f'setCompiler("{shutil.which("cc")}")',  # conda's 1.26 names one that is not there
            f'simulate({model}, {options}, outputFormat="csv", fileNamePrefix="r", cflags="-O0")',
        ]
        answer = ask(require_installation(), commands, Path.cwd())[-1]
    except pycosim.InputError as error:
        return f"refused: {error}"
    if 'r_res.csv"' not in answer.value:
        return f"failed: {answer.messages or answer.value}"
    return pd.read_csv("r_res.csv", index_col="time").select_dtypes("number")


def apart(work: Callable[[], Outcome], seconds: float) -> Outcome:
    """In a process and a folder of its own, so that a crash or a hang costs one outcome."""
    receiver, sender = FORK.Pipe(duplex=False)

    def run(folder: str) -> None:
        os.setsid()
        os.chdir(folder)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        sender.send(work())

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        process = FORK.Process(target=run, args=(folder,))
        process.start()
        sender.close()
        try:
            return receiver.recv() if receiver.poll(seconds) else f"timeout: no result in {seconds:g} s"
        except EOFError:
            return "crashed: its process ended"
        finally:
            os.killpg(process.pid, signal.SIGKILL)
            process.join()


def worst_signal(ours: pd.DataFrame, reference: pd.DataFrame) -> str:
    """Empty if all that both have agree. An event may come one interval earlier or later."""
    names = [name for name in ours if name in reference]
    times, known = ours.index.to_numpy(), reference.index.to_numpy()
    step = times[1] - times[0] if len(times) > 1 else 0.0
    if abs(times[-1] - known[-1]) > 1.01 * step:
        return f"the end, at {times[-1]:g} s and not at {known[-1]:g} s"
    if not names or len(times) < 2:
        return ""
    times = times[:-1]  # simulate leaves out an event at the very end
    values, theirs = ours[names].to_numpy()[:-1], reference[names].to_numpy(float)
    firsts = np.maximum(np.searchsorted(known, times - 0.99 * step) - 1, 0)
    lasts = np.searchsorted(known, times + 0.99 * step, side="right") + 1
    low, high = (
        np.array([extreme(theirs[a:b], axis=0) for a, b in zip(firsts, lasts)]) for extreme in (np.min, np.max)
    )
    allowed = SHARE_OF_RANGE * np.ptp(theirs, axis=0) + 1e-6 * (1 + np.abs(theirs).max(axis=0))
    excess = np.nan_to_num(np.maximum(low - values, values - high) / allowed).max(axis=0)
    return f"{names[excess.argmax()]}, by {excess.max():.3g} times what is allowed" if excess.max() > 1 else ""


def judged(outcome: Outcome, reference: Outcome) -> str:
    if isinstance(outcome, str):
        return outcome
    if isinstance(reference, str):
        return "runs: with nothing to compare"
    worst = worst_signal(outcome, reference)
    return f"differs: {worst}" if worst else "matches"


def disputed(outcome: Outcome, references: list[pd.DataFrame]) -> str:
    """Judges by the signals on which simulate agrees with itself, which it does not in chaos or at a tie."""
    assert isinstance(outcome, pd.DataFrame)
    first, *others = references
    if any(judged(outcome, other) == "matches" for other in others):
        return "matches"
    on_grid = [other[~other.index.duplicated(keep="last")].reindex(outcome.index, method="nearest") for other in others]
    names = [name for name in outcome if name in first]
    settled = [name for name in names if not any(worst_signal(other[[name]], first) for other in on_grid)]
    if worst := worst_signal(outcome[settled], first):
        return f"differs: {worst}"
    return f"unsettled: simulate differs from itself in {len(names) - len(settled)} of {len(names)} signals"


def examine(example: tuple[str, float | None], settings: argparse.Namespace) -> dict[str, str]:
    model, stop = example
    job = (model, settings.library, stop)
    outcomes = {name: apart(partial(exported, *job, name), settings.timeout) for name in EXPORTERS}
    if settings.only_disputes and judged(*outcomes.values()) == "matches":
        return {"model": model, "simulate": "not asked", **dict.fromkeys(EXPORTERS, "agree")}
    reference = apart(partial(simulated, *job), settings.timeout)
    if any(judged(outcome, reference).startswith("differs") for outcome in outcomes.values()):
        # simulate misses brief events, and interpolates a delay coarsely, unless its own grid is fine.
        finer = apart(partial(simulated, *job, FINE_INTERVALS), settings.timeout)
        reference = reference if isinstance(finer, str) else finer
    row = {name: judged(outcome, reference) for name, outcome in outcomes.items()}
    if differing := [name for name, verdict in row.items() if verdict.startswith("differs")]:
        others = (apart(partial(simulated, *job, FINE_INTERVALS, x), settings.timeout) for x in OTHER_TOLERANCES)
        references = [x for x in (reference, *others) if not isinstance(x, str)]
        row |= {name: disputed(outcomes[name], references) for name in differing}
    return {"model": model, "simulate": reference if isinstance(reference, str) else "runs", **row}


def chosen_examples(settings: argparse.Namespace) -> list[tuple[str, float | None]]:
    if settings.models:
        lines = (line.split() for line in settings.models.read_text().splitlines() if line.strip())
        return [(name, float(stop[0]) if stop else None) for name, *stop in lines]
    (root,) = read_classes(settings.library)[1]
    names = []
    for package in settings.packages or [""]:
        found, path = root, [root.name, *filter(None, package.split("."))]
        for name in path[1:]:
            found = found.child(name) or exit(f"{root.name} has no {package}.")
        names += examples_in(found, ".".join(path))
    return [(name, None) for name in names]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("library", type=lambda text: Path(text).absolute(), help="a package folder or a .mo file")
    parser.add_argument("packages", nargs="*", help="inside the library; all of it by default")
    parser.add_argument("--models", type=Path, help="instead, a file with a model and perhaps a stop time on each line")
    parser.add_argument("--only-disputes", action="store_true", help="skip simulate where the exporters agree")
    parser.add_argument("--timeout", type=float, default=90, help="seconds for each export with its run")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--out", type=Path, default=Path("outcomes.csv"))
    settings = parser.parse_args()
    logging.disable(logging.WARNING)
    for backend in EXPORTERS:  # loads the modules and compiles the runtimes once, and not in each process
        pycosim.build("Tanks.Parts.Pump", parameters={"K": np.random.default_rng().random()}, backend=backend)
    counts: Counter[tuple[str, str, str]] = Counter()
    with settings.out.open("w", newline="", buffering=1) as file, ProcessPoolExecutor(settings.jobs, FORK) as pool:
        table = csv.DictWriter(file, ["model", "simulate", *EXPORTERS])
        table.writeheader()
        for row in pool.map(partial(examine, settings=settings), chosen_examples(settings)):
            table.writerow({column: " ".join(text.split())[:500] for column, text in row.items()})
            counts.update((name, row["simulate"].partition(":")[0], row[name].partition(":")[0]) for name in EXPORTERS)
    print(f"{'exporter':14}{'simulate':12}{'outcome':10}examples")
    for (exporter, reference, outcome), count in sorted(counts.items()):
        print(f"{exporter:14}{reference:12}{outcome:10}{count:8}")
    print(f"Each example's outcome and reason are in {settings.out}.")


if __name__ == "__main__":
    main()
