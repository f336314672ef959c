"""Looks into the mutable objects that a block holds, and puts contents back into them."""

from __future__ import annotations

import dataclasses
import enum
import io
import logging
import random
import socket
import threading
import types
from collections import deque
from collections.abc import Container, Iterator
from typing import Any

import numpy as np

Contents = dict[str, Any]

_WHOLE = ""  # the key of contents that cannot be told apart
_LONGEST_SEARCHED_LIST = 1000  # a longer one is taken for data, and is saved as one value
_CODE = (type, types.ModuleType, types.FunctionType, enum.Enum)
_OUTSIDE_WORLD = (
    io.IOBase,
    socket.socket,
    logging.Logger,
    threading.Thread,
    type(threading.Lock()),
    type(threading.RLock()),
)
_CONSTANT_CASADI_CLASSES = ("Function", "SX", "MX", "Sparsity")


def is_constant(thing: object) -> bool:
    """Code, models, and handles on the outside world. A state refers to these, and never copies them."""
    kind = type(thing)
    if isinstance(thing, (*_CODE, *_OUTSIDE_WORLD)):
        return True
    if callable(thing) and hasattr(thing, "__name__"):  # a function of any kind, unless it is bound to an object
        return isinstance(getattr(thing, "__self__", None), types.ModuleType | type | None)
    if isinstance(thing, tuple) or hasattr(kind, "__state_names__"):
        return False
    if kind.__module__.startswith("casadi"):
        return kind.__name__ in _CONSTANT_CASADI_CLASSES
    return kind.__module__.startswith("pycosim.") and not dataclasses.is_dataclass(kind)


def is_part(thing: object) -> bool:
    """Whether it can be changed in place, in a way that `contents_of` sees."""
    if isinstance(thing, np.ndarray):
        return thing.flags.writeable and thing.dtype != object
    if isinstance(thing, list | dict | set | deque | np.random.Generator | random.Random | types.SimpleNamespace):
        return True
    return not isinstance(thing, tuple) and not is_constant(thing) and _is_plain_object(thing)


def _is_plain_object(thing: object) -> bool:
    """Whether its attributes are all that it holds."""
    kind = type(thing)
    if hasattr(kind, "__state_names__"):
        return True
    if any(
        getattr(kind, name) is not getattr(object, name) for name in ("__reduce_ex__", "__reduce__", "__getstate__")
    ):
        return False
    if hasattr(kind, "__setstate__") or not (hasattr(thing, "__dict__") or hasattr(kind, "__slots__")):
        return False
    try:
        thing.__reduce_ex__(4)
    except TypeError:  # it has a base written in C
        return False
    return True


def contents_of(part: Any) -> Contents:
    """One level of it. The values are not copied."""
    if isinstance(part, dict):
        if all(isinstance(key, str) for key in part) and len(part) <= _LONGEST_SEARCHED_LIST:
            return {f"[{key!r}]": (key, value) for key, value in part.items()}
        return {_WHOLE: list(part.items())}
    if isinstance(part, list | set | deque):
        return {_WHOLE: list(part)}
    if isinstance(part, np.ndarray):
        return {_WHOLE: part.copy()}
    if isinstance(part, np.random.Generator):
        return {_WHOLE: part.bit_generator.state}
    if isinstance(part, random.Random):
        return {_WHOLE: part.getstate()}
    if hasattr(part, "__setstate__"):
        return {_WHOLE: part.__getstate__()}
    return {f".{name}": value for name, value in _attributes_of(part).items()}


def _attributes_of(part: Any) -> dict[str, Any]:
    if hasattr(part, "__state_names__"):
        return {name: getattr(part, name) for name in part.__state_names__() if hasattr(part, name)}
    if isinstance(part, types.SimpleNamespace):
        return vars(part)
    if type(part).__getstate__ is object.__getstate__:
        part.__reduce_ex__(4)  # raises TypeError if a base written in C holds more
    state = part.__getstate__()
    if isinstance(state, tuple):  # the attributes in its dict, and those in slots
        return {**(state[0] or {}), **state[1]}
    return state or {}


def put_back(part: Any, contents: Contents, changed: Contents) -> None:
    """Makes `contents_of(part)` equal `contents`, of which only `changed` differs from what it has now."""
    if isinstance(part, dict):
        part.clear()
        for key, value in contents.items():
            part.update(value if key == _WHOLE else [value])
    elif isinstance(part, list | deque):
        part.clear()
        part.extend(contents[_WHOLE])
    elif isinstance(part, set):
        part.clear()
        part.update(contents[_WHOLE])
    elif isinstance(part, np.ndarray):
        part[...] = contents[_WHOLE]
    elif isinstance(part, np.random.Generator):
        part.bit_generator.state = contents[_WHOLE]
    elif isinstance(part, random.Random):
        part.setstate(contents[_WHOLE])
    elif hasattr(part, "__setstate__"):
        part.__setstate__(contents[_WHOLE])
    else:
        _put_attributes(part, contents, changed)


def _put_attributes(part: Any, contents: Contents, changed: Contents) -> None:
    for key in contents_of(part).keys() - contents.keys():
        object.__delattr__(part, key[1:])
    attributes = {key[1:]: value for key, value in changed.items()}
    if hasattr(part, "__restore__"):
        part.__restore__(attributes)
        return
    for name, value in attributes.items():
        object.__setattr__(part, name, value)


def parts_within(root: object, known: Container[object]) -> dict[str, Any]:
    """The root and each part that it reaches, by its path, such as ".filter.history". `known` things are left out."""
    parts = {"": root}
    seen = {id(root)}
    waiting = deque([""])
    while waiting:
        path = waiting.popleft()
        for step, member in _members_of(parts[path]):
            if id(member) not in seen and member not in known and is_part(member):
                seen.add(id(member))
                parts[path + step] = member
                waiting.append(path + step)
    return parts


def _members_of(part: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(part, list):
        yield from _items_of("", tuple(part))
    elif isinstance(part, dict) and len(part) <= _LONGEST_SEARCHED_LIST:
        for key, value in part.items():
            if isinstance(key, str | int):
                yield from _items_of(f"[{key!r}]", value)
    elif _WHOLE not in (contents := contents_of(part)):
        for step, value in contents.items():
            yield from _items_of(step, value)


def _items_of(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    """A tuple cannot change, but what it holds can."""
    if not isinstance(value, tuple):
        yield path, value
    elif len(value) <= _LONGEST_SEARCHED_LIST:
        for number, item in enumerate(value):
            yield from _items_of(f"{path}[{number}]", item)
