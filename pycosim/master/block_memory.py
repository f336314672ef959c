"""Saves and restores the state of a block, with no help from the block."""

from __future__ import annotations

import collections
import enum
import hashlib
import io
import pickle
import sys
import types
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pycosim.master.block import Block
from pycosim.master.block_parts import contents_of, is_constant, parts_within, put_back
from pycosim.support.errors import InputError

GENERATOR = "rng"  # the path of the generator that the master gave to `reset`

_PICKLE_PROTOCOL = 4
_SCRIPT_PREFIX = "pycosim_user_"  # of the module that a scenario's Python file becomes
_SAMPLES_OF_DATA: tuple[Any, ...] = (
    np.zeros(1),
    np.float64(0),
    np.matrix,
    1j,
    bytearray(1),
    range(0),
    slice(0),
    collections.deque(),
    collections.OrderedDict(),
    collections.Counter(),
    types.SimpleNamespace(),
    (collections.defaultdict, list, dict, set, int, float),
)

Entries = dict[str, dict[str, bytes | None]]  # pickles by a part's path and a key of its contents; None is removed


@dataclass(frozen=True)
class BlockState:
    """What has changed in a block since its `reset`."""

    entries: Entries
    constants: Mapping[str, Any] = field(default_factory=dict)  # that the entries name; empty in a later process


class BlockMemory:
    """Knows a block as it was right after `reset`. Whatever differs from that later is the block's state.

    So settings are no part of a state, and a state can go into a block that was made with other settings. Objects
    that the block had from the start are restored in place, so that whoever shares them still does.

    Values are pickled, but no pickle names anything to import. Classes and functions are written as labels, which
    stand only for plain data types, for the block's own classes, and for what it had from the start.
    """

    def __init__(self, name: str, block: Block, rng: np.random.Generator, blocks: Mapping[str, Block]) -> None:
        self._name = name
        self._block = block
        self._things: dict[str, Any] = {}  # all that is written as a label
        self._labels: dict[int, str] = {}
        self._problem: InputError | None = None
        self._parts: dict[str, Any] = {}
        self._first: dict[str, dict[str, bytes]] = {}
        for other_name, other in blocks.items():
            if other is not block:
                self._add_label(f"block {other_name}", other)
        self._add_label(f"part {GENERATOR}", rng)
        try:
            self._take_stock(rng)
        except InputError as error:  # it matters only if a state is asked for
            self._problem = error
        self._lasting = set(self._things)  # the labels that a later process knows too

    def _take_stock(self, rng: np.random.Generator) -> None:
        try:
            self._parts = {GENERATOR: rng, **parts_within(self._block, self._labels)}
        except (TypeError, AttributeError) as error:
            raise self._refusal("", error) from None
        for path, part in self._parts.items():
            self._add_label(f"part {path}", part)
        for thing in (*_SAMPLES_OF_DATA, *_own_classes(self._block), *set(map(type, self._parts.values()))):
            self._pickled(thing)
        self._first = {path: self._entries_of(path) for path in self._parts}

    def require_savable(self) -> None:
        if self._problem:
            raise self._problem

    def digest(self) -> str:
        """Of the block as it was after `reset`."""
        return hashlib.sha256(repr(self._first).encode()).hexdigest()

    def save(self, for_later_process: bool = False) -> BlockState:
        self.require_savable()
        entries: Entries = {}
        for path, first in self._first.items():
            present = self._entries_of(path)
            if changed := {key: present.get(key) for key in first | present if present.get(key) != first.get(key)}:
                entries[path] = changed
        if for_later_process:
            self._require_lasting(entries)
        return BlockState(entries, self._things)

    def restore(self, state: BlockState, with_generator: bool = True) -> None:
        self.require_savable()
        own = {label: thing for label, thing in self._things.items() if label.startswith(("part ", "block "))}
        things = {**self._things, **state.constants, **own}
        if unknown := state.entries.keys() - self._parts.keys():
            raise InputError(f"{self._name} no longer has {_in_words(min(unknown))}, which its saved state holds.")
        for path, first in self._first.items():
            wanted = {key: entry for key, entry in {**first, **state.entries.get(path, {})}.items() if entry}
            present = self._entries_of(path)
            if wanted != present and (with_generator or path != GENERATOR):
                self._put_back(path, wanted, present, things)

    def _put_back(self, path: str, wanted: dict[str, bytes], present: dict[str, bytes], things: dict[str, Any]) -> None:
        part = self._parts[path]
        try:
            changed = {key: _Loader(x, things).load() for key, x in wanted.items() if present.get(key) != x}
            contents = contents_of(part) | changed
            put_back(part, {key: contents[key] for key in wanted}, changed)
        except Exception as error:
            raise InputError(f"The saved state of {self._name} does not fit {_in_words(path)}: {error}") from None

    def _entries_of(self, path: str) -> dict[str, bytes]:
        entries = {}
        key = ""
        try:
            for key, value in contents_of(self._parts[path]).items():
                entries[key] = self._pickled(value)
        except Exception as error:  # pickling runs the code of whatever the block holds
            raise self._refusal(path + key, error) from None
        return entries

    def _pickled(self, value: Any) -> bytes:
        file = io.BytesIO()
        _Saver(file, self._label_of).dump(value)
        return file.getvalue()

    def _label_of(self, thing: Any) -> str | None:
        if id(thing) not in self._labels and is_constant(thing):
            label = _name_of(thing)
            while label in self._things:
                label += "'"
            self._add_label(label, thing)
        return self._labels.get(id(thing))

    def _add_label(self, label: str, thing: Any) -> None:
        self._things[label] = thing
        self._labels[id(thing)] = label

    def _require_lasting(self, entries: Entries) -> None:
        things = {label: self._things[label] for label in self._lasting}
        for path, contents in entries.items():
            for key, entry in contents.items():
                try:
                    if entry:
                        _Loader(entry, things).load()
                except pickle.UnpicklingError as error:
                    raise InputError(
                        f"The state of {self._name} cannot be stored, because of {_in_words(path + key)}: {error}\n"
                        "Keep numbers, lists or arrays there, or make the first such object in reset()."
                    ) from None

    def _refusal(self, path: str, error: Exception) -> InputError:
        return InputError(
            f"The block {self._name} cannot save its state, because of {_in_words(path)}: {error}.\n"
            f"Give {type(self._block).__name__} a __getstate__ that leaves that out or turns it into plain values."
        )


class _Saver(pickle.Pickler):
    def __init__(self, file: io.BytesIO, label_of: Any) -> None:
        super().__init__(file, _PICKLE_PROTOCOL)
        self._label_of = label_of

    def persistent_id(self, thing: Any) -> str | None:
        return None if type(thing) in (float, int, str) else self._label_of(thing)


class _Loader(pickle.Unpickler):
    def __init__(self, entry: bytes, things: Mapping[str, Any]) -> None:
        super().__init__(io.BytesIO(entry))
        self._things = things

    def persistent_load(self, label: str) -> Any:
        if label not in self._things:
            raise pickle.UnpicklingError(f"it holds a {label}, and the block has none when a run starts.")
        return self._things[label]

    def find_class(self, module: str, name: str) -> Any:
        return self.persistent_load(f"{module}.{name}")


def _name_of(thing: Any) -> str:
    """The same in every process, wherever the user's file lies and whichever version of NumPy there is."""
    if not hasattr(thing, "__qualname__"):
        return f"{_name_of(type(thing))} {getattr(thing, 'name', '') if isinstance(thing, enum.Enum) else 'object'}"
    package = (getattr(thing, "__module__", None) or "").partition(".")[0]
    return thing.__qualname__ if package.startswith(_SCRIPT_PREFIX) else f"{package}.{thing.__qualname__}"


def _own_classes(block: Block) -> list[Any]:
    """The classes that are defined or imported where the block's classes are, and the items of enumerations."""
    modules = filter(None, (sys.modules.get(kind.__module__) for kind in type(block).__mro__[:-1]))
    found = [thing for module in modules for thing in vars(module).values() if isinstance(thing, type)]
    found += [thing for kind in type(block).__mro__ for thing in vars(kind).values() if isinstance(thing, type)]
    classes = [
        kind
        for kind in found
        if issubclass(kind, enum.Enum | tuple) or hasattr(kind, "__is_value__") or _is_own(kind, block)
    ]
    return [*classes, *(item for kind in classes if issubclass(kind, enum.Enum) for item in kind)]


def _is_own(kind: type, block: Block) -> bool:
    return kind.__module__ in {base.__module__ for base in type(block).__mro__[:-1]}


def _in_words(path: str) -> str:
    return f"its attribute {path[1:]}" if path.startswith(".") else "its own contents"
