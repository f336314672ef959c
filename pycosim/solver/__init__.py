"""The integrators and the event location, in C, for every kind of model. solver.h is the way in."""

from pathlib import Path

_MASTER_ONLY = ("fixed.c", "cvode.c")


def solver_files(with_masters_methods: bool = False) -> dict[str, bytes]:
    """The C files by name. They are compiled as part of whatever includes solver.c."""
    files = sorted(Path(__file__).parent.glob("*.[ch]"))
    return {file.name: file.read_bytes() for file in files if with_masters_methods or file.name not in _MASTER_ONLY}
