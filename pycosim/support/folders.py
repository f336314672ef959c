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
KINDS_FOLDER = ".pycosim"  # in the cache, with an empty file for each folder that pruning may look into


def bundled(name: str) -> Path:
    """The `modelica` or `experiments` folder: inside the package when installed, beside it in a clone."""
    installed = _PACKAGE / "bundled" / name
    return installed if installed.is_dir() else _PACKAGE.parent / name


def data_folder() -> Path:
    """Where `pycosim setup` installs. It need not exist."""
    import platformdirs

    return Path(os.environ.get("PYCOSIM_DATA") or platformdirs.user_data_dir("pycosim", appauthor=False)).absolute()


def cache_root() -> Path:
    import platformdirs

    return Path(os.environ.get("PYCOSIM_CACHE") or platformdirs.user_cache_dir("pycosim", appauthor=False)).absolute()


def cache_folder(name: str) -> Path:
    """The folder for one kind of entry. `pycosim.support.cache` says how to name an entry so that it is pruned."""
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
    with suppress(OSError, ValueError):  # a cache that is read-only still serves
        root = cache_root()
        os.utime(root.joinpath(*path.relative_to(root).parts[:2]))


def _scratch_root() -> Path:
    # FMUs get their folder as a URI, and some crash on the escapes that a space or an accent needs.
    places = [tempfile.gettempdir(), "/tmp", os.path.expandvars("%SystemRoot%\\Temp")]
    plain = [p for p in places if re.fullmatch(r"[\w:/\\.~-]+", p, re.ASCII) and os.access(p, os.W_OK)]
    return Path((plain or places)[0])


def remove_scratch_of(process_id: int) -> None:
    """For a process that crashed or was killed, and so could not do it itself."""
    for folder in _scratch_root().glob(f"pycosim-{process_id}-*"):
        shutil.rmtree(folder, ignore_errors=True)


def scratch_folder() -> Path:
    """A new temporary folder that is removed when this process ends."""
    folder = Path(tempfile.mkdtemp(prefix=f"pycosim-{os.getpid()}-", dir=_scratch_root()))
    owner = os.getpid()

    def remove() -> None:
        if os.getpid() == owner:  # a forked child shares the folder with its parent
            shutil.rmtree(folder, ignore_errors=True)

    atexit.register(remove)
    return folder


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a path to write to, which takes the place of `path` at once when the block ends well."""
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
    """So that a long run does not find out at its end."""
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        cause = "cannot be written to" if existing.is_dir() else "is a file, not a folder"
        raise InputError(f"{existing}: {cause}. Choose another place with --out.")
