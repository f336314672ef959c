"""How regimes and --set change a scenario's tables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from pycosim import blocks
from pycosim.blocks.alternatives import alternative_to
from pycosim.scenario.components import BUILT_IN_BLOCKS
from pycosim.scenario.document import Document, Origin
from pycosim.scenario.keys import Key, leaves, leaves_at, shared_length, split_key
from pycosim.scenario.schema import KINDS, MODEL_KEYS
from pycosim.support.errors import InputError, unknown

_LIMIT_KEYS = ("min", "max", "action")
_LINK_KEYS = ("from", "factor", "offset", "convert_units")
# A value of false removes an entry of these sections, and these keys of a component.
_REMOVABLE_SECTIONS = ("components", "connections", "limits", "metrics")
_REMOVABLE_KEYS = ("solver", "substeps", "tolerance", "period", "timeout", "parameters_file")


def _canonical(key: Key, tree: Mapping[str, Any]) -> Key:
    """Joins the parts of names that have dots in them, so that quoting them is optional."""
    section = key[0]
    if section in ("connections", "limits") and len(key) > 2:
        settings = _LIMIT_KEYS if section == "limits" else _LINK_KEYS
        has_whole_signal_name = len(key) > 3 or "." in key[1]  # In limits.plant.max, "max" is the signal.
        if key[-1] in settings and has_whole_signal_name:
            return (section, ".".join(key[1:-1]), key[-1])
        return (section, ".".join(key[1:]))
    if section == "components" and len(key) > 4 and key[2] == "parameters":
        component = tree.get("components", {}).get(key[1])
        is_block = isinstance(component, dict) and "block" in component  # A block's parameter may be a table.
        if not is_block:
            return (*key[:3], ".".join(key[3:]))
    return key


def normalize(document: Document) -> None:
    """Moves each setting whose dotted name was written without quotes to its canonical key."""
    for key, value in list(leaves(document.tree)):
        canonical = _canonical(key, document.tree)
        if canonical == key:
            continue
        depth = shared_length(key, canonical)
        table = document.tree
        for name in key[:depth]:
            table = table[name]
        table.pop(key[depth], None)
        if key[0] == "connections" and len(canonical) == 2 and canonical[1] in table:
            raise InputError(f'{document.place(key)}: the input "{canonical[1]}" is fed twice. Use a Sum block.')
        document.set(canonical, value, key)


def apply_regime(document: Document, name: str, seen: tuple[str, ...] = ()) -> None:
    """Lays a regime over the document, after the one that it extends. `seen` has the regimes that extend it."""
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


class _Override(NamedTuple):
    """One value of a regime or of --set."""

    key: Key
    value: Any
    origin: Origin

    def place(self, document: Document) -> str:
        return self.origin if isinstance(self.origin, str) else document.place(self.origin)


def overlay(document: Document, settings: Mapping[str, Any], origin: Key | None) -> None:
    """Lays settings over the document. They come from the table at `origin`, or from --set if that is None.

    Tables are merged, and `false` removes an entry. A component that becomes another block, or changes between a block
    and an FMU, loses its earlier settings.
    """
    overrides = []
    for written, item in settings.items():
        for inner_key, value in leaves_at((), item):
            source = (*origin, written, *inner_key) if origin else f"--set {written}"
            overrides.append(_Override((*split_key(written), *inner_key), value, source))

    components = document.tree.get("components")
    # Components change their kinds first, so that their other new settings survive, whatever the order.
    for override in overrides:
        if not override.key:
            raise InputError(f"{document.path}: a setting has no key.")
        match override.key:
            case ("components", name, kind) if kind in KINDS and isinstance(components, dict):
                _change_kind(document, components, name, kind, override)
    for override in overrides:
        _drop_alternative(components, override.key)
    for override in overrides:
        _apply(document, components, override._replace(key=_canonical(override.key, document.tree)))


def _drop_alternative(components: Any, key: Key) -> None:
    """A built-in block's ki that is laid over its ti takes that one's place."""
    match key, components:
        case ("components", name, "parameters", parameter), dict():
            match components.get(name):
                case {"block": str(label), "parameters": dict(parameters)} if label in BUILT_IN_BLOCKS:
                    parameters.pop(alternative_to(parameter, getattr(blocks, label).__alternatives__), None)


def _change_kind(document: Document, components: dict[str, Any], name: str, kind: str, override: _Override) -> None:
    """Gives a component its model, FMU or block, and keeps those of its settings that still apply."""
    old = components.get(name, {})
    starts_anew = False
    kept = {}
    if isinstance(old, dict):
        starts_anew = old.get(kind) != override.value and (kind == "block" or "block" in old)
        dropped = (*KINDS, *MODEL_KEYS) if kind == "fmu" else KINDS
        if not starts_anew:
            kept = {key: value for key, value in old.items() if key not in dropped}
    components[name] = {**kept, kind: override.value}
    if starts_anew or not old:
        origin_of_table = override.origin if isinstance(override.origin, str) else override.origin[:-1]
        document.set(("components", name), components[name], origin_of_table)


def _apply(document: Document, components: Any, override: _Override) -> None:
    removes = override.value is False
    match override.key:
        case ("components", name, _, *_) if isinstance(components, dict) and name not in components:
            raise InputError(f"{override.place(document)}: {unknown(name, 'component', components)}")
        case (section, name) if removes and section in _REMOVABLE_SECTIONS:
            _remove_entry(document, section, name, override)
        case ("components", name, key) if removes and key in _REMOVABLE_KEYS and name in (components or ()):
            document.tree["components"][name].pop(key, None)
        case ("connections", name, _) if isinstance(source := _connection(document, name), str | list):
            document.tree["connections"][name] = {"from": source}  # the long form, which takes a factor
            document.set(override.key, override.value, override.origin)
        case _:
            document.set(override.key, override.value, override.origin)


def _connection(document: Document, name: str) -> Any:
    connections = document.tree.get("connections")
    return connections.get(name) if isinstance(connections, dict) else None


def _remove_entry(document: Document, section: str, name: str, override: _Override) -> None:
    entries = document.tree.get(section)
    if not isinstance(entries, dict):
        entries = {}
    if name not in entries:
        raise InputError(f"{override.place(document)}: {unknown(name, section.removesuffix('s'), entries)}")
    del entries[name]
    if section == "components":
        _remove_mentions(document.tree.get("connections", {}), name)
        _remove_mentions(document.tree.get("limits", {}), name)


def _remove_mentions(entries: dict[str, Any], component: str) -> None:
    """Removes the connections or limits that name a signal of the component."""
    for signal, entry in list(entries.items()):
        sources = entry.get("from") if isinstance(entry, dict) else entry
        names = [signal, *(sources if isinstance(sources, list) else [sources])]
        if any(isinstance(name, str) and name.startswith(f"{component}.") for name in names):
            del entries[signal]
