"""Where pycosim keeps things, and how it writes without leaving half a file."""

from __future__ import annotations

import atexit
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pycosim.support.errors import InputError

_PACKAGE = Path(__file__).resolve().parent.parent
# This folder in the cache has an empty file for each folder that pruning may look into.
KINDS_FOLDER = ".pycosim"
_PATH_WITHOUT_ESCAPES = re.compile(r"[\w:/\\.~-]+", re.ASCII)


def bundled(name: str) -> Path:
    """Returns the `modelica` or `experiments` folder. It is inside an installed package, and beside it in a clone."""
    installed = _PACKAGE / "bundled" / name
    return installed if installed.is_dir() else _PACKAGE.parent / name


def data_folder() -> Path:
    """Returns the folder that `pycosim setup` installs into. It need not exist."""
    import platformdirs

    return Path(os.environ.get("PYCOSIM_DATA") or platformdirs.user_data_dir("pycosim", appauthor=False)).absolute()


def cache_root() -> Path:
    import platformdirs

    return Path(os.environ.get("PYCOSIM_CACHE") or platformdirs.user_cache_dir("pycosim", appauthor=False)).absolute()


def cache_folder(name: str) -> Path:
    """Makes and returns the folder for one kind of cache entry. `support.cache` says how to name the entries."""
    folder = cache_root() / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: the cache cannot be made ({error.strerror}).\n"
            "Set PYCOSIM_CACHE to a folder that you can write to."
        ) from None
    mark = cache_root() / KINDS_FOLDER / name
    with suppress(OSError):
        if name and not mark.exists():
            mark.parent.mkdir(exist_ok=True)
            mark.touch()
    return folder


def mark_used(path: Path) -> None:
    """Notes that the cache's entry at or above `path` was used now, so that pruning by age keeps it."""
    with suppress(OSError, ValueError):  # A read-only cache is still usable.
        root = cache_root()
        os.utime(root.joinpath(*path.relative_to(root).parts[:2]))


def _scratch_root() -> Path:
    # FMUs get their folder as a URI, and some crash on the escapes that a space or an accent needs.
    places = [tempfile.gettempdir(), "/tmp", os.path.expandvars("%SystemRoot%\\Temp")]
    for place in places:
        if _PATH_WITHOUT_ESCAPES.fullmatch(place) and os.access(place, os.W_OK):
            return Path(place)
    return Path(places[0])


def remove_scratch_of(process_id: int) -> None:
    """Removes the temporary folders of a process that crashed or was killed."""
    for folder in _scratch_root().glob(f"pycosim-{process_id}-*"):
        shutil.rmtree(folder, ignore_errors=True)


def scratch_folder() -> Path:
    """Makes a temporary folder that is removed when this process ends."""
    folder = Path(tempfile.mkdtemp(prefix=f"pycosim-{os.getpid()}-", dir=_scratch_root()))
    owner = os.getpid()

    def remove() -> None:
        if os.getpid() == owner:  # A forked child shares the folder with its parent.
            shutil.rmtree(folder, ignore_errors=True)

    atexit.register(remove)
    return folder


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a path to write to. If the block succeeds, that file replaces `path` atomically."""
    draft = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        os.replace(draft, path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another place.") from None
    finally:
        if draft.exists():
            draft.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def require_writable(folder: Path) -> None:
    """Checks that the folder can be written to, so that a long run does not fail at its end."""
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        cause = "cannot be written to" if existing.is_dir() else "is a file, not a folder"
        raise InputError(f"{existing}: {cause}. Choose another place with --out.")
