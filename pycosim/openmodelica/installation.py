"""Finds the OpenModelica that pycosim uses."""

from __future__ import annotations

import functools
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pycosim.support.errors import InputError
from pycosim.support.folders import data_folder
from pycosim.support.notices import say_once
from pycosim.support.processes import cause_of_death, run_program

OLDEST = "1.26"
# The set-up writes this file last, so a folder without it holds an install that was interrupted.
COMPLETE_MARK = "pycosim-complete"

_ADVICE = "Run `pycosim setup openmodelica`, or use --backend embedded."
_VERSION = re.compile(r"(?:^v?|OpenModelica v?|OMCompiler v?)(?P<number>\d+\.\d+\.\d+)", re.MULTILINE)


@dataclass(frozen=True)
class Installation:
    """An OpenModelica that runs. `home` holds include/omc and share/omc, and `version` is like "1.26.3"."""

    omc: Path
    home: Path
    version: str

    @property
    def is_usable(self) -> bool:
        return _version_numbers(self.version) >= _version_numbers(OLDEST)

    def environment(self) -> dict[str, str]:
        """Returns the environment for omc's process.

        Conda's builds keep their C compiler beside omc. That folder is not put on our own PATH, because it also has
        a python3 and a make.
        """
        path = os.pathsep.join([str(self.home / "bin"), os.environ.get("PATH", os.defpath)])
        return {**os.environ, "PATH": path, "OPENMODELICAHOME": str(self.home)}


def _version_numbers(version: str) -> list[int]:
    return [int(number) for number in version.split(".")]


def own_folder() -> Path:
    """Returns the folder that `pycosim setup openmodelica` installs into."""
    return data_folder() / "openmodelica"


def unfinished_mark() -> Path:
    """Returns the file that the set-up writes first, by which it recognises its own interrupted install."""
    return own_folder().with_suffix(".unfinished")


def find_installation() -> Installation | None:
    """The first usable OpenModelica in OPENMODELICAHOME, on the PATH, or in pycosim's data folder.

    Raises InputError if an omc is there but does not run.
    """
    found = search()
    if found and not found.is_usable:
        say_once(f"{_too_old_message(found)} It is not used. `pycosim setup openmodelica` installs a newer one.")
        return None
    return found


def require_installation() -> Installation:
    """Like `find_installation`, but raises InputError if there is none."""
    found = search()
    if found is None:
        raise InputError(
            f"OpenModelica was not found: omc is not in OPENMODELICAHOME, on the PATH or in {own_folder()}.\n"
            + _ADVICE,
            ("backend",),
        )
    if not found.is_usable:
        raise InputError(f"{_too_old_message(found)}\n{_ADVICE}", ("backend",))
    return found


def omc_in(folder: Path) -> Path | None:
    for subfolder in ("bin", "Library/bin"):  # The second is conda's layout on Windows.
        if found := shutil.which("omc", path=str(folder / subfolder)):
            return Path(found)
    return None


def examine(omc: Path) -> Installation:
    """Asks omc for its version, once in a process."""
    # A link to a program of another name is not followed, because a launcher may act on the name that it is called by.
    omc = omc.resolve() if omc.resolve().stem == "omc" else omc.absolute()
    return _examine(omc, omc.stat().st_mtime_ns)


def search(repairing: bool = False) -> Installation | None:
    """The first usable installation, or else the first that is too old.

    When `repairing`, an omc of pycosim's own that does not run is passed over.
    """
    too_old = None
    for omc in _candidates():
        if _is_own(omc) and not (own_folder() / COMPLETE_MARK).is_file():
            continue
        try:
            found = examine(omc)
        except InputError:
            if repairing and _is_own(omc):
                continue
            raise
        if found.is_usable:
            return found
        too_old = too_old or found
    return too_old


def _candidates() -> Iterator[Path]:
    """Yields each omc in OPENMODELICAHOME, on the PATH and in pycosim's data folder, in that order."""
    if home := os.environ.get("OPENMODELICAHOME"):
        if omc := omc_in(Path(home)):
            yield omc
        else:
            say_once(
                f"OPENMODELICAHOME is {home}, which has no bin/omc, so OpenModelica is looked for elsewhere. "
                "Set it to the folder that holds bin/omc, or unset it."
            )
    for folder in filter(None, os.get_exec_path()):
        if found := shutil.which("omc", path=folder):
            yield Path(found)
    if os.path.isfile(own_folder() / COMPLETE_MARK) and (omc := omc_in(own_folder())):
        yield omc


def _is_own(omc: Path) -> bool:
    """Tells whether pycosim's set-up installed this omc, or began to. Such an omc may be on the PATH too."""
    marks = (own_folder() / COMPLETE_MARK, unfinished_mark())
    return any(map(os.path.isfile, marks)) and omc.resolve().is_relative_to(own_folder().resolve())


@functools.cache
def _examine(omc: Path, _modified: int) -> Installation:
    """`_modified` is only part of the cache's key, so that an omc that was replaced is asked again."""
    remedy = "Repair it, take it out of OPENMODELICAHOME and the PATH, or use --backend embedded."
    if _is_own(omc):
        remedy = _ADVICE
    try:
        process = run_program([omc, "--version"], None)
    except OSError as error:
        raise InputError(f"OpenModelica ({omc}) cannot be started: {error.strerror}.\n{remedy}") from None
    output = process.stdout.strip() or "nothing"
    if process.returncode:
        raise InputError(
            f"OpenModelica ({omc}) does not run: it ended with {cause_of_death(process.returncode)}. It said:\n"
            f"{output}\n{remedy}"
        )
    version = _VERSION.search(output)
    if not version:
        raise InputError(f"OpenModelica ({omc}) does not tell its version. It said:\n{output}\n{remedy}")
    return Installation(omc, _home_of(omc), version["number"])


def _home_of(omc: Path) -> Path:
    home = omc.parent.parent
    if not (home / "share" / "omc").is_dir():  # This is a launcher, so the real omc is asked for its folder.
        with tempfile.TemporaryDirectory(prefix="pycosim-") as name:
            Path(name, "home.mos").write_text("print(getInstallationDirectoryPath());\n", encoding="utf-8")
            reported = Path(run_program([omc, "home.mos"], Path(name)).stdout.strip())
        if reported.is_absolute() and os.path.isdir(reported / "share" / "omc"):
            home = reported
    return home.resolve()


def _too_old_message(found: Installation) -> str:
    return f"OpenModelica {found.version} ({found.omc}) is too old: pycosim needs {OLDEST} or later."
