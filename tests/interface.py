"""Describes the public interface of the pycosim that is imported. Run as a script, it prints that as JSON."""

import importlib
import inspect
import json
import zipfile
from xml.etree import ElementTree

MODULES = ["pycosim", "pycosim.blocks", "pycosim.analysis", "pycosim.gym", "pycosim.sweep"]


def arguments_of(function):
    """Each as "name", or "name=" if it has a default, with "*" where those that need their names begin."""
    words = []
    for argument in inspect.signature(function).parameters.values():
        if argument.kind == argument.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        stars = {argument.VAR_POSITIONAL: "*", argument.VAR_KEYWORD: "**"}.get(argument.kind, "")
        words.append(stars + argument.name + "=" * (argument.default is not argument.empty))
    return " ".join(word for word in words if word != "self")


def members_of(kind):
    own = (base for base in reversed(kind.__mro__) if base.__module__.startswith("pycosim"))
    names = {
        name for base in own for name in vars(base) if name[0] != "_" or name in ("__init__", "__getitem__", "__call__")
    }
    return {name: arguments_of(x) if callable(x := getattr(kind, name)) else "" for name in sorted(names)}


def python_names():
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing, full = getattr(module, name), f"{module.__name__}.{name}"
            found[full] = arguments_of(thing) if inspect.isfunction(thing) else ""
            if inspect.isclass(thing):
                found |= {f"{full}.{member}": arguments for member, arguments in members_of(thing).items()}
    return found


def command_options():
    import typer

    from pycosim.cli.main import app

    commands = typer.main.get_command(app).commands
    return {
        name: " ".join(word for x in command.params for word in (*x.opts, *x.secondary_opts) if word[0] == "-")
        for name, command in commands.items()
    }


def file_keys(scenario, fit):
    """Of the two schemas, which are pydantic models."""
    tables = {}
    for label, schema in (("scenario", scenario), ("fit", fit)):
        described = schema.model_json_schema()
        for name, table in {"": described, **described["$defs"]}.items():
            tables[f"{label} {name.removesuffix('Table')}".strip()] = " ".join(table["properties"])
    return tables


def fmu_variables(models):
    """The inputs, outputs and parameters that can be set, and the other variables, of the library's FMUs."""
    import pycosim

    found = {}
    for model in models:
        with zipfile.ZipFile(pycosim.build(model)) as archive:
            variables = ElementTree.fromstring(archive.read("modelDescription.xml")).iter("ScalarVariable")
        for variable in variables:
            kind = variable.get("causality")
            key = f"{model} {kind if kind in ('input', 'output', 'parameter') else 'other'}"
            found[key] = f"{found.get(key, '')} {variable.get('name')}".strip()
    return found


def main():
    from pycosim.fitting.records import FitFile
    from pycosim.modelica.sources import library_models
    from pycosim.scenario.schema import ScenarioFile

    parts = {
        "python": python_names(),
        "commands": command_options(),
        "keys": file_keys(ScenarioFile, FitFile),
        "fmus": fmu_variables(library_models()),
    }
    print(json.dumps(parts, indent=1))


if __name__ == "__main__":
    main()
