"""Writes the JSON Schemas of scenario and fit files from the code that reads those files. `make schemas` runs it."""

import inspect
import json
import math
from pathlib import Path
from typing import Any

import pydantic
from numpydoc.docscrape import NumpyDocString
from pydantic.json_schema import GenerateJsonSchema

from pycosim import blocks
from pycosim.analysis.metrics import KINDS as METRIC_KINDS
from pycosim.export.build import BACKENDS, FMI_VERSIONS
from pycosim.fitting.records import STARTS, VALIDATION_STARTS, FitFile
from pycosim.fmi.integrated import SOLVERS
from pycosim.master.limits import LIMIT_ACTIONS
from pycosim.measurements.raw import DECIMAL_MARKS
from pycosim.results.settings import ALGORITHMS, EXECUTORS, HIGHEST_EXTRAPOLATION
from pycosim.scenario.components import BUILT_IN_BLOCKS
from pycosim.scenario.margin_scoring import MARGIN_KINDS
from pycosim.scenario.schema import KINDS, ScenarioFile
from pycosim.scenario.schematic import Schematic

Json = dict[str, Any]

FOLDER = Path(__file__).parent.parent / "pycosim" / "schemas"
# The tables take any text here, since the code that uses a value checks it, for Python and TOML alike.
EXPORT_CHOICES = {"backend": BACKENDS, "fmi": FMI_VERSIONS}
CHOICES: dict[str, Json] = {
    "SimulationTable": {
        "algorithm": ALGORITHMS,
        "executor": EXECUTORS,
        "extrapolation": range(HIGHEST_EXTRAPOLATION + 1),
    },
    "PlantTable": EXPORT_CHOICES,
    "ComponentTable": {**EXPORT_CHOICES, "solver": SOLVERS},
    "LimitTable": {"action": LIMIT_ACTIONS},
    "MetricTable": {"kind": (*METRIC_KINDS, *MARGIN_KINDS)},
    "DataTable": {"decimal": DECIMAL_MARKS},
    "EstimationDataTable": {"decimal": DECIMAL_MARKS},
    "OptionsTable": {"start": STARTS, "validation_start": VALIDATION_STARTS},
}


class TomlSchema(GenerateJsonSchema):
    """Leaves out null, which TOML lacks, and infinite defaults, which JSON lacks."""

    def nullable_schema(self, schema: Any) -> Json:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> Json:
        default = schema.get("default")
        if default and isinstance(default, str | int | float) and default not in (math.inf, -math.inf):
            return super().default_schema(schema)
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def reference(name: str) -> Json:
    return {"$ref": f"#/definitions/{name}"}


def schema_of(table: type[pydantic.BaseModel]) -> Json:
    """It is in draft 7, which editors support best."""
    schema = table.model_json_schema(ref_template="#/definitions/{model}", schema_generator=TomlSchema)
    definitions = schema.pop("$defs")
    for name, definition in definitions.items():
        for key, choices in CHOICES.get(name, {}).items():
            definition["properties"][key]["enum"] = list(choices)
    return {"$schema": "http://json-schema.org/draft-07/schema#", **schema, "definitions": definitions}


def parameters_of(block: type) -> Json:
    """The block's settings, each with its entry in the docstring. An unconnected input can be given a value too."""
    entries = NumpyDocString(inspect.getdoc(block) or "")["Parameters"]
    settings = {
        name.strip(): {"description": f"{' '.join(entry.desc)} ({entry.type})"}
        for entry in entries
        for name in entry.name.split(",")
    }
    ports = inspect.getattr_static(block, "inputs")
    inputs = ports if isinstance(ports, tuple) else ()
    unconnected = {name: {"description": "The value of this input, if it is not connected."} for name in inputs}
    return {"properties": unconnected | settings, "additionalProperties": False}


def add_blocks(component: Json) -> None:
    description = component["properties"]["block"]["description"]
    component["properties"]["block"] = {
        "description": description,
        "anyOf": [{"enum": BUILT_IN_BLOCKS}, {"type": "string", "pattern": ":"}],
    }
    component["oneOf"] = [{"required": [kind]} for kind in KINDS]
    component["allOf"] = [
        {
            "if": {"required": ["block"], "properties": {"block": {"const": name}}},
            "then": {"properties": {"parameters": parameters_of(getattr(blocks, name))}},
        }
        for name in BUILT_IN_BLOCKS
    ]


def allow_dotted_names(schema: Json, section: str) -> None:
    """Without quotes, TOML reads the name plant.u as a table plant with the key u."""
    table = schema["properties"][section]
    entry = table["additionalProperties"]
    name = f"{section.title()}Entry"
    nested = {"type": "object", "additionalProperties": reference(name)}
    schema["definitions"][name] = {"anyOf": [*entry.get("anyOf", [entry]), nested]}
    table["additionalProperties"] = reference(name)


def scenario_schema() -> Json:
    schema = schema_of(ScenarioFile)
    add_blocks(schema["definitions"]["ComponentTable"])
    allow_dotted_names(schema, "connections")
    allow_dotted_names(schema, "limits")

    drawing = schema_of(Schematic)
    del drawing["$schema"]
    schema["definitions"] |= drawing.pop("definitions")
    schema["properties"]["schematic"]["anyOf"] = [{"type": "string"}, drawing]

    extends = {"type": "string", "description": "The regime that this one starts from."}
    schema["properties"]["regimes"]["additionalProperties"]["properties"] = {"extends": extends}
    return schema


def texts() -> dict[str, str]:
    """Each file's content, by its name."""
    schemas = {"scenario": scenario_schema(), "fit": schema_of(FitFile)}
    if unused := CHOICES.keys() - {name for schema in schemas.values() for name in schema["definitions"]}:
        raise KeyError(f"CHOICES names tables that do not exist: {sorted(unused)}")
    return {f"{kind}.schema.json": json.dumps(schema, indent=1) + "\n" for kind, schema in schemas.items()}


if __name__ == "__main__":
    for name, text in texts().items():
        (FOLDER / name).write_text(text, encoding="utf-8", newline="\n")
