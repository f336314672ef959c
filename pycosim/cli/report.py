"""`pycosim report`, and the pages and animations that `run` also writes."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from pathlib import Path

from pycosim.results.folder import is_our_page, load
from pycosim.results.recording import Recording
from pycosim.support.errors import InputError, RunError
from pycosim.support.locks import locked_folder
from pycosim.support.ownership import claim_file, write_file
from pycosim.support.seals import is_sealed


def report_folders(folders: list[Path], out: Path | None, animation: Path | None, force: bool) -> None:
    if animation and len(folders) > 1:
        raise InputError("--animate takes one result folder.")
    default_folder = folders[0] if len(folders) == 1 else Path()
    path = out or default_folder / "report.html"
    claim_file(path, force, is_our_page)
    if animation:
        claim_file(animation, force, is_our_animation)
    # Without the lock, a run that ends meanwhile would get the page of the run before it.
    is_in_result_folder = (path.parent / "run.json").exists()
    with locked_folder(path.parent, wait=False) if is_in_result_folder else contextlib.nullcontext():
        results = {label: load(folder) for label, folder in zip(_labels_of(folders), folders)}
        if animation:
            write_animation(results[""], animation, force)
        write_page(results, path, force)


def _labels_of(folders: list[Path]) -> list[str]:
    """The folders' names, or their paths if two names are the same. A single result needs no label."""
    if len(folders) == 1:
        return [""]
    names = [folder.resolve().name for folder in folders]
    return names if len(set(names)) == len(names) else list(map(str, folders))


def write_page(results: Mapping[str, Recording], path: Path, force: bool) -> None:
    from pycosim.report.page import page

    shown = {label: result for label, result in results.items() if len(result.table.time)}
    if not shown:
        raise RunError("There are no rows to report.")
    write_file(path, page(shown), force, is_our_page)
    print(f"Report: {path}")


def is_our_animation(path: Path) -> bool:
    return is_sealed(path, b"GIF8")


def write_animation(result: Recording, path: Path, force: bool) -> None:
    from pycosim.report.animation import animation

    write_file(path, animation(result), force, is_our_animation)
    print(f"Animation: {path}")
