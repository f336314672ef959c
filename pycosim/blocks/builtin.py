"""The base of the built-in blocks, whose arguments are also their attributes."""

from __future__ import annotations

import copy
import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from pycosim.master.block import Block
from pycosim.support.errors import InputError, unknown

_BLOCK_ATTRIBUTES = ("inputs", "outputs", "feedthrough", "period", "sizes", "units", "defaults")


class BuiltIn(Block):
    """`pid.kp = 3` is the same as having made the block with that value, and keeps the block's state.

    A value that the constructor would refuse is refused, and leaves the block as it was.
    """

    _settings: dict[str, Any] | None = None  # the constructor's arguments, once it has returned
    _changes_during_run = False
    _results: tuple[str, ...] = ()  # public attributes that the block itself sets
    _is_being_made = False
    _made_as: Any = None  # the built-in class, of which the user's may be a subclass
    _assigned: dict[str, Any] = {}  # of _BLOCK_ATTRIBUTES, by the user
    _changed: dict[str, Any] = {}  # settings, likewise
    _shown: tuple[str, ...] = ()  # the settings that can be read as attributes

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if _is_ours(cls) and "__init__" in vars(cls):
            cls.__init__ = _noting_arguments(cls)  # type: ignore[method-assign]

    if not TYPE_CHECKING:  # mypy would take any name for an attribute

        def __setattr__(self, name: str, value: Any) -> None:
            if name[0] == "_" or self._settings is None or self._is_being_made:
                object.__setattr__(self, name, value)
            else:
                self._assign(name, value)

    def _assign(self, name: str, value: Any) -> None:
        assert self._settings is not None
        if name in self._settings and name != "inputs":  # which are the block's ports
            self._remake({name: value})
            return
        if name in _BLOCK_ATTRIBUTES:
            self._require_no_run(name)
            self._assigned = {**self._assigned, name: value}
        elif _is_ours(type(self)) and name not in self._results and not hasattr(type(self), name):
            raise InputError(self._unknown_setting(name, list(self._settings)))
        object.__setattr__(self, name, value)

    @classmethod
    def _unknown_setting(cls, name: str, known: list[str], kind: str = "setting") -> str:
        return unknown(name, kind, known, cls.__name__)

    def _require_no_run(self, name: str) -> None:
        if self._runs:
            raise InputError(f"{type(self).__name__}.{name} cannot change during a run. Set it before the run starts.")

    def _remake(self, changes: dict[str, Any]) -> None:
        assert self._settings is not None
        remade = copy.copy(self)
        remade._settings = None
        for name in self._shown:
            delattr(remade, name)
        self._made_as.__init__(remade, **{**self._settings, **self._edited(), **changes})
        vars(remade).update(self._assigned)
        if not self._changes_during_run or remade._outline() != self._outline():
            self._require_no_run(min(changes))
        remade._changed = {**self._changed, **self._edited(), **changes}
        vars(self).update(vars(remade))

    def _assignments(self) -> dict[str, Any]:
        """All that the user has changed since the block was made."""
        return {**self._changed, **self._edited(), **self._assigned}

    def _assign_all(self, values: dict[str, Any]) -> None:
        """The settings go in together, since they may not fit each other one by one."""
        settings = {name: value for name, value in values.items() if name in self._shown}
        if settings:
            self._remake(settings)
        for name in values.keys() - settings.keys():
            setattr(self, name, values[name])

    def _edited(self) -> dict[str, Any]:
        """Lists, tables and arrays can be changed in place, where nothing sees it."""
        settings = self._settings or {}
        return {name: value for name in self._shown if not _is_same(value := getattr(self, name), settings[name])}

    def _refresh(self) -> None:
        if edited := self._edited():
            self._remake(edited)


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("pycosim.")


def _noting_arguments(kind: Any) -> Callable[..., None]:
    constructor = kind.__init__
    parameters = list(inspect.signature(constructor).parameters.values())[1:]
    names = [parameter.name for parameter in parameters]
    defaults = {parameter.name: parameter.default for parameter in parameters}

    @functools.wraps(constructor)
    def construct(self: BuiltIn, *arguments: Any, **named: Any) -> None:
        if self._is_being_made:  # a built-in block's call to its base
            constructor(self, *arguments, **named)
            return
        self._is_being_made = True
        try:
            constructor(self, *arguments, **named)
            given = {**defaults, **dict(zip(names, arguments)), **named}
            self._settings = {name: _copied(value) for name, value in given.items()}
            self._shown = tuple(name for name in names if not hasattr(self, name))
            for name in self._shown:
                setattr(self, name, _copied(given[name]))
            self._made_as = kind
        finally:
            self._is_being_made = False

    return construct


def _copied(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _copied(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_copied(item) for item in value]
    return value.copy() if isinstance(value, np.ndarray) else value


def _is_same(one: Any, other: Any) -> bool:
    if one is other:
        return True
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_is_same(one[key], other[key]) for key in one)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_is_same, one, other))
    return bool(np.array_equal(one, other))
