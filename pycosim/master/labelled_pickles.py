"""Pickles that name nothing to import, so that reading a stored one runs no foreign code."""

from __future__ import annotations

import collections
import enum
import io
import pickle
import sys
import types
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pycosim.master.block_parts import is_constant

_PICKLE_PROTOCOL = 4
_SCRIPT_PREFIX = "pycosim_user_"  # of the module that a scenario's Python file becomes


class Labels:
    """Classes, functions and given objects are written as labels, which only this table turns back into them."""

    def __init__(self) -> None:
        self.things: dict[str, Any] = {}
        self._labels: dict[int, str] = {}  # by the thing's id

    def __contains__(self, thing: object) -> bool:
        return id(thing) in self._labels

    def add(self, label: str, thing: Any) -> None:
        self.things[label] = thing
        self._labels[id(thing)] = label

    def add_plain_types(self) -> None:
        """Those of pandas only if one of them is here already, since they take a while."""
        self.pickled([np.zeros(2)[1:], np.float64(0), np.matrix, 1j, bytearray(1), range(0), slice(0)])
        self.pickled([collections.deque(), collections.OrderedDict(), collections.Counter(), types.SimpleNamespace()])
        self.pickled([collections.defaultdict, list, dict, set, int, float])
        if any(label.startswith("pandas.") for label in self.things):
            frame = sys.modules["pandas"].DataFrame({"number": [0.5], "text": ["a"]})
            self.pickled([frame, frame.set_index("number"), frame["number"]])

    def pickled(self, value: Any) -> bytes:
        file = io.BytesIO()
        _Saver(file, self._label_of).dump(value)
        return file.getvalue()

    def _label_of(self, thing: Any) -> str | None:
        if thing not in self and is_constant(thing):
            label = _name_of(thing)
            while label in self.things:
                label += "'"
            self.add(label, thing)
        return self._labels.get(id(thing))


def unpickled(content: bytes, things: Mapping[str, Any]) -> Any:
    """Raises pickle.UnpicklingError for a label that is not among the things."""
    return _Loader(content, things).load()


class _Saver(pickle.Pickler):
    def __init__(self, file: io.BytesIO, label_of: Callable[[Any], str | None]) -> None:
        super().__init__(file, _PICKLE_PROTOCOL)
        self._label_of = label_of

    def persistent_id(self, thing: Any) -> str | None:
        return None if type(thing) in (float, int, str) else self._label_of(thing)

    def reducer_override(self, thing: Any) -> Any:
        """A view of an array stays a view of it. NumPy would make it an array of its own."""
        if type(thing) is not np.ndarray or type(base := thing.base) is not np.ndarray:
            return NotImplemented
        if not (base.flags.forc and base.size and thing.size) or base.dtype.hasobject:
            return NotImplemented
        return _view_of, (base, thing.ctypes.data - base.ctypes.data, thing.shape, thing.strides, thing.dtype.str)


def _view_of(base: np.ndarray, offset: int, shape: tuple[int, ...], strides: tuple[int, ...], kind: str) -> np.ndarray:
    return np.ndarray(shape, kind, base if base.flags.c_contiguous else base.T, offset, strides)


class _Loader(pickle.Unpickler):
    def __init__(self, content: bytes, things: Mapping[str, Any]) -> None:
        super().__init__(io.BytesIO(content))
        self._things = things

    def persistent_load(self, label: str) -> Any:
        if label not in self._things:
            raise pickle.UnpicklingError(f"it holds a {label}, and the block has none when a run starts.")
        return self._things[label]

    def find_class(self, module: str, name: str) -> Any:
        return self.persistent_load(f"{module}.{name}")


def _name_of(thing: Any) -> str:
    """The same in every process, wherever the user's file lies and whichever version of NumPy there is."""
    name = getattr(thing, "__qualname__", None) or getattr(thing, "__name__", None)
    if not isinstance(name, str):
        return f"{_name_of(type(thing))} {thing.name if isinstance(thing, enum.Enum) else 'object'}"
    package = (getattr(thing, "__module__", None) or "").partition(".")[0]
    return name if package.startswith(_SCRIPT_PREFIX) else f"{package}.{name}"
