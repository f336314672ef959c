"""Where pycosim keeps things, and how it writes without leaving half a file."""

from __future__ import annotations

import atexit
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pycosim.support.errors import InputError

_PACKAGE = Path(__file__).resolve().parent.parent


def bundled(name: str) -> Path:
    """The `modelica` or `experiments` folder: inside the package when installed, beside it in a clone."""
    installed = _PACKAGE / "bundled" / name
    return installed if installed.is_dir() else _PACKAGE.parent / name


def cache_folder(name: str) -> Path:
    import platformdirs

    root = os.environ.get("PYCOSIM_CACHE") or platformdirs.user_cache_dir("pycosim", appauthor=False)
    folder = Path(root).absolute() / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: the cache cannot be made ({error.strerror}).\n"
            "Set PYCOSIM_CACHE to a folder that you can write to."
        ) from None
    return folder


def scratch_folder() -> Path:
    """A new temporary folder that is removed when this process ends."""
    folder = Path(tempfile.mkdtemp(prefix="pycosim-"))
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
