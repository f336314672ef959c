"""The base of the blocks whose mathematics runs as machine code."""

from __future__ import annotations

from typing import Any

import numpy as np

from pycosim.blocks.model_based import ModelBased
from pycosim.blocks.tracing import TracedLaws, VectorLayout
from pycosim.master.laws import LawChain
from pycosim.support.errors import InputError

_MOST_TRACED_STATES = 12  # beyond that, NumPy's matrix products are about as fast, and the code is slow to compile


class Traceable(ModelBased):
    """A subclass writes `_output_law` and `_update_law` once, with the operations of `analysis.algebra`.

    For a small plant they are traced with CasADi symbols and compiled. Otherwise they run on NumPy arrays, as they
    also do at an instant for which the traced form does not hold.

    `__memory__` names the attributes that the laws change, and `__given__` those that they read and that may differ
    between runs. Each holds a number, an array or a named tuple of such, of the shape that `_reset_law` gives it.
    While the laws are traced, the memory is in one array, and the attributes themselves are gone. An array that a
    user asks for is a copy, which is kept in `_lent` and written back before each law. The public matrices among those
    given, `__results__`, stay ordinary attributes, and are read anew for each law.
    """

    __memory__: tuple[str, ...] = ()
    __given__: tuple[str, ...] = ("_period",)

    _traced_laws: TracedLaws | None = None
    _law_memory: np.ndarray | None = None

    def _declare_ports(self, *arguments: Any, **named: Any) -> None:
        """Each constructor calls this, also when it runs again for a changed setting, which outdates the laws."""
        super()._declare_ports(*arguments, **named)
        vars(self).pop("_traced_laws", None)
        vars(self).pop("_law_memory", None)

    def _reset_law(self) -> None:
        raise NotImplementedError

    def _output_law(self, t: Any, values: Any) -> Any:
        """Takes the inputs as one vector, and returns the outputs as one. It changes nothing that it reads."""
        raise NotImplementedError

    def _update_law(self, t: Any, values: Any) -> None:
        raise NotImplementedError

    def _require(self, condition: Any) -> bool:
        """Whether the usual case holds. A traced law takes that for granted, and gives way to NumPy where it fails."""
        return bool(condition)

    def _can_be_traced(self) -> bool:
        plant = self._plant.internal
        has_matrices = all(np.ndim(getattr(self, name)) == 2 for name in self.__results__)
        return has_matrices and plant.is_scalar_code and len(plant.states) <= _MOST_TRACED_STATES

    def reset(self, period: float, rng: np.random.Generator) -> None:
        self._period = period
        self._law_memory = None
        self._lent: dict[str, np.ndarray] = {}
        self._reset_law()
        if not self._can_be_traced():
            return
        laws = self._traced_laws
        if laws is None or not laws.belongs_to(self) or not laws.fits(self):
            laws = TracedLaws(self, VectorLayout.of(self, self.__memory__), VectorLayout.of(self, self.__given__))
            self._traced_laws = laws
        self._law_memory = laws.begin(self)
        for name in self.__memory__:
            delattr(self, name)

    def output(self, t: float, *ports: Any) -> Any:
        return self._as_outputs(self._apply("output", t, self._flatten(ports)))

    def update(self, t: float, *ports: Any) -> None:
        self._apply("update", t, self._flatten(ports))

    def _apply(self, method: str, t: float, values: np.ndarray) -> Any:
        laws = self._traced_laws
        if laws is None or self._law_memory is None:
            return self._output_law(t, values) if method == "output" else self._update_law(t, values)
        if not self._lent:
            return laws.apply(self, method, t, values)
        views = laws.memory_layout.unpacked(self._law_memory)
        for name, array in self._lent.items():
            views[name][...] = array
        results = laws.apply(self, method, t, values)
        # An array that the law has replaced is the user's alone from now on.
        self._lend({name: array for name, array in self._lent.items() if np.array_equal(array, views[name])})
        return results

    def __law__(self, method: str) -> LawChain | None:
        """For the native executor, unless a subclass or the user has put another method in this one's place."""
        is_own = getattr(getattr(self, method), "__func__", None) is getattr(Traceable, method)
        if not is_own or self._traced_laws is None or self._law_memory is None:
            return None
        return self._traced_laws.chain(self, method)

    def _remembered(self, name: str) -> Any:
        """The present value of an attribute of the memory. An edit of an array counts, as in the NumPy form."""
        if self._traced_laws is None or self._law_memory is None:
            return getattr(self, name)
        if name in self._lent:
            return self._lent[name]
        value = self._traced_laws.memory_layout.unpacked(self._law_memory.copy())[name]
        if isinstance(value, np.ndarray):
            self._lend({**self._lent, name: value})
        return value

    def _remember(self, name: str, value: Any) -> None:
        """Replaces an array of the memory from outside the laws."""
        if self._traced_laws is None or self._law_memory is None:
            setattr(self, name, value)
            return
        shape = self._traced_laws.memory_layout.shapes[name]
        if np.shape(value) != shape:
            raise InputError(f"{type(self).__name__}.{name.lstrip('_')} must keep its shape, {shape}.")
        self._lend({**self._lent, name: np.asarray(value, dtype=float)})

    def _lend(self, arrays: dict[str, np.ndarray]) -> None:
        assert self._law_memory is not None
        self._lent = arrays
        self._law_memory[-1] = len(arrays)  # which makes the native executor call `_apply`

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name in self.__results__ and self._traced_laws and self._traced_laws.belongs_to(self):
            self._traced_laws.follow_matrices(self)

    def __state_names__(self) -> list[str]:
        return [name for name in super().__state_names__() if name != "_traced_laws"]
