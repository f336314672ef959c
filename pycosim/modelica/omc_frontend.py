"""Turns a model's sources into a Dae, with OpenModelica's flattening."""

from __future__ import annotations

import tempfile
from pathlib import Path

from pycosim.modelica.dae import Dae
from pycosim.modelica.lowering.lower import Job, lower
from pycosim.modelica.omc_declarations import read_prefixes
from pycosim.modelica.omc_messages import commands_to_define, in_users_terms
from pycosim.modelica.outline import classes_in
from pycosim.modelica.refusals import BeyondLowering
from pycosim.modelica.sources import Sources
from pycosim.modelica.syntax import nodes as n
from pycosim.modelica.syntax.classes import parse_class
from pycosim.modelica.tokens import written_at
from pycosim.modelica.values import Refusal
from pycosim.openmodelica.installation import Installation
from pycosim.openmodelica.session import ask
from pycosim.support.errors import InputError


def flattened_by_omc(installation: Installation, sources: Sources) -> Dae:
    """The equations are read from Base Modelica, which is Modelica with no hierarchy left.

    Only omc's older flat form says which parameters are protected, final or built into the equations.
    """
    commands, model = commands_to_define(sources)
    commands += [f"instantiateModel({model})", 'setCommandLineOptions("--baseModelica")', f"instantiateModel({model})"]
    with tempfile.TemporaryDirectory(prefix="pycosim-", ignore_cleanup_errors=True) as folder:
        answers = ask(installation, commands, Path(folder))
    if answers[-1].failed and len(answers) < len(commands):
        said = in_users_terms(answers[-1].messages, sources)
        raise InputError(f"OpenModelica ({installation.omc}) could not flatten {sources.model}. It said:\n{said}")
    head = sources.target.head
    try:
        _refuse_modified_records(sources)
        _, (package,) = classes_in(written_at(head, answers[-1].value))
        job = Job({package.name: package}, [package.name, [*package.nested][-1]], sources.model, head.place)
        job.prefixes_from_omc = read_prefixes(answers[-3].value)
        return lower(job)
    except BeyondLowering:
        raise
    except (ValueError, Refusal) as error:  # omc has found the model valid, so the fault is not the user's
        cause = str(error).removeprefix(f"{head.place}: ").partition(".\n")[0]
        raise BeyondLowering(head.place, f"OpenModelica's flat model ({cause})") from None


def _refuse_modified_records(sources: Sources) -> None:
    """The flat forms leave out the (a=5) of `protected R r(a=5)` in a function."""
    records = [parse_class(found) for found in sources.reached if found.kind == "record"]
    modified = {x.name for x in records if x.modification and x.modification.arguments}
    for function in (found for found in sources.reached if found.kind == "function"):
        for element in parse_class(function).elements:
            if isinstance(element, n.Declaration) and "input" not in element.prefixes:
                type = element.type.parts[-1].name
                if type in modified or (element.modification.arguments and any(x.name == type for x in records)):
                    raise BeyondLowering(element.place, f"the modified record {element.name} in a function")
