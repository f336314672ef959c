"""The base of the blocks whose mathematics runs as machine code."""

from __future__ import annotations

from typing import Any

import numpy as np

from pycosim.blocks.model_based import BuiltInModelBased
from pycosim.blocks.ports import ModelPorts
from pycosim.blocks.tracing import TracedLaws, VectorLayout
from pycosim.master.laws import LawChain
from pycosim.support.errors import InputError

_MOST_TRACED_STATES = 12  # beyond that, NumPy's matrix products are about as fast, and the code is slow to compile


class Traceable(BuiltInModelBased):
    """A built-in block whose `output` and `update` can run as machine code.

    A subclass writes its two laws, `_output_law` and `_update_law`, once, with the operations of `analysis.algebra`.
    The same source then serves in two forms, and `reset` chooses between them:

    - In the NumPy form the laws are called with arrays, and the block's state is in ordinary attributes.
    - In the traced form, which is for small plants, they are called once with CasADi symbols, and the expressions that
      this gives are compiled. At an instant for which those do not hold, the NumPy form stands in.

    To trace a law, the class must know which attributes are its variables. Each of these holds a number, an array or a
    named tuple of such, in the shape that `_reset_law` gives it. Any other attribute is a constant of the code.

    - `__memory__` names those that the laws change. In the traced form they are packed into the one array
      `_law_memory`, and the attributes are deleted. Code outside the laws uses `_remembered` and `_remember` for them.
    - `__given__` names those that the laws only read, and that may differ between runs. Those that are also in
      `__results__` are matrices that users may edit at any time, so they are read anew for each call.

    A user may edit an array of the memory in place, such as a filter's covariance. In the traced form the user gets a
    copy of it, which is kept in `_user_copies` and written back before each law, until a law replaces that array.
    """

    __memory__: tuple[str, ...] = ()
    __given__: tuple[str, ...] = ("_period",)

    _traced_laws: TracedLaws | None = None  # kept from one run to the next
    _law_memory: np.ndarray | None = None  # None in the NumPy form

    def _declare_ports(self, ports: ModelPorts) -> None:
        """Also drops the traced laws, because the constructor that calls this runs again for a changed setting."""
        super()._declare_ports(ports)
        vars(self).pop("_traced_laws", None)
        vars(self).pop("_law_memory", None)

    def _reset_law(self) -> None:
        """Gives each attribute of the memory its first value."""
        raise NotImplementedError

    def _output_law(self, t: Any, values: Any) -> Any:
        """Takes the inputs as one vector, and returns the outputs as one. It changes nothing that it reads."""
        raise NotImplementedError

    def _update_law(self, t: Any, values: Any) -> None:
        """Takes all inputs as one vector, and moves the memory on to the next instant."""
        raise NotImplementedError

    def _require(self, condition: Any) -> bool:
        """Lets a law branch on a condition that nearly always holds.

        Tracing replaces this method by one that notes the condition and returns True. The compiled law tests the
        condition, and leaves an instant at which it fails to the NumPy form.
        """
        return bool(condition)

    def _can_be_traced(self) -> bool:
        plant = self._plant.internal
        has_matrices = all(np.ndim(getattr(self, name)) == 2 for name in self.__results__)
        return has_matrices and plant.is_scalar_code and len(plant.states) <= _MOST_TRACED_STATES

    def reset(self, period: float, rng: np.random.Generator) -> None:
        self._period = period
        self._law_memory = None
        self._user_copies: dict[str, np.ndarray] = {}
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
        return self._as_outputs(self._apply_law("output", t, self._flatten(ports)))

    def update(self, t: float, *ports: Any) -> None:
        self._apply_law("update", t, self._flatten(ports))

    def _apply_law(self, method: str, t: float, values: np.ndarray) -> Any:
        """Runs the law of "output" or "update" in the form that `reset` has chosen."""
        laws = self._traced_laws
        if laws is None or self._law_memory is None:
            return self._output_law(t, values) if method == "output" else self._update_law(t, values)
        if not self._user_copies:
            return laws.apply(self, method, t, values)
        views = laws.memory_layout.unpacked(self._law_memory)
        for name, array in self._user_copies.items():
            views[name][...] = array
        results = laws.apply(self, method, t, values)
        # As in the NumPy form, editing an array has no more effect once the law has replaced it.
        current = {name: array for name, array in self._user_copies.items() if np.array_equal(array, views[name])}
        self._set_user_copies(current)
        return results

    def __law__(self, method: str) -> LawChain | None:
        """The method's machine code, for the native executor. It is None if the method has been overridden."""
        is_own = getattr(getattr(self, method), "__func__", None) is getattr(Traceable, method)
        if not is_own or self._traced_laws is None or self._law_memory is None:
            return None
        return self._traced_laws.chain(self, method)

    def _remembered(self, name: str) -> Any:
        """The present value of an attribute of the memory. An edit of an array counts, as in the NumPy form."""
        if self._traced_laws is None or self._law_memory is None:
            return getattr(self, name)
        if name in self._user_copies:
            return self._user_copies[name]
        value = self._traced_laws.memory_layout.unpacked(self._law_memory.copy())[name]
        if isinstance(value, np.ndarray):
            self._set_user_copies({**self._user_copies, name: value})
        return value

    def _remember(self, name: str, value: Any) -> None:
        """Replaces an array of the memory from outside the laws."""
        if self._traced_laws is None or self._law_memory is None:
            setattr(self, name, value)
            return
        shape = self._traced_laws.memory_layout.shapes[name]
        if np.shape(value) != shape:
            raise InputError(f"{type(self).__name__}.{name.lstrip('_')} must keep its shape, {shape}.")
        self._set_user_copies({**self._user_copies, name: np.asarray(value, dtype=float)})

    def _set_user_copies(self, arrays: dict[str, np.ndarray]) -> None:
        assert self._law_memory is not None
        self._user_copies = arrays
        # While this last element is not zero, the native executor calls Python, which writes the copies back.
        self._law_memory[-1] = len(arrays)

    def __setattr__(self, name: str, value: Any) -> None:
        """The native executor reads a public matrix by its address, so it must be told of a new one."""
        super().__setattr__(name, value)
        if name in self.__results__ and self._traced_laws and self._traced_laws.belongs_to(self):
            self._traced_laws.follow_matrices(self)

    def __state_names__(self) -> list[str]:
        """The traced laws are code, and no part of a saved state."""
        return [name for name in super().__state_names__() if name != "_traced_laws"]
