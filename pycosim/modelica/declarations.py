"""Turns the declarations of the flat form into scalar variables, and finds them again by name."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from typing import Any

from pycosim.modelica.dae import Dae, Kind, Variable
from pycosim.modelica.frontend import Flat
from pycosim.modelica.values import Node, Value

_PART = re.compile(r"('(?:[^'\\]|\\.)*'|[^.\[\]]+)(?:\[([^\]]*)\])?")
_STATE_SELECT = {"Never": -2, "Avoid": -1, "Default": 0, "Prefer": 1, "Always": 2}


def path_of(name: str) -> list[tuple[str, list[str]]]:
    """'a[1].b' as [('a', ['1']), ('b', [])]."""
    return [(part[1], part[2].split(",") if part[2] else []) for part in _PART.finditer(name)]


def nodes_in(tree: Any, tag: str) -> Iterator[Node]:
    if isinstance(tree, dict) and tag in tree:
        yield tree[tag]
    if isinstance(tree, dict | list):
        for branch in tree.values() if isinstance(tree, dict) else tree:
            yield from nodes_in(branch, tag)


class Declarations:
    """`tree` mirrors the instance tree: dicts for components, lists for arrays, Variables as leaves."""

    def __init__(self, flat: Flat, dae: Dae) -> None:
        self._flat, self._dae = flat, dae
        self.declared_by: dict[Variable, tuple[Node, tuple[int, ...]]] = {}
        self.by_name: dict[str, Value] = {}
        self._types = {number: name.title() for name, number in flat.data["predefined_types"].items()}
        self._interface = {*flat.data["top_level_input_components"], *flat.data["top_level_connectors"]}
        tree: dict[Any, Any] = {}
        for name, declaration in flat.data["variables"].items():
            self.by_name[name] = self._scalars(declaration, ())
            keys = [key for part, at in path_of(name) for key in (part, *map(_index, at))]
            branch = tree
            for key in keys[:-1]:
                branch = branch.setdefault(key, {})
            branch[keys[-1]] = self.by_name[name]
        self.tree = _with_lists(tree)

    def type_of(self, effective_type: Node) -> str:
        return self._types.get(effective_type["canonical_type"], "Enumeration")

    def structural(self) -> list[Variable]:
        """The parameters that rumoca has, or may have, folded into the equations."""
        data, mender = self._flat.data, self._flat.mender
        selected = {
            re.sub(r"\[.*?\]", "", name)
            for selection in data.get("parameter_branch_selections", ())
            for candidates in selection["references"]
            for name in candidates
        }
        found = []
        for variable, (declaration, _) in self.declared_by.items():
            if variable.kind != Kind.PARAMETER or not variable.fixed:
                continue
            parts = [part for part, _ in path_of(declaration["name"])]
            if (
                ".".join(parts) in selected
                or parts[-1] in mender.switching_names
                or (variable.type != "Real" and parts[-1] in mender.counting_names)
                or (variable.type != "Real" and declaration["evaluate"])
            ):
                found.append(variable)
        return found

    def _scalars(self, declaration: Node, index: tuple[int, ...]) -> Value:
        size = tuple(declaration["dims"])
        if len(index) < len(size):
            return [self._scalars(declaration, (*index, i)) for i in range(size[len(index)])]
        name, data = declaration["name"], self._flat.data
        type = self.type_of(data["effective_types"][str(declaration["type_id"])])
        first = path_of(name)[0][0]
        on_top = first == name or first in self._interface
        kind = self._kind(declaration, type, on_top)
        fixed = declaration["fixed"] or [kind == Kind.PARAMETER]
        flat_index = list(itertools.product(*map(range, size))).index(index) if len(fixed) > 1 else 0
        variable = Variable(
            f"{name}[{','.join(str(i + 1) for i in index)}]" if index else name,
            kind,
            type,
            self._flat.place(declaration["source_span"]),
            description=declaration["description"] or "",
            unit=declaration["unit"] or "",
            public=not declaration["is_protected"] and type != "String",
            is_output=on_top and "Output" in declaration["causality"] and not declaration["is_protected"],
            array=(name, size) if size else None,
            enumeration=self._enumeration(declaration) if type == "Enumeration" else None,
            fixed=fixed[flat_index],
            final=data["variable_final_flags"].get(name, False),
            state_select=_STATE_SELECT[declaration["state_select"]],
        )
        self.declared_by[variable] = (declaration, index)
        return self._dae.add(variable)

    def _kind(self, declaration: Node, type: str, on_top: bool) -> Kind:
        if "Constant" in declaration["variability"] or type == "String":
            return Kind.CONSTANT
        if "Parameter" in declaration["variability"]:
            return Kind.PARAMETER
        if on_top and "Input" in declaration["causality"] and not declaration["binding"]:
            return Kind.INPUT
        return Kind.DISCRETE if type != "Real" or "Discrete" in declaration["variability"] else Kind.CONTINUOUS

    def _enumeration(self, declaration: Node) -> tuple[str, tuple[str, ...]] | None:
        """The type's name and literals; None if several types of that name differ."""
        name = self._flat.data["variable_type_names"][declaration["name"]].rpartition(".")[2]
        types: dict[str, dict[int, str]] = {}
        for literal, number in self._flat.data["enum_literal_ordinals"].items():
            owner, _, item = literal.rpartition(".")
            if owner.rpartition(".")[2] == name:
                types.setdefault(owner, {}).setdefault(number, item)
        choices = {tuple(items[number] for number in sorted(items)) for items in types.values()}
        return (name, choices.pop()) if len(choices) == 1 else None


def _index(text: str) -> int | str:
    return int(text) if text.strip().isdigit() else text


def _with_lists(branch: Any) -> Any:
    if not isinstance(branch, dict):
        return branch
    if branch and all(isinstance(key, int) for key in branch):
        return [_with_lists(branch.get(i, {})) for i in range(1, max(branch) + 1)]
    return {key: _with_lists(item) for key, item in branch.items()}
