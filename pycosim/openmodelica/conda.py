"""Installs OpenModelica from conda-forge into pycosim's data folder."""

from __future__ import annotations

import logging
import os
import platform
import re
import shutil
import subprocess
import time
from pathlib import Path

from pycosim.openmodelica.installation import (
    COMPLETE_MARK,
    OLDEST,
    Installation,
    examine,
    omc_in,
    own_folder,
    search,
    unfinished_mark,
)
from pycosim.support.errors import InputError
from pycosim.support.locks import only_one
from pycosim.support.processes import cause_of_death
from pycosim.support.programs import ProgramGroup

_PACKAGE = "omcompiler"
_VERSIONS = ">=1.26,<1.28"  # those whose generated code the exporter knows
_CLIENTS = ("micromamba", "mamba", "conda")
_ELSEWHERE = f"get OpenModelica {OLDEST} or later from openmodelica.org, and put omc on the PATH"
_MEANWHILE = "The embedded exporter works without it."
# How the clients say that the channel has no such package for this platform.
_NO_BUILD = re.compile(
    rf"{_PACKAGE}\b.*does not exist|nothing provides (requested )?{_PACKAGE}|PackagesNotFound\w*Error"
)
_NO_CONNECTION = re.compile(r"Download error|HTTP \d{3}|Could(n't| not) (resolve|connect)|not loaded", re.IGNORECASE)
_SECONDS_BETWEEN_LINES = 3.0
_MOST_LINES_QUOTED = 12

_log = logging.getLogger("pycosim")


def ensure_installation() -> tuple[Installation, bool]:
    """A usable OpenModelica, and whether it had to be installed. Raises InputError if it cannot be."""
    if found := _usable():
        return found, False
    client = _find_client()
    folder = own_folder()
    try:
        with only_one(folder.with_suffix(".lock"), "installing OpenModelica"):
            if found := _usable():
                return found, False
            return _install(client, folder), True
    except OSError as error:
        raise InputError(
            f"{error.filename or folder}: OpenModelica cannot be installed here ({error.strerror}).\n"
            "Set PYCOSIM_DATA to a folder that you can write to, with 2 GB free."
        ) from None


def _usable() -> Installation | None:
    """A fault in someone else's omc is raised, because that one would still be found first."""
    found = search(repairing=True)
    return found if found and found.is_usable else None


def _find_client() -> str:
    # An activated shell has these as functions, and names the programs in the two variables.
    for name in (*_CLIENTS, os.getenv("MAMBA_EXE"), os.getenv("CONDA_EXE")):
        if name and (client := shutil.which(name)):
            return os.path.abspath(client)
    raise InputError(
        "OpenModelica cannot be installed: none of micromamba, mamba and conda is on the PATH.\n"
        f"Install one of them and try again, or {_ELSEWHERE}.\n{_MEANWHILE}"
    )


def _install(client: str, folder: Path) -> Installation:
    """A conda environment cannot be moved, so it is made in place, and marked when it is whole."""
    unfinished = unfinished_mark()
    is_ours = unfinished.exists() or (folder / COMPLETE_MARK).exists()
    if not is_ours and folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(
            f"{folder}: pycosim did not make this, and will not replace it.\n"
            "Move it away, or set PYCOSIM_DATA to another folder."
        )
    unfinished.touch()
    (folder / COMPLETE_MARK).unlink(missing_ok=True)
    if folder.exists():
        _log.info(f"Removing the unfinished or unusable installation in {folder}.")
        shutil.rmtree(folder)
    _log.info(f"Installing OpenModelica from conda-forge with {Path(client).stem}, into {folder}.")
    _log.info("This downloads about 400 MB and takes 1.4 GB on disk.")
    try:
        _create_environment(client, folder)
        found = _check(folder)
    except InputError:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    (folder / COMPLETE_MARK).touch()
    unfinished.unlink()
    return found


def _create_environment(client: str, folder: Path) -> None:
    log = folder.with_suffix(".log")
    options = ["--yes", "--prefix", str(folder), "--override-channels", "--channel", "conda-forge"]
    started = time.monotonic()
    with log.open("w+b") as output, ProgramGroup() as group:
        try:
            process = group.start(
                [client, "create", *options, _PACKAGE + _VERSIONS], folder.parent, output=output
            ).process
        except OSError as error:
            raise InputError(f"{client}: cannot be started ({error.strerror}).\nRepair it, or {_ELSEWHERE}.") from None
        while process.returncode is None:
            try:
                process.wait(_SECONDS_BETWEEN_LINES)
            except subprocess.TimeoutExpired:
                _log.info(f"  {time.monotonic() - started:3.0f} s  {''.join(_lines_of(log)[-1:])[:100]}")
    if process.returncode:
        raise InputError(_explain(client, process.returncode, log))


def _lines_of(log: Path) -> list[str]:
    text = re.sub(r"\x1b\[[0-9;?]*[A-Za-z]|\x08", "", log.read_text(encoding="utf-8", errors="replace"))
    return [" ".join(line.split()) for line in text.splitlines() if line.strip()]


def _explain(client: str, exit_code: int, log: Path) -> str:
    lines = _lines_of(log)
    said = "\n".join(lines)
    if _NO_BUILD.search(said) and not _NO_CONNECTION.search(said):
        return (
            f"OpenModelica cannot be installed: conda-forge has no build of it for {platform.system()} on "
            f"{platform.machine()}.\nInstead, {_ELSEWHERE}.\n{_MEANWHILE}"
        )
    ending = "\n".join(lines[-_MOST_LINES_QUOTED:]) or "nothing"
    return (
        f"OpenModelica could not be installed: {client} ended with {cause_of_death(exit_code)}. It said:\n{ending}\n"
        f"All of its output is in {log}. Try again, or {_ELSEWHERE}.\n{_MEANWHILE}"
    )


def _check(folder: Path) -> Installation:
    omc = omc_in(folder)
    try:
        found = examine(omc) if omc else None
        if found and found.is_usable:
            return found
        cause = f"It is version {found.version}, which is too old." if found else "It has no omc."
    except InputError as error:
        cause = str(error).rpartition("\n")[0]  # less its remedy, which is this command
    raise InputError(f"The OpenModelica from conda-forge cannot be used. {cause}\nInstead, {_ELSEWHERE}.\n{_MEANWHILE}")
