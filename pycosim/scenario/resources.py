"""Everything that a scenario takes from outside its own text, each fetched once."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pycosim.fmi.archive import open_fmu
from pycosim.fmi.description import Element, Variable
from pycosim.scenario.document import Document
from pycosim.scenario.keys import leaves
from pycosim.scenario.modules import UserModules
from pycosim.scenario.schema import PlantTable
from pycosim.support.errors import InputError, at_key, unknown
from pycosim.support.names import split_element
from pycosim.support.watched import WatchedFiles

if TYPE_CHECKING:
    from pycosim.analysis.dynamics import Dynamics

_MOST_DYNAMICS = 16  # With no limit, a sweep over the plant's parameters would fill the memory.
_LACKS_VALUE = re.compile(r"has (no|neither) value|missing binding")  # in our messages and in omc's


def _must_be_built_in(value: Any, scalars: list[Element] | None) -> bool:
    """Whether a value needs a build of its own. `scalars` are what the usual FMU has under the value's name.

    That is so for a String that the FMU does not show, an array of another size, and a parameter that it has fixed.
    """
    if not scalars:
        items = value if isinstance(value, list) else [value]
        return all(isinstance(item, str) for item in items)
    variables = [scalar.variable for scalar in scalars]
    is_resized = isinstance(value, list) and np.size(np.array(value, dtype=object)) != len(scalars)
    if is_resized and all(map(_is_array_parameter, variables)):
        return True
    return any(not each.settable and each.variability in ("constant", "fixed", "tunable") for each in variables)


def _is_array_parameter(variable: Variable) -> bool:
    return variable.causality == "parameter" and bool(split_element(variable.elements[0]).subscript)


def _as_key(*values: Any) -> str:
    return json.dumps(values, sort_keys=True, default=str)


class Resources:
    """Finds, builds and keeps the files, FMUs, Dynamics and Python modules of one scenario.

    `files` and `built` list what was used, so that a sweep can send it to workers elsewhere. `watched` has every file
    that the results depend on, including the libraries and modules that the named files use.
    """

    def __init__(self, folder: Path, places: Mapping[str, Path] | None = None) -> None:
        self.folder = folder
        self.places = places or {}  # the paths of files that are not where their names say, as in a package
        self.files: dict[str, Path] = {}
        self.built: dict[str, Path] = {}
        self.watched = WatchedFiles()
        self._modules: dict[Path, UserModules] = {}  # by folder
        self._scripts: set[Path] = set()
        self._dynamics: dict[str, Dynamics] = {}
        self._parameter_files: dict[str, dict[str, Any]] = {}

    def path(self, name: str) -> Path:
        """The path of a file that the scenario names."""
        if name not in self.files:
            path = self.places.get(name) or self.folder / Path(name.replace("\\", "/")).expanduser()
            self.files[name] = path
            if path.is_file():
                self.watched.note([path])
        return self.files[name]

    def parameters(self, plant: PlantTable) -> dict[str, Any]:
        """The values from the table's parameters_file, with its own parameters laid over them."""
        name = plant.parameters_file
        if name is None:
            return plant.parameters
        if name not in self._parameter_files:
            with at_key("parameters_file"):
                tree = Document.read(self.path(name)).tree
            self._parameter_files[name] = {".".join(key): value for key, value in leaves(tree)}
        return self._parameter_files[name] | plant.parameters

    def _build(self, plant: PlantTable, structural: Mapping[str, Any]) -> Path:
        from pycosim.export.build import Build

        key = _as_key(plant.model, plant.source, plant.backend, plant.fmi, structural)
        if key not in self.built:
            assert plant.model is not None
            source = self.path(plant.source) if plant.source else None
            try:
                build = Build(plant.model, source, structural, plant.backend or "auto", plant.fmi or 2)
                self.watched.note(build.files())
                self.built[key] = build.run()
                self.watched.note(build.files())  # The list now has the model's tables and C code too.
            except InputError as error:
                error.key = error.key or ("model",)
                raise
        return self.built[key]

    def _build_with_needed(self, plant: PlantTable, parameters: Mapping[str, Any]) -> tuple[Path, dict[str, Any]]:
        """Builds in only the parameters for which the model has no value of its own, and returns those too."""
        needed: dict[str, Any] = {}
        while True:
            try:
                return self._build(plant, needed), needed
            except InputError as error:
                lacking = " ".join(line for line in str(error).splitlines() if _LACKS_VALUE.search(line))
                named = set(re.findall(r"[\w.]*\w", lacking)) & (parameters.keys() - needed.keys())
                if not named:
                    raise
                needed |= {name: parameters[name] for name in named}

    def fmu(self, plant: PlantTable) -> tuple[Path, dict[str, Any]]:
        """Returns the FMU's file, and the parameters that are left to be set on it. The others are built in."""
        parameters = self.parameters(plant)
        if plant.fmu is not None:
            with at_key("fmu"):
                open_fmu(self.path(plant.fmu))
            return self.path(plant.fmu), parameters
        path, structural = self._build_with_needed(plant, parameters)
        known = open_fmu(path).description.by_name
        structural |= {name: value for name, value in parameters.items() if _must_be_built_in(value, known.get(name))}
        path = self._build(plant, structural) if structural else path
        return path, {name: value for name, value in parameters.items() if name not in structural}

    def dynamics(self, plant: PlantTable) -> Dynamics:
        key = _as_key(plant.model, plant.source, plant.fmu, plant.backend, plant.delay_order, self.parameters(plant))
        if key not in self._dynamics:
            if len(self._dynamics) > _MOST_DYNAMICS:
                self._dynamics.clear()
            self._dynamics[key] = self._make_dynamics(plant)
        return self._dynamics[key]

    def _make_dynamics(self, plant: PlantTable) -> Dynamics:
        from pycosim.analysis.dynamics import DEFAULT_DELAY_ORDER, Dynamics

        path, settable = self.fmu(plant)
        if plant.model is None:
            return Dynamics.from_fmu(path, settable)
        # A Dynamics can change only Real parameters and inputs. Other parameters must be built in.
        known = open_fmu(path).description.by_name
        built_in = {}
        values = {}
        for name, value in self.parameters(plant).items():
            variable = known[name][0].variable if name in known else None
            if name not in settable:
                built_in[name] = value
            elif variable is None or (variable.kind == "Real" and variable.causality in ("parameter", "input")):
                values[name] = value  # `with_values` refuses an unknown name.
            elif variable.causality == "parameter":
                built_in[name] = value
        source = self.path(plant.source) if plant.source else None
        order = plant.delay_order or DEFAULT_DELAY_ORDER
        backend = plant.backend or "auto"
        dynamics = Dynamics(plant.model, source=source, parameters=built_in, backend=backend, delay_order=order)
        return dynamics.with_values(values)

    def python_object(self, reference: str) -> Any:
        """Returns the object that "file.py:name" stands for."""
        file, _, name = reference.rpartition(":")
        if not file.endswith(".py"):
            raise InputError(f'"{reference}" must name a Python file and something in it, such as "control.py:Mine".')
        path = self.path(file)
        modules = self.modules_of(reference)
        module = modules.script(path)
        if path not in self._scripts:
            self._scripts.add(path)
            self._note_neighbours(modules)
        if not hasattr(module, name):
            own = [key for key, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
            raise InputError(unknown(name, "definition", own, str(path)))
        return getattr(module, name)

    def modules_of(self, reference: str) -> UserModules:
        """The modules of the folder in which "file.py:name" lies."""
        folder = self.path(reference.rpartition(":")[0]).absolute().parent
        return self._modules.setdefault(folder, UserModules(folder))

    def _note_neighbours(self, modules: UserModules) -> None:
        self.files.update({str(file): file for file in modules.imported_files() if file.is_relative_to(modules.folder)})
        self.watched.note(modules.files())
