"""The values that an FMU starts with: its own, and those that the user gave in their place."""

from __future__ import annotations

import copy
import math
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pycosim.export.openmodelica.names import OUTPUT_ALIAS
from pycosim.fmi.description import Description, Element, Variable
from pycosim.support.checks import within
from pycosim.support.errors import InputError, at_key, listing, unknown
from pycosim.support.names import split_element

Values = dict[Variable, list[Any]]  # a value for each element


@dataclass(frozen=True)
class StartValues:
    """Every value in it has been checked against its variable's type and bounds. A change makes a new one."""

    description: Description
    by_variable: Values = field(default_factory=dict)
    by_name: dict[str, Any] = field(default_factory=dict)  # as the user wrote them, for another version of the file

    def of(self, variable: Variable) -> list[Any]:
        empty = "" if variable.kind == "String" else 0
        return self.by_variable.get(variable) or variable.start or [empty] * len(variable.elements)

    def updated(self, parameters: Mapping[str, Any]) -> StartValues:
        changed = self
        for name, value in parameters.items():
            with at_key("parameters", name):
                values = assigned(name, self.settable(name), value, changed.of)
            changed = replace(changed, by_variable=changed.by_variable | values)
        kept = {name: value for name, value in self.by_name.items() if name not in parameters}
        return replace(changed, by_name=kept | copy.deepcopy(dict(parameters)))

    def settable(self, name: str) -> list[Element]:
        """The elements that a name stands for. Raises InputError unless they can be set before a run."""
        description = self.description
        elements = description.by_name.get(name)
        if description.is_openmodelicas_own:  # which gives an output's start value a name of its own
            elements = description.by_name.get(OUTPUT_ALIAS + name, elements)
        elif description.is_ours:  # as such FMUs of ours once did
            elements = elements or description.by_name.get(name.removeprefix(OUTPUT_ALIAS))
        if not elements:
            variables = [x for x in description.variables if x.settable and x.causality != "local"]
            names = dict.fromkeys(split_element(variable.name).array for variable in variables)
            raise InputError(unknown(name, "parameter", sorted(names, key=lambda x: "." in x), description.model))
        if not all(variable.settable for variable, _ in elements):
            first = elements[0].variable
            reason = "it is calculated. Set the parameters that it follows."
            if first.variability == "constant" or first.causality == "structuralParameter":
                reason = "it was fixed at export. Give it as a parameter when the model is built."
            raise InputError(f"{name} cannot be set on the FMU of {description.model}: {reason}")
        return elements


def assigned(name: str, elements: Sequence[Element], value: Any, present: Callable[[Variable], list[Any]]) -> Values:
    """The whole variables, after `value` has been put into these elements. One number fills all of them."""
    changed: Values = {}
    for (variable, position), item in zip(elements, spread(name, value, len(elements))):
        if variable not in changed:
            changed[variable] = list(present(variable))
        changed[variable][position] = checked_value(variable, variable.elements[position], item)
    return changed


def spread(name: str, value: Any, count: int) -> list[Any]:
    """A value for each of `count` elements, from a list of that many or from a single value."""
    items = list(_flattened(value))
    if len(items) == count:
        return items
    if len(items) == 1 and (isinstance(value, str) or not hasattr(value, "__len__")):
        return items * count
    raise InputError(f"{name} has {_counted(count)}, but {_counted(len(items))} given.")


def _counted(number: int) -> str:
    return "1 value" if number == 1 else f"{number} values"


def _flattened(value: Any) -> Iterator[Any]:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        for item in value:
            yield from _flattened(item)
    else:
        yield value


def checked_value(variable: Variable, name: str, value: Any) -> Any:
    """The value of one element, with an enumeration's item as its number."""
    if variable.items:
        if isinstance(value, str):
            value = variable.items.get(value.rpartition(".")[2], value)
        if value not in variable.items.values():
            raise InputError(f"{name} is {value!r}, but must be one of {listing(variable.items)}.")
    if wanted := _unmet_demand(variable, value):
        raise InputError(f"{name} is {value!r}, but must be {wanted}.")
    if variable.kind not in ("Boolean", "String"):
        within(name, value, variable.min, variable.max, variable.unit)
    return value


def _unmet_demand(variable: Variable, value: Any) -> str | None:
    if variable.kind == "Boolean":
        return None if isinstance(value, bool) else "true or false"
    if variable.kind == "String":
        return None if isinstance(value, str) else "text"
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool) and not math.isnan(value)
    if variable.kind != "Real":
        return None if is_number and math.isfinite(value) and value % 1 == 0 else "a whole number"
    if variable.causality == "parameter":
        return None if is_number else "a finite number, or inf"
    return None if is_number and math.isfinite(value) else "a finite number"


def why_not_tunable(variable: Variable, description: Description) -> str | None:
    """The end of the sentence "... cannot change during a run, because", or None for a tunable parameter."""
    if variable.causality == "parameter" and variable.variability == "tunable":
        return None
    if variable.why_fixed:
        return variable.why_fixed
    if variable.variability == "constant" or variable.causality == "structuralParameter":
        return "it was fixed at export"
    if variable.causality == "parameter":
        return f"the FMU of {description.model} declares it fixed, not tunable"
    return "the model calculates it"
