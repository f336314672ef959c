"""Runs a block's laws on CasADi symbols, and from then on in the compiled form that this gives."""

from __future__ import annotations

import copy
import ctypes
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from pycosim.analysis.compiled import compiled
from pycosim.analysis.numeric import Numeric
from pycosim.analysis.prediction import Method, Predictor
from pycosim.fmi.instance import address_of
from pycosim.master.laws import LAW_HOLDS, LAW_NEEDS_PYTHON, LAW_TRY_NEXT, LawArrays, LawChain, LiveMatrices

_ENTRY = """
EXPORT int law(const double *arguments, double *memory, double *results, const double *constants) {
    double next[%(memory_size)d], verdict;
    const double *inputs[] = {arguments, memory};
    double *outputs[] = {results, next, &verdict};
    EVALUATE(inputs, outputs, constants);
    if (verdict == %(holds)d) memcpy(memory, next, sizeof next);
    return (int)verdict;
}
"""


@dataclass(frozen=True)
class VectorLayout:
    """Where the values of some attributes lie in one vector. A matrix lies column by column."""

    examples: dict[str, Any]

    @classmethod
    def of(cls, owner: object, names: Sequence[str]) -> VectorLayout:
        return cls({name: getattr(owner, name) for name in names})

    @property
    def size(self) -> int:
        return sum(np.size(leaf) for leaf in _leaves(self.examples.values()))

    @functools.cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: np.shape(value) for name, value in self.examples.items() if not isinstance(value, tuple)}

    def packed(self, values: Mapping[str, Any]) -> np.ndarray:
        leaves = _leaves(values[name] for name in self.examples)
        return np.concatenate([np.zeros(0), *(np.ravel(leaf, order="F") for leaf in leaves)])

    def packed_symbols(self, values: Mapping[str, Any]) -> ca.SX:
        return ca.vertcat(*(ca.vec(ca.densify(ca.SX(x))) for x in _leaves(values[name] for name in self.examples)))

    def unpacked(self, vector: Any) -> dict[str, Any]:
        """From an array, of which the values are then views, or from symbols."""
        position = 0

        def take(example: Any) -> Any:
            nonlocal position
            if isinstance(example, tuple):
                return type(example)(*map(take, example))
            shape = np.shape(example)
            part = vector[position : position + math.prod(shape)]
            position += math.prod(shape)
            if isinstance(vector, ca.SX):
                return ca.reshape(part, *(*shape, 1, 1)[:2])
            return part.reshape(shape, order="F") if shape else float(part[0])

        return {name: take(example) for name, example in self.examples.items()}


def _leaves(values: Any) -> Iterator[Any]:
    for value in values:
        if isinstance(value, tuple):
            yield from _leaves(value)
        else:
            yield value


class _TracedPredictor:
    """Stands in for a block's Predictor. It takes one method, and notes whether the Predictor would have."""

    def __init__(self, predictor: Predictor, method: Method) -> None:
        self._predictor = predictor
        self._method = method
        self.step = predictor.step
        self.verdict: Any = LAW_HOLDS

    def predict(self, x: Any, u: Any, theta: Any, t: Any, dt: Any) -> tuple[Any, Method]:
        x_next, _, errors, _ = self._predictor.trial(self._method)(x, u, theta, t, dt)
        state_error, jacobian_error = ca.vertsplit(errors)
        by_jacobian = ca.if_else(jacobian_error <= 1, LAW_HOLDS, LAW_NEEDS_PYTHON)
        self.verdict = ca.if_else(state_error <= 1, by_jacobian, LAW_TRY_NEXT)
        return x_next, self._method


class _Law:
    """One traced law on the block's arrays. Calling it returns its verdict, and changes the memory if that holds."""

    def __init__(self, function: ca.Function, arrays: LawArrays) -> None:
        self._arrays = (arrays.arguments, arrays.memory[:-1], arrays.results)
        self.code = compiled(function, _ENTRY % {"memory_size": len(arrays.memory) - 1, "holds": LAW_HOLDS})
        self._numeric = Numeric(function)
        if self.code:
            self._pointers = [ctypes.c_void_p(array.ctypes.data) for array in (*self._arrays, self.code.constants)]

    def __call__(self) -> int:
        if self.code:
            return self.code.library.law(*self._pointers)
        arguments, memory, results = self._arrays
        new_results, new_memory, (verdict,) = self._numeric(arguments, memory)
        results[: len(new_results)] = new_results
        if verdict == LAW_HOLDS:
            memory[:] = new_memory
        return int(verdict)


class TracedLaws:
    """Owns the arrays of one block's laws, and the laws, each of which is traced when it is first needed.

    An update has a law for each of the Predictor's usual methods. They are tried in the same order at each instant, so
    the result does not depend on which have been traced so far. Users never get a view of these arrays.
    """

    def __init__(self, block: Any, memory_layout: VectorLayout, given_layout: VectorLayout) -> None:
        self.memory_layout = memory_layout
        self._given_layout = given_layout
        self._live_names = block.__results__
        self._owner = id(block)
        self._n_inputs = sum(block.sizes.get(port, 1) for port in block.inputs)
        self._arrays = LawArrays(
            arguments=np.zeros(1 + self._n_inputs + given_layout.size),  # the time, the inputs, what is given
            memory=np.zeros(memory_layout.size + 1),
            results=np.zeros(sum(block.sizes.get(port, 1) for port in block.outputs)),
        )
        self._forget_laws()

    @property
    def _given(self) -> np.ndarray:
        return self._arrays.arguments[1 + self._n_inputs :]

    def _forget_laws(self) -> None:
        places = self._given_layout.unpacked(self._given)
        self._matrices = LiveMatrices([places[name] for name in self._live_names])
        self._laws: dict[str, list[_Law]] = {"output": [], "update": []}
        self._chains = {name: LawChain(self._arrays, self._matrices) for name in self._laws}

    def __getstate__(self) -> dict[str, Any]:
        """Machine code and addresses cannot be copied, so a copy traces anew."""
        return {name: value for name, value in vars(self).items() if name not in ("_laws", "_chains", "_matrices")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._forget_laws()

    def belongs_to(self, block: object) -> bool:
        """A shallow copy of a block must not work in the same arrays."""
        return id(block) == self._owner

    def fits(self, block: Any) -> bool:
        """Whether the block's public matrices have the shapes that the laws were traced with."""
        shapes = self._given_layout.shapes
        return all(np.shape(getattr(block, name)) == shapes[name] for name in self._live_names)

    def begin(self, block: Any) -> np.ndarray:
        """Takes the block's attributes after its reset. Returns the array that is its memory from now on."""
        self._arrays.memory[:] = [*self.memory_layout.packed(vars(block)), 0]
        self._given[:] = self._given_layout.packed(vars(block))
        self.follow_matrices(block)
        return self._arrays.memory

    def follow_matrices(self, block: Any) -> None:
        self._matrices.point_at([getattr(block, name) for name in self._live_names])

    def chain(self, block: Any, name: str) -> LawChain | None:
        self._law(block, name, 0)
        return self._chains[name] or None

    def apply(self, block: Any, name: str, t: float, values: np.ndarray) -> np.ndarray:
        """Does the block's "output" or "update", and returns the outputs."""
        arguments = self._arrays.arguments
        if self.fits(block):
            arguments[0] = t
            arguments[1 : 1 + len(values)] = values
            if self._live_names:
                self._given[:] = self._given_layout.packed(vars(block))
            for number in range(len(_methods_of(block))):
                verdict = self._law(block, name, number)()
                if verdict == LAW_HOLDS:
                    return self._arrays.results.copy()
                if verdict == LAW_NEEDS_PYTHON:
                    break
        twin = _twin(block, self.memory_layout.unpacked(self._arrays.memory.copy()))
        results = _law_of(twin, name)(t, values)
        self._arrays.memory[:-1] = self.memory_layout.packed(vars(twin))
        return results

    def _law(self, block: Any, name: str, number: int) -> _Law:
        laws = self._laws[name]
        if number == len(laws):
            laws.append(_Law(self._traced(block, name, _methods_of(block)[number]), self._arrays))
            code = laws[-1].code
            if code and len(self._chains[name]) == number:
                self._chains[name].append(address_of(code.library.law), code.constants)
        return laws[number]

    def _traced(self, block: Any, name: str, method: Method | None) -> ca.Function:
        arguments = ca.SX.sym("arguments", len(self._arrays.arguments))
        memory = ca.SX.sym("memory", self.memory_layout.size)
        given = self._given_layout.unpacked(arguments[1 + self._n_inputs :])
        conditions: list[Any] = []

        def require(condition: Any) -> bool:
            conditions.append(condition)
            return True

        predictor = method and _TracedPredictor(vars(block)["_predictor"], method)
        twin = _twin(
            block, {**self.memory_layout.unpacked(memory), **given, "_require": require, "_predictor": predictor}
        )
        ports = block.inputs if name == "update" else block.feedthrough
        n_values = sum(block.sizes.get(port, 1) for port in ports)
        results = _law_of(twin, name)(arguments[0], arguments[1 : 1 + n_values])
        verdict = predictor.verdict if predictor else LAW_HOLDS
        for condition in conditions:
            verdict = ca.if_else(condition, verdict, LAW_NEEDS_PYTHON)
        results = ca.SX(0, 1) if results is None else results
        outputs = [results, self.memory_layout.packed_symbols(vars(twin)), ca.SX(verdict)]
        return ca.Function(name, [arguments, memory], [ca.densify(output) for output in outputs], {"cse": True})


def _methods_of(block: Any) -> Sequence[Method | None]:
    predictor = vars(block).get("_predictor")
    return predictor.usual_methods if predictor else [None]


def _twin(block: Any, attributes: Mapping[str, Any]) -> Any:
    twin = copy.copy(block)
    vars(twin).update(attributes, _law_memory=None)
    return twin


def _law_of(block: Any, name: str) -> Callable[[Any, Any], Any]:
    return getattr(block, f"_{name}_law")
