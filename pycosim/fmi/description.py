"""What a model description says, in the same terms for FMI 2 and 3."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from pycosim.support.errors import InputError
from pycosim.support.names import element_names, split_element
from pycosim.support.units import BASES, NamedUnit, Unit, as_declared

MOST_VALUES = 5_000_000  # scalars, array elements and event indicators together
_LARGEST_BOUND = 1e308
_KINDS = {"Real": "Real", "Float64": "Real", "Float32": "Real"} | {
    name: name for name in ("Boolean", "String", "Enumeration", "Binary", "Clock")
}


@dataclass(eq=False)
class Variable:
    """A scalar, or an FMI 3 array, which is always read and written whole."""

    name: str
    reference: int
    storage: str  # the type as the FMI functions' names spell it
    kind: str  # Real, Integer, Boolean, Enumeration or String
    causality: str
    variability: str
    size: tuple[int, ...]
    start: list[Any] | None
    settable: bool
    unit: str
    min: float
    max: float
    description: str
    items: dict[str, int]
    is_difference: bool = False  # FMI's relativeQuantity
    depends_on: list[Variable] | None = None  # of an output; None if the FMU does not say
    starts_from: list[Variable] | None = None  # likewise, during initialisation
    # Our own FMUs say these in annotations.
    why_fixed: str = ""  # of a parameter that is not tunable; it completes "... cannot change during a run, because"
    only_starts: bool = False  # of such a parameter: nothing but start values follows it
    follows_parameters: bool = True  # False if it cannot jump when a tunable parameter does

    @functools.cached_property
    def elements(self) -> list[str]:
        return element_names(self.name, self.size)


class Element(NamedTuple):
    """One scalar of a variable."""

    variable: Variable
    position: int

    @property
    def name(self) -> str:
        return self.variable.elements[self.position]


@dataclass
class Experiment:
    """An FMU's default experiment. Each setting is None if the FMU does not give it."""

    start: float | None = None
    stop: float | None = None
    step: float | None = None


@dataclass
class Capabilities:
    """What an FMU's Co-Simulation side or its Model Exchange side can do."""

    identifier: str
    saves_state: bool
    serializes_state: bool
    once_per_process: bool
    directional_derivatives: bool
    variable_step: bool
    input_derivatives: bool


@dataclass
class Description:
    """What one FMU's modelDescription.xml says. It owns the variables, to which its other lists refer."""

    fmi: int
    model: str
    summary: str
    token: str
    tool: str
    co_simulation: Capabilities | None
    exchange: Capabilities | None
    variables: list[Variable]
    states: list[Variable]
    rates: list[Variable]  # of the states, in their order
    n_states: int
    n_indicators: int
    units: dict[str, Unit]
    tolerance: float | None  # of its default experiment
    experiment: Experiment
    log_categories: list[str]
    source_files: list[str]
    source_flags: list[str]

    @functools.cached_property
    def by_name(self) -> dict[str, list[Element]]:
        """The scalars that a name stands for: "h" is all of "h[1]", "h[2]", ... in both FMI versions."""
        found: dict[str, list[Element]] = {}
        for variable in self.variables:
            for position, name in enumerate(variable.elements):
                found[name] = [Element(variable, position)]
                array, subscript = split_element(name)
                if subscript:
                    found.setdefault(array, []).append(Element(variable, position))
        return found

    @property
    def is_ours(self) -> bool:
        return "pycosim" in self.tool

    @property
    def is_openmodelicas_own(self) -> bool:
        """Whether omc alone exported it, and so with its FMI functions rather than ours."""
        return "OpenModelica" in self.tool and not self.is_ours

    @property
    def can_undo_events(self) -> bool:
        """FMI leaves open whether a saved state holds the mode, so only our own FMUs are trusted with this."""
        return self.is_ours and self.exchange is not None and self.exchange.saves_state

    @property
    def state_names(self) -> list[str]:
        names = [name for state in self.states for name in state.elements]
        return names if len(names) == self.n_states else element_names("x", [self.n_states])

    def having(self, causality: str) -> list[Variable]:
        return [variable for variable in self.variables if variable.causality == causality]

    @functools.cached_property
    def has_feedthrough(self) -> bool:
        outputs = self.having("output")
        return any(x.depends_on is None or any(other.causality == "input" for other in x.depends_on) for x in outputs)

    def shows_at_start(self, variable: Variable) -> bool:
        """Whether a local variable may be read in initialisation mode."""
        return self.fmi == 3 or self.is_ours or variable in self.states or variable in self.rates

    def unit_of(self, variable: Variable) -> NamedUnit:
        name = variable.unit
        unit = NamedUnit(name, as_declared(name, self.units.get(name)) if name else None)
        return unit.as_difference() if variable.is_difference else unit


def describe(path: Path, content: bytes) -> Description:
    """Reads the description of the FMU at `path`. `content` is the FMU's modelDescription.xml."""
    import fmpy

    try:
        description = _convert(fmpy.read_model_description(str(path), validate=False), path)
        if b"relativeQuantity" in content:
            _mark_differences(description, content)
        if b"<Tuning " in content:
            _read_tuning(description, content)
        return description
    except InputError:
        raise
    except Exception as error:  # FMPy raises whatever a broken document leads to
        raise InputError(
            f"{path}: its modelDescription.xml is broken ({type(error).__name__}: {error}). Export it again."
        ) from None


def _mark_differences(description: Description, content: bytes) -> None:
    """FMPy reads relativeQuantity on a type, but misses it on a variable."""
    from lxml import etree

    written = {
        (element if description.fmi == 3 else element.getparent()).get("name"): element.get("relativeQuantity")
        for element in etree.fromstring(content).iterfind("ModelVariables//*[@relativeQuantity]")
    }
    for variable in description.variables:
        if variable.name in written:
            variable.is_difference = written[variable.name] in ("true", "1")


def _read_tuning(description: Description, content: bytes) -> None:
    """Reads what our own FMUs say of tunable parameters, in annotations on their variables."""
    from lxml import etree

    annotation = "Tool[@name='pycosim']" if description.fmi == 2 else "Annotation[@type='pycosim.tuning']"
    by_name = {variable.name: variable for variable in description.variables}
    for element in etree.fromstring(content).iterfind("ModelVariables/*"):
        tuning = element.find(f"Annotations/{annotation}/Tuning")
        variable = by_name.get(element.get("name"))
        if tuning is not None and variable is not None:
            variable.why_fixed = tuning.get("whyFixed", "")
            variable.only_starts = tuning.get("onlyStarts") == "true"
            variable.follows_parameters = tuning.get("followsParameters") != "false"


def _convert(raw: Any, path: Path) -> Description:
    fmi = int(raw.fmiVersion[0])
    count = sum(math.prod(x.shape or ()) for x in raw.modelVariables) + (raw.numberOfEventIndicators or 0)
    if count > MOST_VALUES:
        raise InputError(f"{path}: declares {count:,} values; the limit is {MOST_VALUES:,}.")
    if not (raw.coSimulation or raw.modelExchange):
        raise InputError(f"{path}: offers neither Co-Simulation nor Model Exchange.")
    variables = {id(x): _variable(x, fmi) for x in raw.modelVariables}
    for unknown in raw.outputs:
        if unknown.dependencies is not None:
            variables[id(unknown.variable)].depends_on = [variables[id(x)] for x in unknown.dependencies]
    # OpenModelica's FMUs take their first sample during initialisation, but do not list what it reads.
    initial_unknowns = [] if "OpenModelica" in (raw.generationTool or "") else raw.initialUnknowns
    for unknown in initial_unknowns:
        if unknown.dependencies is not None:
            variables[id(unknown.variable)].starts_from = [variables[id(x)] for x in unknown.dependencies]
    tolerance = float(raw.defaultExperiment.tolerance or 0) if raw.defaultExperiment else 0
    file_sets = [files for build in raw.buildConfigurations[:1] for files in build.sourceFileSets]
    return Description(
        fmi=fmi,
        model=raw.modelName or path.stem,
        summary=raw.description or "",
        token=raw.guid or raw.instantiationToken or "",
        tool=raw.generationTool or "",
        co_simulation=_capabilities(raw.coSimulation, path),
        exchange=_capabilities(raw.modelExchange, path),
        variables=[x for x in variables.values() if x.kind not in ("Binary", "Clock")],
        states=[variables[id(x.variable.derivative)] for x in raw.derivatives if x.variable.derivative],
        rates=[variables[id(x.variable)] for x in raw.derivatives],
        n_states=sum(math.prod(x.variable.shape or ()) for x in raw.derivatives),
        n_indicators=sum(math.prod(x.variable.shape or ()) for x in raw.eventIndicators)
        or raw.numberOfEventIndicators
        or 0,
        units={unit.name: _unit(unit.baseUnit) for unit in raw.unitDefinitions if unit.baseUnit},
        tolerance=tolerance if 0 < tolerance < 1 else None,
        experiment=_experiment(raw.defaultExperiment),
        log_categories=[category.name for category in raw.logCategories],
        source_files=[name for files in file_sets for name in files.sourceFiles],
        source_flags=[f"-D{d.name}={d.value or 1}" for files in file_sets for d in files.preprocessorDefinitions]
        + [f"-I{folder}" for files in file_sets for folder in files.includeDirectories],
    )


def _unit(base: Any) -> Unit:
    return Unit(tuple(int(getattr(base, name)) for name in BASES), float(base.factor), float(base.offset))


def _experiment(raw: Any) -> Experiment:
    written = (getattr(raw, name, None) for name in ("startTime", "stopTime", "stepSize"))
    return Experiment(*(None if value is None else float(value) for value in written))


def _capabilities(raw: Any, path: Path) -> Capabilities | None:
    if raw is None:
        return None
    if not raw.modelIdentifier or any(character in raw.modelIdentifier for character in "/\\:"):
        raise InputError(f'{path}: "{raw.modelIdentifier}" is not a valid modelIdentifier.')
    return Capabilities(
        raw.modelIdentifier,
        bool(raw.canGetAndSetFMUstate),
        bool(raw.canGetAndSetFMUstate and raw.canSerializeFMUstate),
        bool(raw.canBeInstantiatedOnlyOncePerProcess),
        bool(raw.providesDirectionalDerivative),
        bool(getattr(raw, "canHandleVariableCommunicationStepSize", True)),
        bool(getattr(raw, "canInterpolateInputs", False)),
    )


def _variable(raw: Any, fmi: int) -> Variable:
    def attribute(name: str) -> Any:
        own = getattr(raw, name, None)
        return getattr(raw.declaredType, name, None) if own is None else own

    kind = _KINDS.get(raw.type, "Integer")
    size = tuple(raw.shape or ())
    start = None
    if raw.start is not None and kind not in ("Binary", "Clock"):
        words = [raw.start] if kind == "String" else str(raw.start).split()
        start = [_start_value(word, kind) for word in words] * (math.prod(size) if len(words) == 1 else 1)
    is_known = raw.causality in ("input", "parameter") or raw.initial in ("exact", "approx")
    return Variable(
        name=raw.name,
        reference=raw.valueReference,
        storage=("Integer" if fmi == 2 else "Int64") if kind == "Enumeration" else raw.type,
        kind=kind,
        causality=raw.causality,
        variability=raw.variability,
        size=size,
        start=start,
        settable=is_known and raw.variability != "constant" and raw.causality != "structuralParameter",
        unit=attribute("unit") or "",
        min=_bound(attribute("min"), -math.inf),
        max=_bound(attribute("max"), math.inf),
        description=raw.description or "",
        items={item.name: int(item.value) for item in getattr(raw.declaredType, "items", None) or ()},
        is_difference=bool(getattr(raw.declaredType, "relativeQuantity", False)),
        depends_on=[] if raw.variability in ("constant", "fixed", "tunable") else None,
        starts_from=[] if raw.initial == "exact" else None,
    )


def _bound(written: str | None, absent: float) -> float:
    """Some tools write the largest number for a bound that is not there."""
    return absent if written is None or float(written) / math.copysign(_LARGEST_BOUND, absent) > 1 else float(written)


def _start_value(word: str, kind: str) -> Any:
    if kind == "String":
        return word
    if kind == "Boolean":
        return word in ("true", "1")
    return float(word) if kind == "Real" else int(word)
