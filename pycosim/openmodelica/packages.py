"""Installs Modelica libraries with omc's package manager."""

from __future__ import annotations

import json
import os
import re
import shutil
from pathlib import Path

from pycosim.openmodelica.installation import Installation
from pycosim.openmodelica.session import converse, literal
from pycosim.support.errors import InputError, listing, suggestion
from pycosim.support.locks import only_one

_LIBRARIES = Path(".openmodelica", "libraries")
_INDEX = "index.json"
_SECONDS_TO_ANSWER = 60


def user_library_folder() -> Path:
    """Returns the folder that OpenModelica's package manager installs into. OMEdit uses it too."""
    home = os.environ.get("APPDATA") if os.name == "nt" else None
    return Path(home or os.path.expanduser("~")) / _LIBRARIES


def install_library(installation: Installation, name: str, version: str = "", index: str = "") -> list[Path]:
    """Installs a library and those that it uses, and returns the new folders.

    `index` is the address or the file of a package index. Without it, the one that OpenModelica has
    stored is used, and if there is none omc downloads its own.
    """
    if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
        raise InputError(
            f'"{name}" is not the name of a Modelica library.\n'
            "Give the name and any version apart, as in: pycosim setup library Modelica 4.1.0"
        )
    folder = user_library_folder().absolute()
    # omc unpacks in place, so it gets a home of its own, from which only whole libraries are moved.
    home = folder.parent / "pycosim-download"
    staging = home / _LIBRARIES
    with only_one(folder.parent / "pycosim.lock", "installing a library"):
        shutil.rmtree(home, ignore_errors=True)
        try:
            # An omc that came with libraries would unpack them all into an empty folder.
            (staging / "occupied").mkdir(parents=True)
            source = index
            if not source and (folder / _INDEX).is_file():
                source = str(folder / _INDEX)
            if source:
                (staging / _INDEX).write_bytes(_read_index(source))
            path = os.pathsep.join(place.as_posix() for place in (staging, folder))
            variables = {"HOME": home.as_posix(), "APPDATA": home.as_posix(), "OPENMODELICALIBRARY": path}
            exact_match = "true" if version else "false"
            command = f"installPackage({name}, {literal(version)}, exactMatch={exact_match})"
            answer = converse(installation, [command], home, variables)[0]
            if answer.failed:
                raise InputError(_failure_message(name, version, staging / _INDEX, source, answer.messages))
            return _move_in(staging, folder, name)
        finally:
            shutil.rmtree(home, ignore_errors=True)


def _read_index(source: str) -> bytes:
    import http.client
    import urllib.request

    try:
        if re.match(r"https?://", source):
            with urllib.request.urlopen(source, timeout=_SECONDS_TO_ANSWER) as response:
                content = response.read()
        else:
            content = Path(source).read_bytes()
    except (OSError, ValueError, http.client.HTTPException) as error:
        cause = getattr(error, "reason", None) or getattr(error, "strerror", None) or error
        raise InputError(f"{source}: the package index cannot be read ({cause}).\nCheck --index.") from None
    if _versions_in(content) is None:
        raise InputError(
            f'{source}: this is not a package index, which is JSON with a table "libs".\n'
            "Name another with --index, or delete the file if it is OpenModelica's stored copy."
        )
    return content


def _versions_in(index: bytes) -> dict[str, list[str]] | None:
    """Returns the versions of each library in a package index, or None if the content is not an index."""
    try:
        return {name: list(entry.get("versions", ())) for name, entry in json.loads(index)["libs"].items()}
    except (ValueError, LookupError, TypeError, AttributeError):
        return None


def _failure_message(name: str, version: str, index: Path, source: str, messages: str) -> str:
    known = _versions_in(index.read_bytes()) if index.is_file() else None
    where = f"the package index ({source})" if source else "OpenModelica's package index"
    manual_advice = "put the library's folder on MODELICAPATH."
    if known is not None and name not in known:
        return (
            f'"{name}" is not in {where}.{suggestion(name, known)}\nName a newer index with --index, or {manual_advice}'
        )
    if known and version and _without_build(version) not in map(_without_build, known[name]):
        return f"{name} {version} is not in {where}.\nIts versions are {listing(known[name])}."
    distinct_lines = "\n".join(dict.fromkeys(messages.strip().splitlines())) or "nothing"
    return (
        f"OpenModelica could not install {name}. It said:\n{distinct_lines}\n"
        f"Check the connection and try again, or {manual_advice}"
    )


def _without_build(version: str) -> str:
    """Returns "4.1.0" for "4.1.0+maint.om"."""
    return version.partition("+")[0]


def _move_in(staging: Path, folder: Path, name: str) -> list[Path]:
    """Moves the new libraries into place. The one asked for comes last, so that it never lacks those that it uses."""
    folder.mkdir(exist_ok=True)
    unpacked = [file.parent for file in sorted(staging.glob("*/package.mo"))]
    unpacked.sort(key=lambda library: library.name.partition(" ")[0] == name)
    new = [library for library in unpacked if not (folder / library.name / "package.mo").exists()]
    for library in new:
        target = folder / library.name
        if target.is_dir() and any(target.iterdir()):
            raise InputError(f"{target}: this folder is in the way, and holds no library. Remove it, and try again.")
        if target.is_dir():
            target.rmdir()
        shutil.move(library, target)
    return [folder / library.name for library in new]
