"""The C callbacks that FMUs are given. One of each serves all instances."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import shutil
from collections.abc import Callable
from ctypes import CFUNCTYPE, c_char_p, c_int, c_void_p
from pathlib import Path

from pycosim.support.folders import scratch_folder

# The key is the number that an instance passes as its environment. A listener takes the status and the message.
listeners: dict[int, Callable[[int, str], None]] = {}


def _deliver(environment: int | None, status: int, message: bytes | None) -> None:
    if environment not in listeners and len(listeners) == 1:  # Some FMUs do not pass their environment.
        environment = next(iter(listeners))
    if listener := listeners.get(environment or 0):
        listener(status, (message or b"").decode(errors="replace").strip())


@CFUNCTYPE(None, c_void_p, c_char_p, c_int, c_char_p, c_char_p)
def _log_fmi2(environment: int | None, name: bytes, status: int, category: bytes, message: bytes | None) -> None:
    _deliver(environment, status, message and message.replace(b"##", b"#"))


@CFUNCTYPE(None, c_void_p, c_int, c_char_p, c_char_p)
def log_fmi3(environment: int | None, status: int, category: bytes, message: bytes | None) -> None:
    _deliver(environment, status, message)


Fmi2Callbacks = c_void_p * 5  # logger, allocateMemory, freeMemory, stepFinished, componentEnvironment


@functools.cache
def _fmi2_functions() -> tuple[int | None, ...]:
    """An FMI 2 logger is variadic, which ctypes cannot be, so FMPy's C proxy formats the message.

    The proxy keeps one global target. A private copy leaves FMPy's own use of it alone.
    """
    import fmpy

    functions = Fmi2Callbacks(*(ctypes.cast(f, c_void_p) for f in (_log_fmi2, fmpy.calloc, fmpy.free)))
    proxy = Path(fmpy.__file__).parent / "logging" / fmpy.platform / f"logging{fmpy.sharedLibraryExtension}"
    with contextlib.suppress(OSError):  # FMPy has no proxy for this processor, so messages stay unformatted.
        ctypes.CDLL(str(shutil.copy(proxy, scratch_folder()))).addLoggerProxy(functions)
    return tuple(functions)[:-1]  # The last is the environment, which differs between instances.


def fmi2_callbacks(environment: int) -> ctypes.Array[c_void_p]:
    return Fmi2Callbacks(*_fmi2_functions(), environment)
