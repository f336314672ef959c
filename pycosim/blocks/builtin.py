"""The base of the built-in blocks, whose arguments are also their attributes."""

from __future__ import annotations

import copy
import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from pycosim.blocks.alternatives import Pairs, alternative_to, completed, switched
from pycosim.master.block import Block, BlockRole, BlockTraits, outline_of
from pycosim.master.usage import is_running
from pycosim.support.errors import InputError, unknown
from pycosim.support.values import copied, is_same

_BLOCK_ATTRIBUTES = ("inputs", "outputs", "feedthrough", "period", "sizes", "units", "defaults")
_SETTINGS = "__settings__"
# Constructors make these attributes, but they change during a run, so they belong to a saved state.
_STATE_FROM_CONSTRUCTORS = ("_predictor", "_asked")


class BuiltIn(Block):
    """A block whose constructor arguments are also attributes that can be read and assigned.

    `pid.kp = 3` runs the constructor again with that value, and keeps the block's state. A value that the constructor
    refuses leaves the block as it was. So a constructor only checks settings and derives values from them, and
    `reset` makes the state.

    The names in this class have double underscores, because users' subclasses may use any other name.
    """

    __role__ = BlockRole.UNKNOWN
    __changes_during_run__ = False  # whether settings may be assigned while a run goes on
    __fixed_during_run__: tuple[str, ...] = ()  # the exceptions to that, such as a first value
    __alternatives__: Pairs = ()
    __results__: tuple[str, ...] = ()  # public attributes that the block itself sets
    __other_forms__: Mapping[str, str] = {}  # maps a setting's name in other tools to what to give instead
    __state_rests_on__: tuple[str, ...] = ()  # see BlockTraits; "*" stands for all settings
    __settings__: BlockSettings | None = None  # None until the built-in constructor has returned
    __depth__ = 0  # how many nested constructors are running

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "__init__" in vars(cls):
            cls.__init__ = _recording_constructor(cls)  # type: ignore[method-assign]

    if not TYPE_CHECKING:  # mypy would take any name for an attribute

        def __setattr__(self, name: str, value: Any) -> None:
            if name[0] == "_" or self.__settings__ is None:
                object.__setattr__(self, name, value)
            else:
                self.__settings__.assign(self, name, value)

    def __as_settings__(self, given: dict[str, Any]) -> dict[str, Any]:
        """The constructor's arguments as the block keeps them. They must make the same block again."""
        return given | {first: None for first, second in self.__alternatives__ if given[second] is not None}

    def __traits__(self) -> BlockTraits:
        settings = self.__settings__.values if self.__settings__ else {}
        rests_on = ("period", *settings) if "*" in self.__state_rests_on__ else self.__state_rests_on__
        return BlockTraits(self.__role__, settings=settings, state_rests_on=rests_on)

    def __state_names__(self) -> list[str]:
        """The attributes in a saved state. Those that the constructor derives from the settings are left out."""
        names = [name for name in vars(self) if not name.startswith("__")]
        settings = self.__settings__
        if settings is None:
            return names
        fixed = set(settings.constructed)
        if self.__changes_during_run__:
            fixed.difference_update(settings.exposed)
        fixed.update(_BLOCK_ATTRIBUTES)
        fixed.difference_update(_STATE_FROM_CONSTRUCTORS)
        return [name for name in names if name not in fixed]

    def __restore__(self, attributes: dict[str, Any]) -> None:
        """Takes attributes from a saved state. Settings among them go through the constructor."""
        settings = self.__settings__
        exposed = settings.exposed if settings else ()
        vars(self).update({name: value for name, value in attributes.items() if name not in exposed})
        if settings and self.__changes_during_run__:
            saved = {name: value for name, value in attributes.items() if name in exposed}
            for name in list(saved):
                other = alternative_to(name, self.__alternatives__)
                if other and other not in attributes and settings.values[other] is not None:
                    del saved[name]  # This run is given the other of the two, and what is given anew holds.
            settings.apply(self, saved)

    def __refresh__(self) -> None:
        """Applies the settings that were edited in place since the last run."""
        if self.__settings__ and self.__settings__.displaced and not is_running(self):
            self.__settings__ = replace(self.__settings__, displaced={})
        if self.__settings__ and self.__settings__.edited(self):
            self.__settings__.apply(self, {})


@dataclass(frozen=True)
class BlockSettings:
    """The arguments that a block was made with, and the user's changes to them.

    It never changes. A change gives the block a new one, so a change to a copy of a block leaves the original alone.
    """

    kind: Any  # the built-in class; the block's own class may be a subclass of it
    values: dict[str, Any]  # the constructor's arguments, by name
    exposed: tuple[str, ...]  # the arguments that are also attributes of the block
    constructed: frozenset[str]  # all attributes that the constructor has set
    unclaimed: frozenset[str]  # keyword-only arguments that were not given, whose names a subclass may have used first
    changed: dict[str, Any] = field(default_factory=dict)  # arguments that the user has assigned since
    assigned: dict[str, Any] = field(default_factory=dict)  # those of _BLOCK_ATTRIBUTES that the user has assigned
    displaced: dict[str, Any] = field(default_factory=dict)  # alternatives, as they were before a run switched them

    def assign(self, block: BuiltIn, name: str, value: Any) -> None:
        """Carries out `block.name = value` for a public name."""
        is_ours = _is_ours(type(block))
        is_setting = name in self.exposed or (is_ours and name in self.values)
        if is_setting and not block.__depth__:
            self.apply(block, {name: value})
            return
        if block.__depth__ and name in self.unclaimed:
            block.__settings__ = replace(self, exposed=tuple(other for other in self.exposed if other != name))
        elif name in _BLOCK_ATTRIBUTES:
            _require_no_run(block, name)
            block.__settings__ = replace(self, assigned={**self.assigned, name: value})
        elif is_ours and name not in block.__results__ and not hasattr(type(block), name):
            raise InputError(unknown_setting(type(block), name, list(self.values)))
        object.__setattr__(block, name, value)

    def edited(self, block: BuiltIn) -> dict[str, Any]:
        """The settings that were changed in place, as a list, table or array can be without an assignment."""
        present = {name: getattr(block, name) for name in self.exposed}
        return {name: value for name, value in present.items() if not is_same(value, self.values[name])}

    def apply(self, block: BuiltIn, changes: dict[str, Any]) -> None:
        """Runs the constructor on a copy of the block. The block takes the copy's attributes only if that succeeds."""
        pairs = block.__alternatives__
        changes = completed(self.edited(block) | changes, pairs, self.values, self.displaced)
        remade = copy.copy(block)
        remade.__settings__ = None
        self.kind.__init__(remade, **self.values | changes)
        values = settings_of(remade).values
        vars(remade).update({name: copied(values[name]) for name in self.exposed}, **self.assigned)
        displaced = switched(pairs, self.values, values) if is_running(block) else {}
        remade.__settings__ = replace(
            self, values=values, changed=self.changed | changes, displaced=displaced | self.displaced
        )
        for name in block.__fixed_during_run__:
            if not is_same(values[name], self.values[name]):
                _require_no_run(block, name)
        if not block.__changes_during_run__ or outline_of(remade) != outline_of(block):
            # With no changes, this is a Table that reads its file again.
            _require_no_run(block, min(changes, default="file"))
        vars(block).clear()
        vars(block).update(vars(remade))

    def users_changes(self, block: BuiltIn) -> dict[str, Any]:
        """Everything that the user has assigned or edited since the block was made."""
        return self.changed | self.edited(block) | self.assigned


def settings_of(block: BuiltIn) -> BlockSettings:
    """The settings of a block whose constructor has returned."""
    assert block.__settings__ is not None
    return block.__settings__


def subclass_attributes(block: BuiltIn) -> dict[str, Any]:
    """The public attributes that a user's subclass has added."""
    known = (*settings_of(block).values, *_BLOCK_ATTRIBUTES, *block.__results__)
    return {name: value for name, value in vars(block).items() if name[0] != "_" and name not in known}


def unknown_setting(kind: type[BuiltIn], name: str, known: list[str], word: str = "setting") -> str:
    """The message for a name that is not among a block's settings."""
    if form := _other_form(kind, name):
        return f'"{name}" is not a {word} of {kind.__name__}. Give {form}.'
    return unknown(name, word, known, kind.__name__)


def _other_form(kind: type[BuiltIn], name: str) -> str | None:
    return kind.__other_forms__.get(name.casefold().replace("_", ""))


def _require_no_run(block: BuiltIn, name: str) -> None:
    if is_running(block):
        raise InputError(f"{type(block).__name__}.{name} cannot change during a run. Set it before the run starts.")


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("pycosim.")


def _recording_constructor(kind: Any) -> Callable[..., None]:
    """Wraps a class's constructor, so that the block remembers the arguments of its built-in class."""
    constructor = kind.__init__
    _, *parameters = inspect.signature(constructor).parameters.values()
    defaults = {parameter.name: parameter.default for parameter in parameters}
    keyword_only = frozenset(parameter.name for parameter in parameters if parameter.kind == parameter.KEYWORD_ONLY)

    @functools.wraps(constructor)
    def construct(block: BuiltIn, /, *arguments: Any, **named: Any) -> None:
        if _is_ours(kind):
            for name in named.keys() - defaults.keys():
                if _other_form(kind, name):
                    raise InputError(unknown_setting(kind, name, list(defaults), "parameter"))
        attributes = vars(block)
        earlier_attributes = set(attributes)
        attributes["__depth__"] = block.__depth__ + 1
        if _is_ours(kind):
            attributes[_SETTINGS] = None
        try:
            constructor(block, *arguments, **named)
        finally:
            attributes["__depth__"] -= 1
        if _is_ours(kind) and kind is _built_in_class_of(block):
            given = {**defaults, **dict(zip(defaults, arguments)), **named}
            _record_settings(
                block, kind, block.__as_settings__(given), earlier_attributes, keyword_only.difference(named)
            )
        if not block.__depth__:
            _release_reused_names(block)

    return construct


def _built_in_class_of(block: BuiltIn) -> type:
    return next(kind for kind in type(block).__mro__ if _is_ours(kind) and "__init__" in vars(kind))


def _record_settings(
    block: BuiltIn, kind: type, given: dict[str, Any], earlier_attributes: set[str], unclaimed: frozenset[str]
) -> None:
    exposed = tuple(name for name in given if not hasattr(type(block), name))
    attributes = vars(block)
    for name in exposed:
        attributes.setdefault(name, copied(given[name]))
    attributes.setdefault("defaults", dict(block.defaults))  # Blocks must not share their class's table.
    values = {name: copied(value) for name, value in given.items()}
    constructed = frozenset(attributes.keys() - earlier_attributes)
    attributes[_SETTINGS] = BlockSettings(kind, values, exposed, constructed, unclaimed)


def _release_reused_names(block: BuiltIn) -> None:
    """If a subclass's constructor has stored another value under a setting's name, the attribute is the subclass's."""
    if settings := block.__settings__:
        reused = settings.edited(block)
        exposed = tuple(name for name in settings.exposed if name not in reused)
        vars(block)[_SETTINGS] = replace(settings, exposed=exposed)
