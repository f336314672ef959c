"""Reads from omc's generated C which of its equations read and write which values, and when they run."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from pycosim.export.openmodelica.code import ModelCode
from pycosim.export.openmodelica.translation import PREFIX
from pycosim.support.names import split_element

# The files that hold equations, without those of the Jacobians and of the model's functions.
_EQUATION_FILE = re.compile(rf"{PREFIX}(_(0[2-9]|15|18)[a-z]+)?(_part\d+)?\.c")
_EQUATION_COMMENT = re.compile(r"^/\*\nequation index: (\d+)\n(.*?)^\*/", re.MULTILINE | re.DOTALL)
_PROTOTYPE = re.compile(r"^\w[\w *]*\([\w *,]*\);$", re.MULTILINE)
_FUNCTION_HEAD = re.compile(r"^\w[\w *]*?\b(\w+)\([\w *,]*\)\s*\{", re.MULTILINE)
_FUNCTION_END = re.compile(r"^\} *$", re.MULTILINE)
_DEAD_BRANCH = re.compile(r"^( +)(?:else )?if\(0\)\n\1\{\n.*?^\1\}", re.MULTILINE | re.DOTALL)
_EQUATION_FUNCTION = re.compile(rf"{PREFIX}_eqFunction_(\d+)")
_LOOP_FUNCTION = re.compile(r"(?:residualFunc|residualFuncConstraints|setLinearMatrixA|setLinearVectorb)(\d+)")
_VALUE = re.compile(
    r"(?P<address>&\(*)?data->(?:localData\[\d\]|simulationInfo)->"
    r"(?P<type>real|integer|boolean|string)(?P<table>Vars|Parameter)(?:Pre)?"
    r"\[(?:data->simulationInfo->\w+Index\[(?P<mapped>\d+)\]|(?P<index>\d+))\]"
    r"(?: /\* (?P<name>.*?) (?P<kind>[A-Za-z_]+)(?:\([^/]*?\))? \*/)?(?P<assigned>\)* = )?"
)
_ANY_PARAMETER = re.compile(r"simulationInfo->(?:real|integer|boolean|string)Parameter\b")
_EXTERNAL_OBJECT = re.compile(r"extObjs\[(\d+)\](\)* = )?")
_ATTRIBUTE = re.compile(
    r"(real|integer|boolean|string)VarsData\[(\d+)\](?:/\*.*?\*/|[ )])*\.attribute(?:/\*.*?\*/| )*\.(start|nominal)"
)


class OmcLocation(NamedTuple):
    """A value in omc's DATA. A variable and its pre() count as one."""

    table: str  # Vars, Parameter, extObjs, start or nominal
    type: str
    position: int


@dataclass
class Computation:
    """One C function. That of an equation includes all that it calls, so an algebraic loop is one computation."""

    function: str
    reads: set[OmcLocation] = field(default_factory=set)
    writes: set[OmcLocation] = field(default_factory=set)
    calls_model_function: bool = False

    @property
    def is_equation(self) -> bool:
        return bool(_EQUATION_FUNCTION.fullmatch(self.function))


class Dataflow:
    """The functions of a model's code, with the names and kinds that its comments give the values.

    Where the code leaves it open whether a value is written, it counts as both read and written.
    """

    def __init__(self, code: ModelCode, never_written: set[OmcLocation]) -> None:
        self._never_written = never_written
        self._bodies: dict[str, str] = {}
        self.assigned_at_start: set[OmcLocation] = set()  # by `when initial()`, which is a dead branch during the run
        self._assignments: set[str] = set()  # the equations that write one scalar and nothing else
        for name, content in code.files.items():
            if _EQUATION_FILE.fullmatch(name):
                self._add_file(content.decode(errors="replace").replace("\r\n", "\n"))
        self._loop_functions: dict[str, list[str]] = defaultdict(list)
        for function in self._bodies:
            if match := _LOOP_FUNCTION.fullmatch(function):
                self._loop_functions[f"{PREFIX}_eqFunction_{match[1]}"].append(function)

        self.names: dict[OmcLocation, str] = {}
        self.kinds: dict[OmcLocation, str] = {}  # such as STATE, DUMMY_STATE, DISCRETE or PARAM
        self.is_understood = True  # every use of a parameter has a form that is known here
        self._arrays: dict[str, set[OmcLocation]] = defaultdict(set)
        for body in self._bodies.values():
            self._note_values(body)
        self._equations: dict[str, Computation] = {}

    def _add_file(self, text: str) -> None:
        for index, comment in _EQUATION_COMMENT.findall(text):
            if comment.startswith("type: SIMPLE_ASSIGN\n"):
                self._assignments.add(f"{PREFIX}_eqFunction_{index}")
        _, *pieces = _FUNCTION_HEAD.split(_PROTOTYPE.sub("", _EQUATION_COMMENT.sub("", text)))
        for function, rest in zip(pieces[::2], pieces[1::2]):
            end = max((match.end() for match in _FUNCTION_END.finditer(rest)), default=len(rest))
            for branch in _DEAD_BRANCH.finditer(rest[:end]):
                self.assigned_at_start |= {_location(x) for x in _VALUE.finditer(branch[0]) if x["assigned"]}
            self._bodies[function] = _DEAD_BRANCH.sub("", rest[:end])

    def _note_values(self, body: str) -> None:
        n_parameters = 0
        for match in _VALUE.finditer(body):
            location = _location(match)
            if location.table == "Parameter":
                n_parameters += 1
            if match["name"] and location not in self.names:
                self.note_name(location, match["name"])
                self.kinds[location] = match["kind"]
        if n_parameters != len(_ANY_PARAMETER.findall(body)):
            self.is_understood = False

    def note_name(self, location: OmcLocation, name: str) -> None:
        """An element that the code reaches only through its array's first one is named nowhere in it."""
        self.names.setdefault(location, name)
        array, subscript = split_element(name)
        if subscript:
            self._arrays[array].add(location)

    def body_of(self, callback: str) -> str:
        return self._bodies[f"{PREFIX}_{callback}"]

    def run_by(self, *callbacks: str) -> list[Computation]:
        """What these callbacks of omc's compute, in the order of the calls."""
        computations: dict[str, Computation] = {}

        def visit(function: str) -> None:
            if function in computations:
                return
            if _EQUATION_FUNCTION.fullmatch(function):
                computations[function] = self._equation(function)
                return
            computations[function] = self.computation_in(function, self._bodies[function])
            for callee in self._callees(function):
                visit(callee)

        for callback in callbacks:
            if f"{PREFIX}_{callback}" in self._bodies:
                visit(f"{PREFIX}_{callback}")
            else:
                self.is_understood = False
        return list(computations.values())

    def _callees(self, function: str) -> list[str]:
        words = re.findall(rf"\b(?:{PREFIX}_|function)\w+", self._bodies[function])
        if any(_EQUATION_FUNCTION.fullmatch(word) and word not in self._bodies for word in words):
            self.is_understood = False
        return [word for word in words if word in self._bodies] + self._loop_functions.get(function, [])

    def _equation(self, function: str) -> Computation:
        if function not in self._equations:
            members = [function]
            for member in members:  # also over those that this loop appends
                members += [callee for callee in dict.fromkeys(self._callees(member)) if callee not in members]
            text = "\n".join(self._bodies[member] for member in members)
            self._equations[function] = self.computation_in(function, text)
        return self._equations[function]

    def computation_in(self, function: str, text: str) -> Computation:
        """`text` is the function's body, or a part of it."""
        computation = Computation(function)
        computation.calls_model_function = bool(re.search(r"\bomc_(?!assert|terminate)\w+\(threadData", text))
        for match in _VALUE.finditer(text):
            locations = {_location(match)}
            if match["address"]:  # An array is passed as the address of its first element.
                locations |= self._arrays.get(split_element(match["name"] or "").array, set())
            if match["assigned"]:
                computation.writes |= locations
                continue
            computation.reads |= locations
            if match["address"] and function not in self._assignments:
                computation.writes |= locations - self._never_written
        for position, assigned in _EXTERNAL_OBJECT.findall(text):
            accessed = computation.writes if assigned else computation.reads
            accessed.add(OmcLocation("extObjs", "", int(position)))
        for type, position, attribute in _ATTRIBUTE.findall(text):
            computation.reads.add(OmcLocation(attribute, type, int(position)))
        return computation


def _location(match: re.Match[str]) -> OmcLocation:
    return OmcLocation(match["table"], match["type"], int(match["mapped"] or match["index"]))


class ReferenceTable:
    """Tells where the values of omc's value references lie. They count variables, then parameters, then aliases."""

    def __init__(self, code: ModelCode) -> None:
        self._locations: dict[str, list[OmcLocation]] = {}
        for type in ("Real", "Integer", "Boolean", "String"):
            name = type.lower()
            locations = [OmcLocation("Vars", name, at) for at in range(code.count(f"nVariables{type}Array"))]
            locations += [OmcLocation("Parameter", name, at) for at in range(code.count(f"nParameters{type}Array"))]
            table = re.search(rf"{name}AliasIndexes\[\d+\] = \{{([^}}]*)".encode(), code.files[f"{PREFIX}_FMU.c"])
            for word in re.findall(rb"-?\d+", table[1] if table else b""):
                target = int(word)
                locations.append(locations[target if target >= 0 else -target - 1])  # The latter is negated.
            self._locations[type] = locations
        self._locations["Enumeration"] = self._locations["Integer"]

    def location(self, type: str, reference: int) -> OmcLocation:
        return self._locations[type][reference]
