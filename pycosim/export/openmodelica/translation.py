"""Has omc translate a model, and collects what it wrote."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from pycosim.modelica.sources import Sources
from pycosim.openmodelica.installation import Installation
from pycosim.openmodelica.session import ask
from pycosim.support.errors import InputError

PREFIX = "omc_model"  # of omc's files and C functions; runtime/openmodelica/omc.h counts on it
_ADVICE = "To export without OpenModelica, use --backend embedded."
_SYNTAX_ERROR = re.compile(r"Missing token|Parser error|No viable alternative")


class Analysis(NamedTuple):
    """What omc works out beside the equations' code."""

    options: str
    differentiates: bool
    finds_dependencies: bool


# On some valid models omc fails or crashes in an analysis, or writes derivatives that do not compile.
# So each one that follows asks for less.
ANALYSES = (
    Analysis("-d=-disableDirectionalDerivatives", differentiates=True, finds_dependencies=True),
    Analysis("-d=disableDirectionalDerivatives", differentiates=False, finds_dependencies=True),
    Analysis("-d=disableFMIDependency", differentiates=False, finds_dependencies=False),
)


@dataclass
class Translation:
    flat_model: str
    folder: Path  # laid out like an FMU
    analysis: Analysis

    @property
    def sources(self) -> Path:
        return self.folder / "sources"


class AnalysisFailed(InputError):
    """The model was flattened, and the failure came later. A simpler analysis may succeed."""


def translate(installation: Installation, sources: Sources, folder: Path, analysis: Analysis) -> Translation:
    from pycosim.modelica.omc_messages import commands_to_define, in_users_terms  # which loads CasADi

    commands, model = commands_to_define(sources)
    commands.append(f'setCommandLineOptions("{analysis.options}")')
    commands.append(f"instantiateModel({model})")
    commands.append(f'translateModelFMU({model}, version="2.0", fmuType="me", fileNamePrefix="{PREFIX}")')
    answers = ask(installation, commands, folder)
    written = next(folder.glob("*/modelDescription.xml"), None)
    # After an error in an analysis omc goes on, and describes a model in which nothing depends on anything.
    if answers[-1].failed or written is None or re.search(r"(^|\] )Error: ", answers[-1].messages, re.MULTILINE):
        kind = AnalysisFailed if len(answers) == len(commands) else InputError
        output = in_users_terms(answers[-1].messages, sources) or "nothing, and wrote no code."
        advice = "" if _SYNTAX_ERROR.search(output) else f"\n{_ADVICE}"  # The other exporter would refuse that too.
        raise kind(f"OpenModelica ({installation.omc}) could not export {sources.model}. It said:\n{output}{advice}")
    return Translation(answers[-2].value, written.parent, analysis)
