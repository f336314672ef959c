"""The tables of a scenario file, and how regimes and --set change them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import pydantic

from pycosim.results.settings import RunSettings
from pycosim.scenario.document import Document, FileTable, Key, leaves, split_key
from pycosim.support.errors import InputError, unknown

FORMAT_VERSION = 1
KINDS = ("model", "fmu", "block")
_LIMIT_KEYS = ("min", "max", "action")
_UNSETTABLE = [(key,) for key in ("solver", "substeps", "tolerance", "period", "timeout", "parameters_file")]
_LINK_KEYS = ("from", "factor", "offset", "convert_units")


class SimulationTable(FileTable):
    stop: float
    step: float
    start: float = RunSettings.start
    algorithm: str = RunSettings.algorithm
    extrapolation: int = RunSettings.extrapolation
    tolerance: float = RunSettings.tolerance
    seed: int = RunSettings.seed
    record: list[str] | None = None
    record_every: int = RunSettings.record_every
    executor: str = RunSettings.executor


class PlantTable(FileTable):
    """A Modelica model or an FMU file."""

    model: str | None = None
    source: str | None = None
    backend: str | None = None
    fmi: int | None = None
    fmu: str | None = None
    parameters: dict[str, Any] = {}
    parameters_file: str | None = None


class ComponentTable(PlantTable):
    block: str | None = None
    period: float | None = None
    solver: str | None = None
    substeps: int | None = None
    tolerance: float | None = None
    isolate: bool | None = None
    timeout: float | None = None


class LinkTable(FileTable):
    source: str | list[str] = pydantic.Field(alias="from")
    factor: float = 1.0
    offset: float = 0.0
    convert_units: bool = True


class LimitTable(FileTable):
    min: float | str = -math.inf
    max: float | str = math.inf
    action: str = "stop"


class MetricTable(FileTable):
    kind: str
    signal: str | list[str]
    reference: str | list[str] | float | None = None
    band: float | None = None
    start: float | None = None
    stop: float | None = None


class ScenarioFile(FileTable):
    format_version: int = FORMAT_VERSION
    description: str = ""
    simulation: SimulationTable
    components: dict[str, ComponentTable]
    connections: dict[str, str | list[str] | LinkTable] = {}
    limits: dict[str, LimitTable] = {}
    metrics: dict[str, MetricTable] = {}
    schematic: str | dict[str, Any] | None = None
    regimes: dict[str, dict[str, Any]] = {}


def require_known_format(document: Document, newest: int) -> None:
    version = document.tree.get("format_version", newest)
    if isinstance(version, int) and version > newest:
        place = document.place(("format_version",))
        raise InputError(f"{place}: has format {version}, and this pycosim reads up to {newest}. Update pycosim.")


def _canonical(key: Key, tree: Mapping[str, Any]) -> Key:
    """Joins the parts of names that have dots in them, so that quoting them is optional."""
    if key[0] in ("connections", "limits") and len(key) > 2:
        ends_in_setting = key[-1] in (_LIMIT_KEYS if key[0] == "limits" else _LINK_KEYS) and (
            len(key) > 3 or "." in key[1]
        )
        return (key[0], ".".join(key[1:-1]), key[-1]) if ends_in_setting else (key[0], ".".join(key[1:]))
    if key[0] == "components" and len(key) > 4 and key[2] == "parameters":
        component = tree.get("components", {}).get(key[1])
        if not (isinstance(component, dict) and "block" in component):
            return (*key[:3], ".".join(key[3:]))
    return key


def normalize(document: Document) -> None:
    for key, value in list(leaves(document.tree)):
        if (joined := _canonical(key, document.tree)) != key:
            depth = next(i for i, (a, b) in enumerate(zip(key, joined)) if a != b)
            branch = document.tree
            for name in key[:depth]:
                branch = branch[name]
            branch.pop(key[depth], None)
            if key[0] == "connections" and len(joined) == 2 and joined[1] in branch:
                raise InputError(f'{document.place(key)}: the input "{joined[1]}" is fed twice. Use a Sum block.')
            document.set(joined, value, key)


def apply_regime(document: Document, name: str, seen: tuple[str, ...] = ()) -> None:
    regimes = document.tree.get("regimes", {})
    if not isinstance(regimes, dict) or not isinstance(regimes.get(name), dict):
        place = document.place(("regimes", seen[-1], "extends")) if seen else document.path
        raise InputError(f"{place}: {unknown(name, 'regime', regimes if isinstance(regimes, dict) else ())}")
    if name in seen:
        raise InputError(f"{document.place(('regimes', name))}: the regime {name} extends itself.")
    settings = dict(regimes[name])
    if "extends" in settings:
        apply_regime(document, str(settings.pop("extends")), (*seen, name))
    overlay(document, settings, ("regimes", name))


def overlay(document: Document, settings: Mapping[str, Any], origin: Key | None) -> None:
    """Tables merge. `false` removes an entry, and a component with another model, FMU or block starts anew."""
    changes = [
        ((*split_key(written), *inner), value, (*origin, written, *inner) if origin else f"--set {written}")
        for written, item in settings.items()
        for inner, value in (leaves(item) if isinstance(item, Mapping) and item else [((), item)])
    ]
    components = document.tree.get("components")
    for key, value, source in changes:
        if not key:
            raise InputError(f"{document.path}: a setting has no key.")
        if len(key) == 3 and key[0] == "components" and key[2] in KINDS and isinstance(components, dict):
            old = components.get(key[1], {})
            is_other = isinstance(old, dict) and old.get(key[2]) != value and (key[2] == "block" or "block" in old)
            kept = {} if is_other or not isinstance(old, dict) else {k: x for k, x in old.items() if k not in KINDS}
            if key[2] == "fmu":
                kept = {k: x for k, x in kept.items() if k not in ("source", "backend", "fmi")}
            components[key[1]] = {**kept, key[2]: value}
            if is_other or not old:
                document.set(key[:2], components[key[1]], source if isinstance(source, str) else source[:-1])
    for key, value, source in changes:
        key = _canonical(key, document.tree)
        if key[0] == "components" and len(key) > 2 and isinstance(components, dict) and key[1] not in components:
            place = source if isinstance(source, str) else document.place(source)
            raise InputError(f"{place}: {unknown(key[1], 'component', components)}")
        if value is False and len(key) == 2 and key[0] in ("components", "connections", "limits", "metrics"):
            _remove(document, key, source)
        elif value is False and key[0] == "components" and key[2:] in _UNSETTABLE and key[1] in (components or ()):
            document.tree["components"][key[1]].pop(key[2], None)
        else:
            document.set(key, value, source)


def _remove(document: Document, key: Key, source: Key | str) -> None:
    section = document.tree.get(key[0], {})
    if key[1] not in section:
        place = source if isinstance(source, str) else document.place(source)
        raise InputError(f"{place}: {unknown(key[1], key[0][:-1], section)}")
    del section[key[1]]
    for name in ("connections", "limits") if key[0] == "components" else ():
        entries = document.tree.get(name, {})
        for port, feed in list(entries.items()):
            sources = feed.get("from") if isinstance(feed, dict) else feed
            ends = [port, *(sources if isinstance(sources, list) else [sources])]
            if any(isinstance(end, str) and end.startswith(f"{key[1]}.") for end in ends):
                del entries[port]
