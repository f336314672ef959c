"""Matches the arguments of a block's methods to what the master gives them."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from pycosim.master.block import Block, feedthrough_of
from pycosim.support.errors import InputError

TIME_NAMES = ("t", "time")
_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


class _Order(NamedTuple):
    """For each argument of the method, the number of the value that it takes."""

    positional: tuple[int, ...]
    named: tuple[tuple[str, int], ...]
    warning: str


class _Mismatch(Exception):
    """The method cannot take what it would be given. The text, if there is one, says more."""


class BoundBlock:
    """A block's methods as `reset(period, rng)`, `output(t, *feedthrough)` and `update(t, *inputs)`.

    An argument with the name of an input gets that input. The others get what is left, in order.
    A method that the block does not define is None.
    """

    def __init__(self, block: Block) -> None:
        self.block = block
        self.warnings: list[str] = []
        self.feedthrough = feedthrough_of(block)
        self.output = _bound(block, "output", ("t", *self.feedthrough), self.warnings)
        self.update = (
            _bound(block, "update", ("t", *block.inputs), self.warnings) if _defines(block, "update") else None
        )
        self.reset = _bound(block, "reset", ("period", "rng"), self.warnings) if _defines(block, "reset") else None


def _defines(block: Block, name: str) -> bool:
    return getattr(getattr(block, name), "__func__", None) is not getattr(Block, name)


def _bound(block: Block, name: str, given: tuple[str, ...], warnings: list[str]) -> Callable[..., Any]:
    method = getattr(block, name)
    withheld = tuple(port for port in block.inputs if port not in given[1:]) if name == "output" else ()
    try:
        if inspect.ismethod(method):
            order = _order_for_function(method.__func__, given, withheld)
        else:
            order = _order_for(list(inspect.signature(method).parameters.values()), given, withheld)
    except _Mismatch as error:
        raise InputError(f"{type(block).__name__}.{name} must take ({', '.join(['self', *given])}).{error}") from None
    except ValueError:
        return method  # written in C++, with no signature to read
    if order.warning:
        warnings.append(f"{name}() {order.warning}")
    if order.positional == tuple(range(len(given))):
        return method

    def reordered(*values: Any) -> Any:
        return method(*[values[i] for i in order.positional], **{key: values[i] for key, i in order.named})

    return reordered


@functools.lru_cache(maxsize=512)
def _order_for_function(function: Callable[..., Any], given: tuple[str, ...], withheld: tuple[str, ...]) -> _Order:
    arguments = list(inspect.signature(function).parameters.values())
    has_self = bool(arguments) and arguments[0].kind in _POSITIONAL
    return _order_for(arguments[1:] if has_self else arguments, given, withheld)


def _order_for(arguments: Sequence[inspect.Parameter], given: Sequence[str], withheld: Sequence[str]) -> _Order:
    plain = [x for x in arguments if x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD)]
    taken = _matched_by_name([x.name for x in plain], given)
    left = [number for number in range(len(given)) if number not in taken.values()]
    for argument in plain:
        if argument.name in taken:
            continue
        is_required = argument.default is argument.empty
        is_fed = bool(left) and (argument.kind in _POSITIONAL or argument.name in TIME_NAMES)
        if argument.name in withheld and (is_fed or is_required):
            raise _Mismatch(f' It asks for {argument.name}, which is not in its feedthrough. Add "{argument.name}".')
        if is_fed:
            taken[argument.name] = left.pop(0)
        elif is_required:
            raise _Mismatch
    if left and not any(x.kind == x.VAR_POSITIONAL for x in arguments):
        raise _Mismatch
    positional: list[int] = []
    named: list[tuple[str, int]] = []
    for position, argument in enumerate(plain):
        if argument.name in taken and argument.kind in _POSITIONAL and position == len(positional):
            positional.append(taken[argument.name])
        elif argument.name in taken:
            named.append((argument.name, taken[argument.name]))
    return _Order((*positional, *left), tuple(named), _warning_for(taken, given))


def _matched_by_name(names: Sequence[str], given: Sequence[str]) -> dict[str, int]:
    if given[0] != "t":
        return {name: given.index(name) for name in names if name in given}
    taken = {name: given.index(name, 1) for name in names if name in given[1:]}
    # An input may be called t too. The first argument is then still the time, unless another one says that it is.
    if names and names[0] in TIME_NAMES and not any(x in TIME_NAMES and x not in taken for x in names[1:]):
        taken[names[0]] = 0
    return taken


def _warning_for(taken: dict[str, int], given: Sequence[str]) -> str:
    for name in TIME_NAMES if given[0] == "t" else ():
        if taken.get(name) and given[taken[name]].casefold() != name:
            return f"gets the input {given[taken[name]]} as {name}, by its position. The time comes first."
    return ""
