"""Makes the FMUs and blocks that a scenario's tables describe."""

from __future__ import annotations

import contextlib
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from pycosim import blocks
from pycosim.blocks.alternatives import alternative_to
from pycosim.blocks.builtin import unknown_setting
from pycosim.master.block import Block
from pycosim.master.fmu import FMU
from pycosim.master.function_block import arguments_of, as_block, is_function
from pycosim.scenario.document import Document
from pycosim.scenario.modules import UserModules, explain_exception, require_no_clash
from pycosim.scenario.resources import Resources
from pycosim.scenario.schema import KINDS, MODEL_KEYS, ComponentTable, PlantTable
from pycosim.support.errors import InputError, at_key, listing, unknown

_FMU_KEYS = ("solver", "substeps", "tolerance", "isolate", "timeout")
_KEYS_WITHOUT_EFFECT = {"model": (), "fmu": MODEL_KEYS, "block": (*MODEL_KEYS, *_FMU_KEYS)}  # for each kind
_BASE_CLASSES = ("Estimator", "ModelBased")
BUILT_IN_BLOCKS = [name for name in blocks.__all__ if name not in _BASE_CLASSES]


def require_one_kind(entry: PlantTable, name: str) -> None:
    """Checks that a table is exactly one of a model, an FMU and a block, and has no key of another kind."""
    kinds = [kind for kind in KINDS if kind in type(entry).model_fields]
    given = [kind for kind in kinds if getattr(entry, kind) is not None]
    if len(given) != 1:
        raise InputError(f"{name} needs exactly one of the keys {listing(kinds)}, but has {listing(given)}.")
    (kind,) = given
    for key in _KEYS_WITHOUT_EFFECT[kind]:
        if getattr(entry, key) is not None:
            raise InputError(f"{key} has no effect beside {kind}. Remove it.", (key,))
    if entry.delay_order is not None:
        from pycosim.analysis.dynamics import checked_delay_order

        checked_delay_order(entry.delay_order)


class _Constructor(NamedTuple):
    """The arguments that a block's class takes."""

    names: list[str]
    required: list[str]
    takes_any: bool  # whether it has **keywords


@functools.lru_cache(maxsize=256)
def _constructor_of(kind: type) -> _Constructor:
    arguments = inspect.signature(kind).parameters.values()
    named = [each for each in arguments if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)]
    return _Constructor(
        names=[each.name for each in named],
        required=[each.name for each in named if each.default is each.empty],
        takes_any=any(each.kind == each.VAR_KEYWORD for each in arguments),
    )


def _is_users_block(label: str) -> bool:
    """A user's block is written as "file.py:name", and a built-in one by its bare name."""
    return ":" in label


class Components:
    """Makes each of a scenario's components once, when it is first asked for, since one may be another's preview."""

    def __init__(self, entries: Mapping[str, ComponentTable], resources: Resources) -> None:
        self._entries = entries
        self._resources = resources
        self._made: dict[str, FMU | Block | None] = {}  # None marks a component that is being made.
        self.modules: list[UserModules] = []  # the user's modules that hold the components' code
        self.fixed_inputs: list[tuple[str, str]] = []  # each block's name, with an input that was given as a parameter

    def all(self) -> dict[str, FMU | Block]:
        made = {}
        for name in self._entries:
            with at_key("components", name):
                made[name] = self[name]
        with at_key("components"):
            require_no_clash(self.modules)
        return made

    def _python_object(self, reference: str) -> Any:
        found = self._resources.python_object(reference)
        if (modules := self._resources.modules_of(reference)) not in self.modules:
            self.modules.append(modules)
        return found

    def __getitem__(self, name: str) -> FMU | Block:
        if name not in self._made:
            self._made[name] = None
            entry = self._entries[name]
            require_one_kind(entry, name)
            self._made[name] = self._fmu(entry) if entry.block is None else self._block(name, entry.block, entry)
        if (component := self._made[name]) is None:
            raise InputError(f"{name} is its own preview.")
        return component

    def _fmu(self, entry: ComponentTable) -> FMU:
        options = {key: getattr(entry, key) for key in _FMU_KEYS if getattr(entry, key) is not None}
        return FMU(*self._resources.fmu(entry), **options)

    def _block(self, name: str, label: str, entry: ComponentTable) -> Block:
        with at_key("block"):
            kind = self._block_definition(label)
        if is_function(kind):
            return self._function_block(kind, label, entry)
        constructor = _constructor_of(kind)
        arguments = {}
        fixed_inputs = {}
        parameters = self._resources.parameters(entry)
        for key, value in parameters.items():
            other = alternative_to(key, getattr(kind, "__alternatives__", ()))
            if other in entry.parameters and key not in entry.parameters:
                continue  # The table's own ki replaces the ti of its parameters_file.
            with at_key("parameters", key):
                if key in constructor.names or constructor.takes_any:
                    arguments[key] = self._argument(key, value)
                elif key in kind.inputs:
                    from pycosim.blocks.settings import numbers

                    fixed_inputs[key] = numbers(key, value)
                    self.fixed_inputs.append((name, key))
                elif _is_users_block(label):
                    raise InputError(unknown(key, "parameter", constructor.names, label))
                else:
                    raise InputError(unknown_setting(kind, key, constructor.names, "parameter"))
        with at_key("parameters"):
            if missing := [key for key in constructor.required if key not in arguments]:
                raise InputError(f"{label} needs the parameter(s) {listing(missing)}.")
            block = self._construct(kind, label, arguments)
        if fixed_inputs:
            block.defaults = {**block.defaults, **fixed_inputs}
        return block

    def _function_block(self, function: Any, label: str, entry: ComponentTable) -> Block:
        """A function that takes neither the time nor an input may be a factory, which only its result can tell."""
        parameters = {}
        for key, value in self._resources.parameters(entry).items():
            with at_key("parameters", key):
                parameters[key] = self._argument(key, value)
        with at_key("parameters"):
            arguments = arguments_of(function, parameters)
            if not arguments.inputs and not arguments.time and not arguments.by_position:
                made = self._construct(function, label, parameters)
                if isinstance(made, Block):
                    return made
        with at_key("block"):
            return as_block(function, parameters)

    def _block_definition(self, label: str) -> Any:
        if _is_users_block(label):
            found = self._python_object(label)
        elif label in _BASE_CLASSES:
            raise InputError(
                f"{label} is a base class for blocks of your own, and cannot run by itself.\n"
                f'Write a subclass of pycosim.blocks.{label}, and name it as "file.py:Class".'
            )
        elif label in BUILT_IN_BLOCKS:
            found = getattr(blocks, label)
        else:
            raise InputError(unknown(label, "block", BUILT_IN_BLOCKS) + '\nA block of your own is "file.py:Class".')
        if not (is_function(found) or (isinstance(found, type) and issubclass(found, Block))):
            raise InputError(f"{label} is not a subclass of pycosim.Block, nor a function.")
        return found

    def _construct(self, kind: Callable[..., Any], label: str, arguments: dict[str, Any]) -> Any:
        try:
            with self._resources.modules_of(label).active() if _is_users_block(label) else contextlib.nullcontext():
                return kind(**arguments)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"{label} could not be made: {explain_exception(error)}") from None

    def _argument(self, key: str, value: Any) -> Any:
        """Four parameter names stand for things that TOML cannot hold. Any other value passes as it is."""
        match key, value:
            case "file", str():
                path = self._resources.path(value)
                self._resources.watched.note([path])  # It may be a folder, which `path` does not watch.
                return path
            case "policy", str():
                return self._python_object(value)
            case "preview", str():
                block_names = [name for name, entry in self._entries.items() if entry.block is not None]
                if value not in block_names:
                    raise InputError(unknown(value, "block", block_names, "the scenario"))
                return self[value]
            case "dynamics", str():
                fmu_names = [name for name, entry in self._entries.items() if entry.block is None]
                if value not in fmu_names:
                    raise InputError(unknown(value, "FMU component", fmu_names, "the scenario"))
                return self._resources.dynamics(self._entries[value])
            case "dynamics", dict():
                plant = Document(self._resources.folder, value).validated(PlantTable)
                require_one_kind(plant, "dynamics")
                return self._resources.dynamics(plant)
        return value
