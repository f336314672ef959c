import os
import time
from pathlib import Path

import filelock
import pytest
from helpers import SPRING, cli, dynamics_of, fmu_of, write

from pycosim.support.folders import cache_folder, mark_used

A, B, C = "a" * 24, "b" * 24, "c" * 24


@pytest.fixture(autouse=True)
def cache(monkeypatch, tmp_path):
    monkeypatch.setenv("PYCOSIM_CACHE", str(tmp_path / "cache"))


def age(path, days):
    os.utime(path, (time.time() - days * 86400,) * 2)


def test_sizes_by_kind():
    assert "0 entries" in cli("cache") and not Path("cache").exists()
    write(cache_folder("fmus") / A / "M.fmu", "x" * 1_500_000)
    write(cache_folder("fmus") / B / "M.fmu", "x" * 500_000)
    write(cache_folder("other") / f"linux64-{A}.so", "x" * 300_000)
    first, *rows = cli("cache").splitlines()
    assert first == f"Cache: {Path('cache').absolute()}"
    assert [" ".join(row.split()) for row in rows] == [
        "fmus 2 entries 2.0 MB",
        "other 1 entry 300.0 kB",
        "in all 3 entries 2.3 MB",
    ]


def test_pruning_by_age_keeps_what_was_used():
    old, used, young = (write(cache_folder("fmus") / name / "M.fmu", "x") for name in (A, B, C))
    for path, days in ((old, 31), (used, 31), (young, 29)):
        age(path.parent, days)
    mark_used(used)
    assert "Removed 1 entry" in cli("cache", "--prune", "--older-than", "30")
    assert sorted(path.name for path in Path("cache/fmus").iterdir()) == [B, C]


def test_all_that_a_build_makes_is_pruned_and_built_again():
    built = fmu_of(SPRING)
    dynamics_of(SPRING)
    cli("cache", "--prune")
    assert [path for path in Path("cache").glob("[!.]*/*") if path.suffix != ".lock"] == []
    assert fmu_of(SPRING) == built and built.is_file()


def test_the_users_files_in_the_same_folder_stay():
    names = ["notes.txt", "fmus/TwoTank.fmu", f"fmus/{'d' * 32}.fmu", f"photos/{A}.jpg", f"runtime/mine/{A}.o"]
    mine = [write(f"cache/{name}", "mine") for name in names]
    if os.name != "nt":
        Path("cache/fmus", B).symlink_to(mine[-1].parent)
    ours = write(cache_folder("fmus") / A / "M.fmu", "x")
    released = write(f"cache/dynamics/{A}.json", "x")
    assert "Removed 2 entries" in cli("cache", "--prune")
    assert all(path.exists() for path in mine) and not ours.parent.exists() and not released.exists()


def test_what_a_build_is_writing_stays():
    folder = cache_folder("runtime")
    locked, draft, abandoned = (write(folder / name, "x") for name in (f"{A}.o", f".{'1' * 32}.o", f".{'2' * 32}.o"))
    age(abandoned, 1)
    with filelock.FileLock(folder / f"{A}.lock"):
        assert "Left 2" in cli("cache", "--prune")
    assert locked.exists() and draft.exists() and not abandoned.exists()


def test_bad_input_removes_nothing(monkeypatch):
    entry = write(cache_folder("fmus") / A / "M.fmu", "x")
    assert "--prune --older-than 0" in cli("cache", "--older-than", "0", status=2)
    for days in ("-1", "nan"):
        assert "0 or more" in cli("cache", "--prune", "--older-than", days, status=2)
    monkeypatch.setenv("PYCOSIM_CACHE", str(entry))
    assert "is a file" in cli("cache", "--prune", status=2)
    assert entry.exists()
