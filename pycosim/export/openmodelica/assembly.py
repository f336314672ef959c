"""Puts an FMU together from omc's code, our runtime and the model's external code."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree as xml

from pycosim.export.archive import describing_files, in_folder, runtime_files, token_for, zipped
from pycosim.export.inputs import InputFiles
from pycosim.export.interface import FmiScalar, FmuInterface
from pycosim.export.openmodelica.code import SETTINGS_FILE, model_code
from pycosim.export.openmodelica.compilation import Compilation
from pycosim.export.openmodelica.externals import Externals
from pycosim.export.openmodelica.interface import OmcVariables
from pycosim.export.openmodelica.library import only_included, runtime_library
from pycosim.export.openmodelica.resources import resource_files
from pycosim.export.openmodelica.translation import PREFIX, Translation
from pycosim.export.openmodelica.tuning import mark_tunable_parameters
from pycosim.export.tables import RuntimeFacts, model_tables, real_inputs, render
from pycosim.modelica.frontend import output_records
from pycosim.modelica.omc_declarations import read_flat_model
from pycosim.modelica.sources import Sources
from pycosim.openmodelica.installation import Installation
from pycosim.support.compiler import Compiler
from pycosim.support.version import __version__

_EVENT_SOURCES = (
    "nZeroCrossings", "nSamples", "nBaseClocks", "nStateSets",
    "nDiscreteReal", "nVariablesIntegerArray", "nVariablesBooleanArray", "nVariablesStringArray",
)  # fmt: skip
# omc's own "Model error" for a root of a negative number shows whenever the value is needed.
_CHECK = r'omc_assert(?!.*"Model error: )|pycosim_assert|omc_terminate|noThrowAsserts'
_LOOPS = ("nNonLinearSystems", "nLinearSystems", "nMixedSystems")


class _SlotBinding(NamedTuple):
    """Ties one of our slots to omc's value reference of that type."""

    slot: int
    reference: int
    type: str


class FmuAssembly:
    """Owns omc's code for one model, as fitted to our runtime, with its variables and external files.

    It reads all that it needs when it is made, so the translation's folder may be removed before `write`.
    """

    def __init__(self, translation: Translation, sources: Sources, installation: Installation, fmi: int) -> None:
        self.inputs = InputFiles()
        self._sources = sources
        self._installation = installation
        self._fmi = fmi
        code = model_code(translation)
        self._code = code
        self._externals = Externals(translation, sources, installation.home, self.inputs)
        includes = f"{PREFIX}_includes.h"
        code.files[includes] = self._externals.with_includes_staged(code.files[includes])
        self._resources = resource_files(translation, sources, code, self.inputs)
        flat = read_flat_model(translation.flat_model)
        self._variables = OmcVariables(xml.parse(translation.folder / "modelDescription.xml").getroot(), flat)
        self._variables.take_input_values(sources)
        self._has_own_outputs = self._variables.mark_outputs(output_records(sources))
        self._tuning = mark_tunable_parameters(code, self._variables, flat, translation.flat_model)
        code.files[f"{PREFIX}_08bnd.c"] += render("tuning.c.jinja", equations=self._tuning.equations).encode()
        self._has_side_effects = flat.has_side_effects or code.count("nBaseClocks") > 0
        self._keeps_history = any(map(code.count, ("nDelayExpressions", "nSpatialDistributions")))
        self._has_events = any(map(code.count, _EVENT_SOURCES)) or self._keeps_history or code.may_end_between_events
        self._knows_dependencies = translation.analysis.finds_dependencies
        # omc's derivative of an external function can be a variable that was never set.
        self._has_exact_derivatives = (
            translation.analysis.differentiates and not flat.has_external_functions and self._trusts_omcs_derivatives()
        )

    def write(self, target: Path, compilers: Sequence[Compiler], identity: str) -> None:
        binaries = [self._externals.binaries_for(compiler.platform) for compiler in compilers]
        token = token_for(f"{identity} {self.inputs.digest()}")
        interface, facts = self._interface_and_facts()
        ours = in_folder("pycosim", runtime_files("openmodelica", self._fmi))
        library = only_included(runtime_library(self._installation), [*ours.values(), *self._code.files.values()])
        tables = model_tables(interface, facts, self._bindings(), token, self._fmi)
        whole = [SETTINGS_FILE, "pycosim/model.c", "pycosim/runtime.c"]
        own_files = self._code.files | self._externals.included
        own_files["pycosim/model.c"] = tables.encode()
        own_files["all.c"] = render("all.c.jinja", prefix=self._sources.identifier, fmi=self._fmi, files=whole).encode()
        standard = self._externals.standard_library
        units = ["all.c", *self._code.units, *(name for name in sorted(library | standard) if name.endswith(".c"))]
        files = describing_files(self._sources, interface, units, token, self._fmi)
        files |= in_folder("sources", own_files | ours | library | standard) | in_folder("resources", self._resources)
        compilation = Compilation(self._sources.model, self._installation, self._fmi, own_files, ours, standard)
        for compiler, linked in zip(compilers, binaries):
            platform = compiler.platform
            built = {self._sources.identifier + platform.suffix: compilation.binary(compiler, self._code.units, linked)}
            files |= in_folder(f"binaries/{platform.folder(self._fmi)}", linked.shipped | built)
        target.write_bytes(zipped(files))

    def _trusts_omcs_derivatives(self) -> bool:
        """omc differentiates a delay as if it were none, and numbers discrete Real ports differently in two places."""
        has_discrete_real_port = any(
            x.traits.type == "Real"
            and x.traits.causality in ("input", "output")
            and x.traits.variability != "continuous"
            for x in self._variables.declared
        )
        is_there = self._code.mentions("functionJacFMIDER_column,", "")
        return is_there and not (
            self._has_own_outputs or self._keeps_history or self._code.count("nStateSets") or has_discrete_real_port
        )

    def _interface_and_facts(self) -> tuple[FmuInterface, RuntimeFacts]:
        code = self._code
        variables = self._variables
        has_sign_only_margin = code.may_end_between_events or any(
            map(code.count, ("nMathEvents", "nSpatialDistributions"))
        )
        n_indicators = code.count("nRelations") + code.count("nDelayExpressions")
        if has_sign_only_margin:
            n_indicators += 1
        first_indicator = variables.n_slots + len(variables.states)
        chooses_states = code.count("nStateSets") > 0
        for scalar in variables.all:
            holds_for_one_choice_of_states = chooses_states and scalar.traits.causality != "output"
            if holds_for_one_choice_of_states or not self._knows_dependencies:
                scalar.needs = None
        interface = FmuInterface(
            tool=f"OpenModelica {self._installation.version} with pycosim {__version__}",
            declared=variables.declared,
            states=variables.states,
            indicator_slots=list(range(first_indicator, first_indicator + n_indicators)),
            saves_state=not (self._has_side_effects or code.count("nExtObjs") or code.count("nSpatialDistributions")),
        )
        has_checks = code.mentions(_CHECK, "", "_functions", "_02nls", "_03lsy")
        facts = RuntimeFacts(
            n_slots=first_indicator + n_indicators,
            nominal_slots=list(range(variables.n_slots, first_indicator)),
            has_events=self._has_events,
            has_loops=any(map(code.count, _LOOPS)),
            completes_every_step=has_checks or self._keeps_history or code.count("nStateSets") > 0,
            n_delays=code.count("nDelayExpressions"),
            has_side_effects=self._has_side_effects,
        )
        return interface, facts

    def _bindings(self) -> str:
        variables = self._variables
        references = variables.references
        known = [scalar for scalar in variables.all if scalar in references]
        continuous = real_inputs(known)
        discrete = [x for x in known if x.traits.causality == "input" and x not in continuous]
        rates = [state.derivative for state in variables.states if state.derivative]
        outputs = [x for x in known if x.traits.causality == "output" and x.traits.type == "Real"]
        for row, scalar in reversed(list(enumerate([*rates, *outputs]))):
            scalar.tangent_row = row

        def values_of(scalars: Iterable[FmiScalar]) -> list[_SlotBinding]:
            return [_SlotBinding(scalar.slot, references[scalar].value, scalar.traits.type) for scalar in scalars]

        bindings = {
            "starts": [
                _SlotBinding(x.start_slot, references[x].start, x.traits.type) for x in known if x.traits.is_settable
            ],
            "tunables": values_of(self._tuning.parameters),
            "inputs": values_of([*continuous, *discrete]),
            "results": values_of(
                x for x in known if x.traits.causality not in ("input", "parameter") and not x.traits.is_state
            ),
            "differentiated": values_of([*rates, *outputs]),
        }
        return render(
            "bindings.c.jinja",
            bindings=bindings,
            required_starts=list(variables.required_starts(self._has_events)),
            uses_terminal=self._code.mentions(r"\bterminal\(\)|simulationInfo->terminal\b", ""),
            has_exact_derivatives=self._has_exact_derivatives,
        )
