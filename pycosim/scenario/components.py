"""Makes the FMUs and blocks that a scenario's tables describe."""

from __future__ import annotations

import contextlib
import functools
import inspect
from collections.abc import Mapping
from typing import Any

from pycosim import blocks
from pycosim.blocks.builtin import unknown_setting
from pycosim.master.block import Block
from pycosim.master.fmu import FMU
from pycosim.scenario.document import Document
from pycosim.scenario.modules import UserModules, explain_exception, require_no_clash
from pycosim.scenario.resources import Resources
from pycosim.scenario.schema import KINDS, ComponentTable, PlantTable
from pycosim.support.errors import InputError, at_key, listing, unknown

_FMU_KEYS = ("solver", "substeps", "tolerance", "isolate", "timeout")
_MODEL_KEYS = ("source", "backend", "fmi")


def require_one_kind(entry: PlantTable, name: str) -> None:
    kinds = [kind for kind in KINDS if kind in type(entry).model_fields]
    given = [kind for kind in kinds if getattr(entry, kind) is not None]
    if len(given) != 1:
        raise InputError(f"{name} needs exactly one of the keys {listing(kinds)}, but has {listing(given)}.")
    foreign = {"model": (), "fmu": _MODEL_KEYS, "block": (*_MODEL_KEYS, *_FMU_KEYS)}[given[0]]
    for key in foreign:
        if getattr(entry, key) is not None:
            raise InputError(f"{key} has no effect beside {given[0]}. Remove it.", (key,))


@functools.lru_cache(maxsize=256)
def _arguments_of(kind: type) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(kind).parameters


class Components:
    def __init__(self, entries: Mapping[str, ComponentTable], resources: Resources) -> None:
        self._entries, self._resources = entries, resources
        self._made: dict[str, FMU | Block | None] = {}
        self.modules: list[UserModules] = []  # that the components' code is in
        self.fixed_inputs: list[tuple[str, str]] = []  # blocks, and their inputs that were given as parameters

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
            if ":" not in label and label not in blocks.__all__:
                raise InputError(unknown(label, "block", blocks.__all__) + '\nA block of your own is "file.py:Class".')
            found = self._python_object(label) if ":" in label else getattr(blocks, label)
            kind: Any = found
            if not (isinstance(found, type) and issubclass(found, Block)):
                raise InputError(f"{label} is not a subclass of pycosim.Block.")
        signature = _arguments_of(kind)
        named = {key: x for key, x in signature.items() if x.kind not in (x.VAR_KEYWORD, x.VAR_POSITIONAL)}
        takes_any = any(x.kind == x.VAR_KEYWORD for x in signature.values())
        arguments, fixed_inputs = {}, {}
        for key, value in self._resources.parameters(entry).items():
            with at_key("parameters", key):
                if key in named or takes_any:
                    arguments[key] = self._argument(key, value)
                elif key in kind.inputs:
                    from pycosim.blocks.settings import numbers

                    fixed_inputs[key] = numbers(key, value)
                    self.fixed_inputs.append((name, key))
                elif ":" not in label:
                    raise InputError(unknown_setting(kind, key, list(named), "parameter"))
                else:
                    raise InputError(unknown(key, "parameter", named, label))
        with at_key("parameters"):
            if missing := [key for key, x in named.items() if x.default is x.empty and key not in arguments]:
                raise InputError(f"{label} needs the parameter(s) {listing(missing)}.")
            try:
                with self._resources.modules_of(label).active() if ":" in label else contextlib.nullcontext():
                    block = kind(**arguments)
            except InputError:
                raise
            except Exception as error:
                raise InputError(f"{label} could not be made: {explain_exception(error)}") from None
        if fixed_inputs:
            block.defaults = {**block.defaults, **fixed_inputs}
        return block

    def _argument(self, key: str, value: Any) -> Any:
        """Four parameter names stand for things that TOML cannot hold."""
        if key == "file" and isinstance(value, str):
            self._resources.watched.note([self._resources.path(value)])  # which may be a folder
            return self._resources.path(value)
        if key == "policy" and isinstance(value, str):
            return self._python_object(value)
        if key in ("dynamics", "preview") and isinstance(value, str):
            fitting = [name for name, entry in self._entries.items() if (entry.block is None) == (key == "dynamics")]
            if value not in fitting:
                raise InputError(
                    unknown(value, "FMU component" if key == "dynamics" else "block", fitting, "the scenario")
                )
            return self._resources.dynamics(self._entries[value]) if key == "dynamics" else self[value]
        if key == "dynamics" and isinstance(value, dict):
            plant = Document(self._resources.folder, value).validated(PlantTable)
            require_one_kind(plant, "dynamics")
            return self._resources.dynamics(plant)
        return value
