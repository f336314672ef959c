"""What several benchmarks need."""

import contextlib
import subprocess
import sys
from pathlib import Path

import psutil
from numpy.testing import assert_allclose

HERE = Path(__file__).absolute().parent
EXPERIMENTS = HERE.parent / "experiments"
TWO_TANK = EXPERIMENTS / "two_tank" / "scenario.toml"
COMMAND = Path(sys.executable).with_name("pycosim")


def quietly(*command: object, **options: object) -> str:
    return subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True, **options).stdout


def agree(results: dict, **tolerance: float) -> None:
    for name, value in results.items():
        assert_allclose(value, next(iter(results.values())), err_msg=name, **tolerance)


def peak_megabytes(process: subprocess.Popen) -> float:
    """Of the process and its children together."""
    peak = 0
    watched = psutil.Process(process.pid)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error, subprocess.TimeoutExpired):
            peak = max(peak, sum(each.memory_info().rss for each in (watched, *watched.children(recursive=True))))
            process.wait(0.1)
    assert process.returncode == 0
    return peak / 1e6
