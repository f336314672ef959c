"""Turns a model's sources into a Dae, with OpenModelica's flattening."""

from __future__ import annotations

import tempfile
from pathlib import Path

from pycosim.modelica.dae import Dae
from pycosim.modelica.lowering.lower import LoweringRequest, lower
from pycosim.modelica.omc_declarations import read_prefixes
from pycosim.modelica.omc_messages import commands_to_define, in_users_terms
from pycosim.modelica.outline import classes_in
from pycosim.modelica.refusals import BeyondLowering
from pycosim.modelica.sources import Sources
from pycosim.modelica.syntax import nodes
from pycosim.modelica.syntax.classes import parse_class
from pycosim.modelica.tokens import written_at
from pycosim.modelica.values import Refusal
from pycosim.openmodelica.installation import Installation
from pycosim.openmodelica.session import ask
from pycosim.support.errors import InputError


def flattened_by_omc(installation: Installation, sources: Sources) -> Dae:
    """Has omc flatten the model, and lowers the result.

    The equations are read from Base Modelica, which is Modelica with no hierarchy left. omc's older flat form is
    needed too, because only that says which parameters are protected, final or built into the equations.
    """
    commands, model = commands_to_define(sources)
    commands += [f"instantiateModel({model})", 'setCommandLineOptions("--baseModelica")', f"instantiateModel({model})"]
    with tempfile.TemporaryDirectory(prefix="pycosim-", ignore_cleanup_errors=True) as folder:
        answers = ask(installation, commands, Path(folder))
    if answers[-1].failed and len(answers) < len(commands):
        messages = in_users_terms(answers[-1].messages, sources)
        raise InputError(f"OpenModelica ({installation.omc}) could not flatten {sources.model}. It said:\n{messages}")
    place = sources.target.head.place
    try:
        _refuse_modified_records(sources)
        *_, old_flat_form, _, base_modelica = answers
        return _lower_base_modelica(base_modelica.value, old_flat_form.value, sources)
    except BeyondLowering:
        raise
    except (ValueError, Refusal) as error:  # omc has found the model valid, so the fault is not the user's.
        cause = str(error).removeprefix(f"{place}: ").partition(".\n")[0]
        raise BeyondLowering(place, f"OpenModelica's flat model ({cause})") from None


def _lower_base_modelica(text: str, old_flat_form: str, sources: Sources) -> Dae:
    """The text is one package, and the last class in it is the model."""
    head = sources.target.head
    (package,) = classes_in(written_at(head, text)).classes
    request = LoweringRequest(
        roots={package.name: package},
        path=[package.name, list(package.nested)[-1]],
        name=sources.model,
        place=head.place,
        prefixes_from_omc=read_prefixes(old_flat_form),
    )
    return lower(request)


def _refuse_modified_records(sources: Sources) -> None:
    """Refuses `protected R r(a=5)` in a function, because omc's flat forms leave out the modification."""
    records = [parse_class(found) for found in sources.reached if found.kind == "record"]
    record_names = {record.name for record in records}
    modified_names = {record.name for record in records if record.modification and record.modification.arguments}
    functions = [found for found in sources.reached if found.kind == "function"]
    for function in functions:
        for element in parse_class(function).elements:
            if isinstance(element, nodes.ComponentDeclaration) and "input" not in element.prefixes:
                type_name = element.type.parts[-1].name
                if type_name in modified_names or (type_name in record_names and element.modification.arguments):
                    raise BeyondLowering(element.place, f"the modified record {element.name} in a function")
