"""Saves and restores the state of a block, with no help from the block."""

from __future__ import annotations

import dataclasses
import dis
import enum
import hashlib
import inspect
import itertools
import numbers
import pickle
import re
import sys
from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pycosim.master.block import Block
from pycosim.master.block_parts import contents_of, parts_within, put_back
from pycosim.master.labelled_pickles import Labels, unpickled
from pycosim.support.errors import InputError

GENERATOR = "rng"  # the path of the generator that the master gave to `reset`
_ATTRIBUTE = re.compile(r"\.(\w+)")  # at the start of a path


class Place(NamedTuple):
    """Where a value is in a block: the path of a part, and a key of that part's contents."""

    path: str
    key: str

    def __str__(self) -> str:
        name = self.path + self.key
        return f"its attribute {name[1:]}" if name.startswith(".") else "its own contents"


class FirstValue(NamedTuple):
    """What a place held after `reset`."""

    digest: str
    shape: str


@dataclass(frozen=True)
class BlockState:
    """What has changed in a block since its `reset`."""

    values: bytes  # one pickle of the values by their places, so that they still share what they shared
    removed: list[Place]
    first: dict[str, FirstValue]  # of the places that have changed and of their parts, by their whole paths
    constants: Mapping[str, Any] = field(default_factory=dict)  # that the pickle names; empty in a later process


class BlockMemory:
    """Knows a block as it was right after `reset`. Its state is what differs from that later, and every attribute that
    `output` or `update` assigns.

    So settings are no part of a state, and a state can go into a block that was made with other settings. Objects
    that the block had from the start are restored in place, so that whoever shares them still does.
    """

    def __init__(self, name: str, block: Block, rng: np.random.Generator, blocks: Mapping[str, Block]) -> None:
        self._name = name
        self._block = block
        self._assigned = _assigned_attributes(type(block))
        self._labels = Labels()
        self._problem: InputError | None = None
        self._parts: dict[str, Any] = {}
        self._first: dict[Place, bytes] = {}
        self._shapes: dict[str, str] = {}
        for other_name, other in blocks.items():
            if other is not block:
                self._labels.add(f"block {other_name}", other)
        self._labels.add(f"part {GENERATOR}", rng)
        try:
            self._take_stock(rng)
        except InputError as error:  # it matters only if a state is asked for
            self._problem = error
        self._lasting = dict(self._labels.things)  # what a later process knows too

    def _take_stock(self, rng: np.random.Generator) -> None:
        try:
            self._parts = {GENERATOR: rng, **parts_within(self._block, self._labels)}
        except (TypeError, AttributeError) as error:
            raise self._refusal(Place("", ""), error) from None
        for path, part in self._parts.items():
            self._labels.add(f"part {path}", part)
        self._labels.pickled([*_own_classes(self._block), *(type(part) for part in self._parts.values())])
        values = self._values()
        self._first = self._pickles_of(values)
        self._shapes = {x.path + x.key: self._shape_at(x, value) for x, value in values.items() if x.key}
        self._labels.add_plain_types()

    def _shape_at(self, place: Place, value: Any) -> str:
        """An object that cannot be looked into may hold settings beside its state, so it must be the same in full."""
        is_data = isinstance(value, numbers.Number | np.generic | str | np.ndarray | list | tuple | None)
        if is_data or value in self._labels:
            return _shape_of(value)
        return _digest(self._first[place])

    def require_savable(self) -> None:
        if self._problem:
            raise self._problem

    def digest(self) -> str:
        """Of the block's settings. An attribute that a run assigns may be left over from an earlier one."""
        names = {place: _ATTRIBUTE.match(place.path + place.key) for place in self._first}
        settings = {
            place: self._first[place] for place, name in names.items() if not name or name[1] not in self._assigned
        }
        return _digest(repr(settings).encode())

    def save(self, for_later_process: bool = False) -> BlockState:
        self.require_savable()
        values = self._values()
        assigned = {Place("", f".{name}") for name in self._assigned}
        pickles = self._pickles_of(values)
        changed = [place for place, now in pickles.items() if now != self._first.get(place) or place in assigned]
        for place in changed:
            self._require_loadable(place, pickles[place], self._lasting if for_later_process else self._labels.things)
        names = {name for place in changed for name in (place.path, place.path + place.key)}
        digests = {place.path + place.key: _digest(self._first.get(place, b"")) for place in changed}
        # A list that has grown is a log, whose first length means nothing.
        grown = {x.path + x.key for x, value in values.items() if isinstance(value, list) and self._has_grown(x, value)}
        shapes = {name: shape for name, shape in self._shapes.items() if name not in grown}
        return BlockState(
            values=self._labels.pickled({tuple(place): values[place] for place in changed}),
            removed=[place for place in self._first if place not in values],
            first={name: FirstValue(digests.get(name, ""), shapes.get(name, "")) for name in sorted(names)},
            constants=self._labels.things,
        )

    def _has_grown(self, place: Place, value: list[Any]) -> bool:
        return _shape_of(value) != self._shapes.get(place.path + place.key)

    def fits(self, state: BlockState) -> bool:
        """Whether all that the state replaces had the same shape after `reset` as it has in this block."""
        shapes = ((first.shape, self._shapes.get(name)) for name, first in state.first.items())
        return all(then == now for then, now in shapes if then and now)

    def started_otherwise(self, state: BlockState, attribute: str) -> bool:
        """Whether the state holds this attribute, and the block that it came from began with another value of it."""
        first = state.first.get(f".{attribute}")
        return first is not None and first.digest != _digest(self._first.get(Place("", f".{attribute}"), b""))

    def restore(self, state: BlockState, with_generator: bool = True, kept: Collection[str] = ()) -> None:
        """The attributes that are `kept` stay as they were after `reset`."""
        self.require_savable()
        own = {label: x for label, x in self._labels.things.items() if label.startswith(("part ", "block "))}
        things = {**self._labels.things, **state.constants, **own}
        try:
            saved = {Place(*place): value for place, value in unpickled(state.values, things).items()}
            for attribute in kept:
                saved.pop(Place("", f".{attribute}"), None)
            present = self._pickles_of(self._values())
            first = {place: x for place, x in self._first.items() if place not in saved and place not in state.removed}
            changes = {place: unpickled(x, things) for place, x in first.items() if present.get(place) != x} | saved
            extra = present.keys() - first.keys() - saved.keys()
            for path in dict.fromkeys(place.path for place in (*changes, *extra)):
                if with_generator or path != GENERATOR:
                    self._put_back(path, changes, extra)
        except Exception as error:  # unpickling runs the code of the block's classes
            raise InputError(f"The saved state of {self._name} does not fit it: {error}") from None

    def _put_back(self, path: str, changes: Mapping[Place, Any], extra: Collection[Place]) -> None:
        part = self._parts[path]
        changed = {place.key: value for place, value in changes.items() if place.path == path}
        contents = {key: value for key, value in contents_of(part).items() if Place(path, key) not in extra}
        put_back(part, contents | changed, changed)

    def _values(self) -> dict[Place, Any]:
        values = {}
        for path, part in self._parts.items():
            try:
                values.update({Place(path, key): value for key, value in contents_of(part).items()})
            except Exception as error:  # from a __getstate__
                raise self._refusal(Place(path, ""), error) from None
        return values

    def _pickles_of(self, values: Mapping[Place, Any]) -> dict[Place, bytes]:
        pickles = {}
        for place, value in values.items():
            try:
                pickles[place] = self._labels.pickled(value)
            except Exception as error:  # pickling runs the code of whatever the block holds
                raise self._refusal(place, error) from None
        return pickles

    def _require_loadable(self, place: Place, content: bytes, things: Mapping[str, Any]) -> None:
        try:
            unpickled(content, things)
        except pickle.UnpicklingError as error:
            raise InputError(
                f"The state of {self._name} cannot be stored, because of {place}: {error}\n"
                "Keep numbers, lists or arrays there, or make the first such object in reset()."
            ) from None

    def _refusal(self, place: Place, error: Exception) -> InputError:
        return InputError(
            f"The block {self._name} cannot save its state, because of {place}: {error}.\n"
            f"Give {type(self._block).__name__} a __getstate__ that leaves that out or turns it into plain values."
        )


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _shape_of(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"array {value.shape}"
    if isinstance(value, deque):
        return f"deque {value.maxlen} {len(value)}"
    if isinstance(value, list | tuple):
        return f"list {len(value)}"
    return "dict" if isinstance(value, dict) else ""


def _assigned_attributes(kind: type) -> frozenset[str]:
    """Those that `output` and `update` assign, also through other methods. One may be back at its first value."""
    assigned: set[str] = set()
    names = ["output", "update"]
    for name in names:
        methods = (vars(base).get(name) for base in kind.__mro__)
        for code in (method.__code__ for method in methods if inspect.isfunction(method)):
            names += [other for other in code.co_names if other not in (*names, "reset", "__init__")]
            assigned.update(_stored_on_first_argument(code))
    return frozenset(assigned)


def _stored_on_first_argument(code: Any) -> set[str]:
    instructions = list(dis.get_instructions(code))
    own = code.co_varnames[:1]
    stored = set()
    for before, instruction in itertools.pairwise(instructions):
        loaded = before.argval[-1:] if isinstance(before.argval, tuple) else (before.argval,)
        is_augmented = before.opname == "SWAP"  # as in self.count += 1
        if instruction.opname == "STORE_ATTR" and (loaded == own or is_augmented):
            stored.add(instruction.argval)
    return stored


def _own_classes(block: Block) -> list[Any]:
    """The classes of data that stand where the block's classes do, and the items of enumerations among them."""
    homes = [kind.__module__ for kind in type(block).__mro__[:-1]]
    spaces = [*filter(None, map(sys.modules.get, homes)), *type(block).__mro__]
    found = [thing for space in spaces for thing in vars(space).values() if isinstance(thing, type)]
    classes = [
        kind
        for kind in found
        if kind.__module__ in homes or issubclass(kind, enum.Enum | tuple) or dataclasses.is_dataclass(kind)
    ]
    return [*classes, *(item for kind in classes if issubclass(kind, enum.Enum) for item in kind)]
