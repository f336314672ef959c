"""The base of the built-in blocks, whose arguments are also their attributes."""

from __future__ import annotations

import copy
import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from pycosim.master.block import Block, BlockRole, BlockTraits, outline_of
from pycosim.master.usage import is_running
from pycosim.support.errors import InputError, unknown
from pycosim.support.values import copied, is_same

_BLOCK_ATTRIBUTES = ("inputs", "outputs", "feedthrough", "period", "sizes", "units", "defaults")
_SETTINGS = "__settings__"
_STATE_FROM_CONSTRUCTORS = ("_predictor", "_asked")


class BuiltIn(Block):
    """`pid.kp = 3` is the same as having made the block with that value, and keeps the block's state.

    A value that the constructor would refuse is refused, and leaves the block as it was. The names here are
    reserved ones, since users' subclasses may use any other.
    """

    __role__ = BlockRole.UNKNOWN
    __changes_during_run__ = False
    __results__: tuple[str, ...] = ()  # public attributes that the block itself sets
    __other_forms__: Mapping[str, str] = {}  # for names from other tools, what to give instead
    __state_rests_on__: tuple[str, ...] = ()  # see BlockTraits; "*" stands for all settings
    __settings__: BlockSettings | None = None  # once the built-in constructor has returned
    __depth__ = 0  # of the constructors that are at work

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "__init__" in vars(cls):
            cls.__init__ = _watched_constructor(cls)  # type: ignore[method-assign]

    if not TYPE_CHECKING:  # mypy would take any name for an attribute

        def __setattr__(self, name: str, value: Any) -> None:
            if name[0] == "_" or self.__settings__ is None:
                object.__setattr__(self, name, value)
            else:
                self.__settings__.assign(self, name, value)

    def __traits__(self) -> BlockTraits:
        settings = self.__settings__.values if self.__settings__ else {}
        rests_on = ("period", *settings) if "*" in self.__state_rests_on__ else self.__state_rests_on__
        return BlockTraits(self.__role__, settings=settings, state_rests_on=rests_on)

    def __state_names__(self) -> list[str]:
        """What the built-in constructor made follows from the settings, and is no part of a saved state."""
        settings = self.__settings__
        if settings is None:
            return [name for name in vars(self) if not name.startswith("__")]
        made = settings.made.difference(settings.shown) if self.__changes_during_run__ else settings.made
        fixed = {*made, *_BLOCK_ATTRIBUTES}.difference(_STATE_FROM_CONSTRUCTORS)
        return [name for name in vars(self) if name not in fixed and not name.startswith("__")]

    def __restore__(self, attributes: dict[str, Any]) -> None:
        settings = self.__settings__
        shown = settings.shown if settings else ()
        vars(self).update({name: value for name, value in attributes.items() if name not in shown})
        if settings and self.__changes_during_run__:
            settings.apply(self, {name: value for name, value in attributes.items() if name in shown})

    def __refresh__(self) -> None:
        if self.__settings__ and self.__settings__.edited(self):
            self.__settings__.apply(self, {})


@dataclass(frozen=True)
class BlockSettings:
    """What a block was made with. A change puts a new one in its place, so copies of the block share nothing."""

    kind: Any  # the built-in class, of which the block's may be a subclass
    values: dict[str, Any]  # of the constructor's arguments
    shown: tuple[str, ...]  # those that are the block's attributes
    made: frozenset[str]  # all attributes that the constructor has set
    changed: dict[str, Any] = field(default_factory=dict)  # by the user, since it was made
    assigned: dict[str, Any] = field(default_factory=dict)  # likewise, of _BLOCK_ATTRIBUTES

    def assign(self, block: BuiltIn, name: str, value: Any) -> None:
        is_ours = _is_ours(type(block))
        if not block.__depth__ and (name in self.shown or (is_ours and name in self.values)):
            self.apply(block, {name: value})
            return
        if name in _BLOCK_ATTRIBUTES:
            _require_no_run(block, name)
            block.__settings__ = replace(self, assigned={**self.assigned, name: value})
        elif is_ours and name not in block.__results__ and not hasattr(type(block), name):
            raise InputError(unknown_setting(type(block), name, list(self.values)))
        object.__setattr__(block, name, value)

    def edited(self, block: BuiltIn) -> dict[str, Any]:
        """Lists, tables and arrays can be changed in place, where nothing sees it."""
        return {name: value for name in self.shown if not is_same(value := getattr(block, name), self.values[name])}

    def apply(self, block: BuiltIn, changes: dict[str, Any]) -> None:
        """Runs the constructor again on a copy, and takes that over if all is well."""
        changes = self.edited(block) | changes
        remade = copy.copy(block)
        remade.__settings__ = None
        self.kind.__init__(remade, **self.values | changes)
        made = settings_of(remade)
        vars(remade).update({name: copied(made.values[name]) for name in self.shown}, **self.assigned)
        remade.__settings__ = replace(self, values=made.values, changed=self.changed | changes)
        if not block.__changes_during_run__ or outline_of(remade) != outline_of(block):
            _require_no_run(block, min(changes, default="file"))
        vars(block).update(vars(remade))

    def users_changes(self, block: BuiltIn) -> dict[str, Any]:
        return self.changed | self.edited(block) | self.assigned


def settings_of(block: BuiltIn) -> BlockSettings:
    assert block.__settings__ is not None
    return block.__settings__


def subclass_attributes(block: BuiltIn) -> dict[str, Any]:
    """The public ones that a user's subclass has added."""
    known = (*settings_of(block).values, *_BLOCK_ATTRIBUTES, *block.__results__)
    return {name: value for name, value in vars(block).items() if name[0] != "_" and name not in known}


def unknown_setting(kind: type[BuiltIn], name: str, known: list[str], word: str = "setting") -> str:
    if form := kind.__other_forms__.get(name.casefold().replace("_", "")):
        return f'"{name}" is not a {word} of {kind.__name__}. Give {form}.'
    return unknown(name, word, known, kind.__name__)


def _require_no_run(block: BuiltIn, name: str) -> None:
    if is_running(block):
        raise InputError(f"{type(block).__name__}.{name} cannot change during a run. Set it before the run starts.")


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("pycosim.")


def _watched_constructor(kind: Any) -> Callable[..., None]:
    constructor = kind.__init__
    defaults = {x.name: x.default for x in list(inspect.signature(constructor).parameters.values())[1:]}

    @functools.wraps(constructor)
    def construct(block: BuiltIn, /, *arguments: Any, **named: Any) -> None:
        attributes = vars(block)
        before = set(attributes)
        attributes["__depth__"] = block.__depth__ + 1
        if _is_ours(kind):
            attributes[_SETTINGS] = None
        try:
            constructor(block, *arguments, **named)
        finally:
            attributes["__depth__"] -= 1
        if _is_ours(kind) and kind is _built_in_class_of(block):
            _note_settings(block, kind, {**defaults, **dict(zip(defaults, arguments)), **named}, before)
        if not block.__depth__ and (settings := block.__settings__):
            # A subclass may have used a setting's name for a value of its own.
            own = settings.edited(block)
            attributes[_SETTINGS] = replace(settings, shown=tuple(x for x in settings.shown if x not in own))

    return construct


def _built_in_class_of(block: BuiltIn) -> type:
    return next(kind for kind in type(block).__mro__ if _is_ours(kind) and "__init__" in vars(kind))


def _note_settings(block: BuiltIn, kind: type, given: dict[str, Any], earlier: set[str]) -> None:
    shown = tuple(name for name in given if not hasattr(type(block), name))
    attributes = vars(block)
    for name in shown:
        attributes.setdefault(name, copied(given[name]))
    attributes.setdefault("defaults", dict(block.defaults))  # the class's own would be shared
    values = {name: copied(value) for name, value in given.items()}
    attributes[_SETTINGS] = BlockSettings(kind, values, shown, made=frozenset(attributes.keys() - earlier))
