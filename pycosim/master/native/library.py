"""Compiles and loads the native executor."""

from __future__ import annotations

import ctypes
import functools
from pathlib import Path

from pycosim.master.native.structures import NativeOperation
from pycosim.support.errors import InputError
from pycosim.support.objects import cached_library

_POINTER_BYTES = 8  # it is tested on no others


@functools.cache
def native_library() -> ctypes.PyDLL:
    """It holds the interpreter's lock, so that a block costs one plain call."""
    sources = {file.name: file.read_bytes() for file in Path(__file__).parent.glob("*.[ch]")}
    library = ctypes.PyDLL(str(cached_library(sources, "executor.c")))
    library.execute.restype = None
    if library.operation_size() != ctypes.sizeof(NativeOperation):
        raise InputError('The C compiler lays structures out otherwise than Python. Use executor = "python".')
    return library


@functools.cache
def has_native_executor() -> bool:
    try:
        native_library()
    except (InputError, OSError, AttributeError):
        return False
    return ctypes.sizeof(ctypes.c_void_p) == _POINTER_BYTES
