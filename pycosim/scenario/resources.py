"""Everything that a scenario takes from outside its own text, each fetched once."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pycosim.export.build import Build
from pycosim.fmi.archive import open_fmu
from pycosim.fmi.description import Element
from pycosim.scenario.document import Document, leaves
from pycosim.scenario.modules import UserModules
from pycosim.scenario.schema import PlantTable
from pycosim.support.errors import InputError, at_key, unknown
from pycosim.support.names import split_element
from pycosim.support.watched import WatchedFiles

if TYPE_CHECKING:
    from pycosim.analysis.dynamics import Dynamics

_MOST_DYNAMICS = 16  # that are kept; a sweep over the plant's parameters would fill the memory
_LACKS_VALUE = re.compile(r"has (no|neither) value|missing binding")  # our words, and omc's


def _must_be_built_in(value: Any, scalars: list[Element] | None) -> bool:
    """A parameter that the FMU has fixed, an array of another size, or a String that it does not show."""
    if not scalars:
        return isinstance(value, str) or (isinstance(value, list) and all(isinstance(x, str) for x in value))
    is_resized = isinstance(value, list) and np.size(np.array(value, dtype=object)) != len(scalars)
    if is_resized and all(x.causality == "parameter" and split_element(x.elements[0]).subscript for x, _ in scalars):
        return True
    return any(not x.settable and x.variability in ("constant", "fixed", "tunable") for x, _ in scalars)


def _as_key(*values: Any) -> str:
    return json.dumps(values, sort_keys=True, default=str)


class Resources:
    """`files` and `built` note what was used, so that a sweep can send it to workers elsewhere.

    `watched` has every file that the results rest on, also the libraries and modules that the named ones use.
    """

    def __init__(self, folder: Path, places: Mapping[str, Path] | None = None) -> None:
        self.folder = folder
        self.places = places or {}  # of files that are not where their names say, as in a package
        self.files: dict[str, Path] = {}
        self.built: dict[str, Path] = {}
        self.watched = WatchedFiles()
        self._modules: dict[Path, UserModules] = {}  # by folder
        self._scripts: set[Path] = set()
        self._dynamics: dict[str, Dynamics] = {}
        self._parameter_files: dict[str, dict[str, Any]] = {}

    def path(self, name: str) -> Path:
        if name not in self.files:
            self.files[name] = self.places.get(name) or self.folder / Path(name.replace("\\", "/")).expanduser()
            self.watched.note(filter(Path.is_file, [self.files[name]]))
        return self.files[name]

    def parameters(self, plant: PlantTable) -> dict[str, Any]:
        name = plant.parameters_file
        if name is None:
            return plant.parameters
        if name not in self._parameter_files:
            with at_key("parameters_file"):
                tree = Document.read(self.path(name)).tree
            self._parameter_files[name] = {".".join(key): value for key, value in leaves(tree)}
        return self._parameter_files[name] | plant.parameters

    def _build(self, plant: PlantTable, structural: Mapping[str, Any]) -> Path:
        key = _as_key(plant.model, plant.source, plant.backend, plant.fmi, structural)
        if key not in self.built:
            assert plant.model is not None
            source = self.path(plant.source) if plant.source else None
            try:
                build = Build(plant.model, source, structural, plant.backend or "auto", plant.fmi or 2)
                self.watched.note(build.files())
                self.built[key] = build.run()
                self.watched.note(build.files())  # now with its tables and C code
            except InputError as error:
                error.key = error.key or ("model",)
                raise
        return self.built[key]

    def _build_with_needed(self, plant: PlantTable, parameters: Mapping[str, Any]) -> tuple[Path, dict[str, Any]]:
        """With only those parameters built in for which the model has no value of its own."""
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
        """The file, and the parameters that are left to be set on it. The others are built in."""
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
        from pycosim.analysis.dynamics import Dynamics

        key = _as_key(plant.model, plant.source, plant.fmu, plant.backend, self.parameters(plant))
        if key not in self._dynamics:
            if len(self._dynamics) > _MOST_DYNAMICS:
                self._dynamics.clear()
            path, settable = self.fmu(plant)
            if plant.model is None:
                self._dynamics[key] = Dynamics.from_fmu(path, settable)
            else:
                known = open_fmu(path).description.by_name
                kinds = {name: known[name][0].variable for name in settable if name in known}
                ports = {
                    name for name, x in kinds.items() if x.kind == "Real" and x.causality in ("parameter", "input")
                }
                values = {name: value for name, value in settable.items() if name in ports or name not in kinds}
                built_in = {
                    name: value
                    for name, value in self.parameters(plant).items()
                    if name not in settable or (name not in values and kinds[name].causality == "parameter")
                }
                source = self.path(plant.source) if plant.source else None
                self._dynamics[key] = Dynamics(
                    plant.model, source=source, parameters=built_in, backend=plant.backend or "auto"
                ).with_values(values)
        return self._dynamics[key]

    def python_object(self, reference: str) -> Any:
        """What "file.py:name" stands for."""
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
        """Of the folder that "file.py:name" lies in."""
        folder = self.path(reference.rpartition(":")[0]).absolute().parent
        return self._modules.setdefault(folder, UserModules(folder))

    def _note_neighbours(self, modules: UserModules) -> None:
        self.files.update({str(file): file for file in modules.imported_files() if file.is_relative_to(modules.folder)})
        self.watched.note(modules.files())
