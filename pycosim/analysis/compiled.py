"""Compiles CasADi functions to machine code, which gives the same bits as CasADi's own evaluation."""

from __future__ import annotations

import ctypes
import functools
import logging
import re
from typing import NamedTuple

import casadi as ca
import numpy as np

from pycosim.support.errors import InputError
from pycosim.support.objects import cached_library

_MOST_INSTRUCTIONS = 40_000  # the compiler takes about a second for each 8,000
_CONSTANT = re.compile(r"(?m)^(\s*a\d+=)(-?[\d.]+(?:e[-+]\d+)?);$")
_OPTIONAL_ARGUMENT = re.compile(r"arg\[\d+\]\? (arg\[\d+\]\[\d+\]) : 0")
_OPTIONAL_RESULT = re.compile(r"if \(res\[\d+\]!=0\) ")
_PREAMBLE = """
#include <string.h>
#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT
#endif
#define EVALUATE(arguments, results, constants) casadi_f0(arguments, results, 0, (double *)(constants), 0)
"""


class MachineCode(NamedTuple):
    library: ctypes.CDLL
    constants: np.ndarray  # to be given to each call


def compiled(function: ca.Function, entry: str) -> MachineCode | None:
    """The function inside the C of `entry`, which calls it as EVALUATE(arguments, results, constants).

    The function's numbers are left out of the code, so one library in the cache serves all values of the
    parameters. There is none if the function is too large, or if there is no compiler.
    """
    if not function.is_a("SXFunction") or function.n_instructions() > _MOST_INSTRUCTIONS:
        return None
    generator = ca.CodeGenerator("function", {"with_export": False, "with_header": False})
    generator.add(function)
    code = generator.dump()
    if "casadi_f1" in code:  # it calls another, which needs the work array that the constants take
        return None
    constants: list[float] = []

    def as_data(assignment: re.Match[str]) -> str:
        constants.append(float(assignment[2]))
        return f"{assignment[1]}w[{len(constants) - 1}];"

    code = _OPTIONAL_RESULT.sub("", _OPTIONAL_ARGUMENT.sub(r"\1", _CONSTANT.sub(as_data, code)))
    code = re.sub(r"(?m)^casadi_real casadi_", "static inline casadi_real casadi_", code)
    library = _library_of(code + _PREAMBLE + entry)
    return None if library is None else MachineCode(library, np.array(constants, dtype=float))


@functools.lru_cache(maxsize=64)
def _library_of(source: str) -> ctypes.CDLL | None:
    try:
        return ctypes.CDLL(str(cached_library({"function.c": source.encode()}, "function.c", optimization="-O1")))
    except (InputError, OSError) as error:
        logging.getLogger("pycosim").debug("CasADi evaluates a function by itself: %s", error)
        return None
