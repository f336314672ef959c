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
_VERSIONS = ">=1.26,<1.28"  # The exporter knows the code that these versions generate.
_CLIENTS = ("micromamba", "mamba", "conda")
_MANUAL_INSTALL_ADVICE = f"get OpenModelica {OLDEST} or later from openmodelica.org, and put omc on the PATH"
_EMBEDDED_ADVICE = "The embedded exporter works without it."
# This is how the clients say that the channel has no such package for this platform.
_NO_BUILD = re.compile(
    rf"{_PACKAGE}\b.*does not exist|nothing provides (requested )?{_PACKAGE}|PackagesNotFound\w*Error"
)
_NO_CONNECTION = re.compile(r"Download error|HTTP \d{3}|Could(n't| not) (resolve|connect)|not loaded", re.IGNORECASE)
_SECONDS_BETWEEN_PROGRESS_LINES = 3.0
_MAX_LINES_QUOTED = 12
_MAX_PROGRESS_WIDTH = 100  # characters
_TERMINAL_CONTROL = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|\x08")

_log = logging.getLogger("pycosim")


def ensure_installation() -> tuple[Installation, bool]:
    """Returns a usable OpenModelica, and whether it had to be installed. Raises InputError if it cannot be."""
    if found := _find_usable():
        return found, False
    client = _find_client()
    folder = own_folder()
    try:
        with only_one(folder.with_suffix(".lock"), "installing OpenModelica"):
            if found := _find_usable():
                return found, False
            return _install(client, folder), True
    except OSError as error:
        raise InputError(
            f"{error.filename or folder}: OpenModelica cannot be installed here ({error.strerror}).\n"
            "Set PYCOSIM_DATA to a folder that you can write to, with 2 GB free."
        ) from None


def _find_usable() -> Installation | None:
    """A fault in an omc that is not ours is raised, because that omc would still be found before a new one."""
    found = search(repairing=True)
    return found if found and found.is_usable else None


def _find_client() -> str:
    # An activated shell has these as functions, and names the programs in the two variables.
    for name in (*_CLIENTS, os.getenv("MAMBA_EXE"), os.getenv("CONDA_EXE")):
        if name and (client := shutil.which(name)):
            return os.path.abspath(client)
    raise InputError(
        "OpenModelica cannot be installed: none of micromamba, mamba and conda is on the PATH.\n"
        f"Install one of them and try again, or {_MANUAL_INSTALL_ADVICE}.\n{_EMBEDDED_ADVICE}"
    )


def _install(client: str, folder: Path) -> Installation:
    """Makes the conda environment in its final place, because it cannot be moved, and marks it when it is complete."""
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
        found = _checked_installation(folder)
    except InputError:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    (folder / COMPLETE_MARK).touch()
    unfinished.unlink()
    return found


def _create_environment(client: str, folder: Path) -> None:
    log = folder.with_suffix(".log")
    options = ["--yes", "--prefix", str(folder), "--override-channels", "--channel", "conda-forge"]
    command = [client, "create", *options, _PACKAGE + _VERSIONS]
    started = time.monotonic()
    with log.open("w+b") as output, ProgramGroup() as group:
        try:
            process = group.start(command, folder.parent, output=output).process
        except OSError as error:
            raise InputError(
                f"{client}: cannot be started ({error.strerror}).\nRepair it, or {_MANUAL_INSTALL_ADVICE}."
            ) from None
        while process.returncode is None:
            try:
                process.wait(_SECONDS_BETWEEN_PROGRESS_LINES)
            except subprocess.TimeoutExpired:
                last_line = "".join(_log_lines(log)[-1:])
                _log.info(f"  {time.monotonic() - started:3.0f} s  {last_line[:_MAX_PROGRESS_WIDTH]}")
    if process.returncode:
        raise InputError(_failure_message(client, process.returncode, log))


def _log_lines(log: Path) -> list[str]:
    text = _TERMINAL_CONTROL.sub("", log.read_text(encoding="utf-8", errors="replace"))
    return [" ".join(line.split()) for line in text.splitlines() if line.strip()]


def _failure_message(client: str, exit_code: int, log: Path) -> str:
    lines = _log_lines(log)
    output = "\n".join(lines)
    if _NO_BUILD.search(output) and not _NO_CONNECTION.search(output):
        return (
            f"OpenModelica cannot be installed: conda-forge has no build of it for {platform.system()} on "
            f"{platform.machine()}.\nInstead, {_MANUAL_INSTALL_ADVICE}.\n{_EMBEDDED_ADVICE}"
        )
    ending = "\n".join(lines[-_MAX_LINES_QUOTED:]) or "nothing"
    return (
        f"OpenModelica could not be installed: {client} ended with {cause_of_death(exit_code)}. It said:\n{ending}\n"
        f"All of its output is in {log}. Try again, or {_MANUAL_INSTALL_ADVICE}.\n{_EMBEDDED_ADVICE}"
    )


def _checked_installation(folder: Path) -> Installation:
    omc = omc_in(folder)
    try:
        found = examine(omc) if omc else None
        if found and found.is_usable:
            return found
        cause = f"It is version {found.version}, which is too old." if found else "It has no omc."
    except InputError as error:
        cause = str(error).rpartition("\n")[0]  # The last line would advise running this very command.
    raise InputError(
        f"The OpenModelica from conda-forge cannot be used. {cause}\n"
        f"Instead, {_MANUAL_INSTALL_ADVICE}.\n{_EMBEDDED_ADVICE}"
    )
