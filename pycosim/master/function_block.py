"""A plain function as a block."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeGuard

import numpy as np

from pycosim.master.binding import TIME_NAMES
from pycosim.master.block import Block, BlockTraits
from pycosim.master.failures import Failure
from pycosim.support.errors import InputError, listing, unknown
from pycosim.support.values import copied

_DECLARATIONS = ("outputs", "sizes", "units", "period")  # what a function may have as attributes, as a Block does


class FunctionArguments(NamedTuple):
    """What a function's arguments stand for."""

    time: str | None
    inputs: tuple[str, ...]
    settings: dict[str, Any]
    by_position: tuple[str, ...]  # those that cannot be given by name


def is_function(thing: object) -> TypeGuard[Callable[..., Any]]:
    """Not all that can be called is meant as one: a python-control system would give its frequency response."""
    is_wrapper = callable(thing) and hasattr(thing, "__wrapped__") and not isinstance(thing, type | Block)
    return inspect.isroutine(thing) or isinstance(thing, functools.partial | np.ufunc) or is_wrapper


def as_block(function: Callable[..., Any], parameters: Mapping[str, Any] | None = None) -> Block:
    """Makes a block with no state, whose output is the function's value.

    An argument called `t` or `time` gets the time, in seconds. One with a default, or with a value in `parameters`, is
    a setting. The others are inputs. The output is `y`, unless the function is annotated to return a NamedTuple, whose
    fields then name the outputs. Like a `Block`, it may have the attributes `outputs`, `sizes`, `units` and `period`.

    Parameters
    ----------
    function
        It may be called more than once for an instant, so it must keep no state.
    parameters
        Values for some of its arguments, by name.

    Raises
    ------
    InputError
        If its arguments have no names, or a parameter is not among them.

    Examples
    --------
    >>> from pycosim.master.function_block import as_block
    >>> block = as_block(lambda level, area: area * level, {"area": 2})
    >>> block.inputs, block.output(0.0, 3.0)
    (('level',), 6.0)
    """
    return FunctionBlock(function, arguments_of(function, parameters or {}))


def arguments_of(function: Callable[..., Any], parameters: Mapping[str, Any]) -> FunctionArguments:
    label = _name_of(function)
    try:
        declared = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        declared = None
    if declared is None or isinstance(function, np.ufunc) or any(x.kind == x.VAR_POSITIONAL for x in declared):
        raise InputError(
            f"The inputs of a function are named after its arguments, but {label} does not name them all.\n"
            f"Wrap it, as in lambda u: {label}(u)."
        )
    named = [x for x in declared if x.kind != x.VAR_KEYWORD]
    bound = function.keywords if isinstance(function, functools.partial) else {}
    time = next((x.name for x in named if x.name in TIME_NAMES and x.name not in bound), None)
    others = [x for x in named if x.name != time]
    takes_any = len(named) < len(declared)
    for name in parameters:
        if name == time:
            raise InputError(f"The argument {name} of {label} gets the time. Rename it to make it a setting.", (name,))
        if not takes_any and name not in (x.name for x in others):
            raise InputError(unknown(name, "parameter", [x.name for x in others], label), (name,))
    settings = {x.name: x.default for x in others if x.default is not x.empty} | dict(parameters)
    return FunctionArguments(
        time=time,
        inputs=tuple(x.name for x in others if x.name not in settings),
        settings={name: copied(value) for name, value in settings.items()},
        by_position=tuple(x.name for x in named if x.kind == x.POSITIONAL_ONLY),
    )


class FunctionBlock(Block):
    """Calls a function with the time, its inputs and its settings.

    The settings are attributes, so that a simulation can set them and a saved state holds them. One with a name that
    blocks use themselves, such as `period`, keeps its first value.
    """

    def __init__(self, function: Callable[..., Any], arguments: FunctionArguments) -> None:
        self._function = function
        self._source = _source_of(function)
        self._time_name = arguments.time
        self._by_position = arguments.by_position
        self._settable = tuple(name for name in arguments.settings if name[0] != "_" and not hasattr(Block, name))
        self._fixed = {name: value for name, value in arguments.settings.items() if name not in self._settable}
        for name in self._settable:
            setattr(self, name, arguments.settings[name])
        self.inputs = arguments.inputs
        self.outputs = _returned_fields(function) or ("y",)
        for owner in (_unwrapped(function), function):
            vars(self).update({name: getattr(owner, name) for name in _DECLARATIONS if hasattr(owner, name)})
        if clashes := [name for name in self.inputs if name in tuple(self.outputs)]:
            raise InputError(
                f"{_name_of(function)} has both an input and an output called {listing(clashes)}.\n"
                'Rename the argument, or name the output, as in function.outputs = ("z",).'
            )

    if not TYPE_CHECKING:  # mypy would take any name for an attribute

        def __setattr__(self, name: str, value: Any) -> None:
            if not (name[0] == "_" or name in self._settable or hasattr(Block, name)):
                raise InputError(unknown(name, "setting", self._settable, _name_of(self._function)))
            object.__setattr__(self, name, value)

    def __traits__(self) -> BlockTraits:
        return BlockTraits(settings={"__source__": self._source})  # so that a saved state notices other code

    def output(self, t: float, /, *values: Any) -> Any:
        named = dict(zip(self.inputs, values), **self._fixed)
        for name in self._settable:
            named[name] = getattr(self, name)
        if self._time_name:
            named[self._time_name] = t
        positional = [named.pop(name) for name in self._by_position]
        result = self._function(*positional, **named)
        return result if type(result) is float else self._in_order_of_outputs(result)

    def _in_order_of_outputs(self, result: Any) -> Any:
        """Values that come with names go by those names."""
        if isinstance(result, tuple) and hasattr(result, "_asdict"):
            result = result._asdict()
        if not isinstance(result, Mapping):
            return result
        if result.keys() != set(self.outputs):
            raise Failure(
                f"{_name_of(self._function)} returned {listing(result)}, but its outputs are {listing(self.outputs)}. "
                f"Name them, as in function.outputs = {tuple(result)}."
            )
        values = tuple(result[name] for name in self.outputs)
        return values if len(values) > 1 else values[0]


def _unwrapped(function: Any) -> Any:
    return inspect.unwrap(function.func if isinstance(function, functools.partial) else function)


def _name_of(function: Any) -> str:
    return getattr(_unwrapped(function), "__name__", "the function")


def _source_of(function: Any) -> str:
    try:
        return inspect.getsource(_unwrapped(function))
    except (OSError, TypeError):  # It was typed at a prompt, or is not written in Python.
        return _name_of(function)


def _returned_fields(function: Any) -> tuple[str, ...]:
    returned = inspect.signature(function).return_annotation
    if isinstance(returned, str):  # as under `from __future__ import annotations`
        returned = getattr(_unwrapped(function), "__globals__", {}).get(returned)
    return tuple(getattr(returned, "_fields", ()))
