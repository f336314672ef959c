"""Makes a scenario's components anew when a file that they rest on has changed."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pycosim.blocks.builtin import BuiltIn, subclass_attributes
from pycosim.master.assembly import Component
from pycosim.master.fmu import FMU
from pycosim.master.system import System
from pycosim.scenario import schema
from pycosim.scenario.components import Components
from pycosim.scenario.modules import UserModules
from pycosim.scenario.resources import Resources
from pycosim.support.errors import at_key, listing
from pycosim.support.values import copied, is_same

Values = dict[str, Any]
# A longer list is taken for a block's record of its run, and is not searched for edits.
_LONGEST_SETTING = 1000


class Renewal:
    """Replaces a system's components when their files change, and keeps what the user has set on them.

    It owns a copy of each component's values as they were after the last run. Whatever differs from that before the
    next run is the user's change, and is carried over to every later replacement.
    """

    def __init__(self, system: System, entries: Mapping[str, schema.ComponentTable], resources: Resources) -> None:
        self._system = system
        self._entries = entries
        self._resources = resources
        self._folder = resources.folder.absolute()
        self._assigned: dict[str, Values] = {name: {} for name in entries}
        self._after_last_run: dict[str, Values] = {}
        self.note_run([])

    def note_run(self, modules: Sequence[UserModules]) -> None:
        """Copies the components' values after a run, and watches any modules that the run has imported."""
        for name in self._entries:
            values = _values_of(self._system[name]).items()
            self._after_last_run[name] = {key: value if _is_long(value) else copied(value) for key, value in values}
        for group in modules:
            self._resources.watched.note(group.imported_files())

    def renewed(self) -> Components | None:
        """Replaces the components if a file has changed, or returns None. If a file is refused, nothing is replaced."""
        self._note_users_changes()
        if not (changed := self._resources.watched.changed()):
            return None
        logging.getLogger("pycosim").info("%s changed, so the components are made anew.", listing(changed))
        resources = Resources(self._folder, self._resources.places)
        components = Components(self._entries, resources)
        made = components.all()
        for name, component in made.items():
            with at_key("components", name):
                _carry_over(self._assigned[name], self._system[name], component)
        for name, component in made.items():
            self._system.internal.replace(name, component)
        self._resources = resources
        self.note_run([])
        return components

    def _note_users_changes(self) -> None:
        for name, before in self._after_last_run.items():
            for key, value in _values_of(self._system[name]).items():
                if key not in before or not is_same(before[key], value):
                    self._assigned[name][key] = value


def _is_long(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.size > _LONGEST_SETTING
    return isinstance(value, list | dict) and len(value) > _LONGEST_SETTING


def _values_of(component: Component) -> Values:
    """The values of a component that a user may have set."""
    if isinstance(component, FMU):
        return component.internal.values.by_name
    if isinstance(component, BuiltIn) and (settings := component.__settings__):
        return settings.users_changes(component) | subclass_attributes(component)
    return vars(component)


def _carry_over(values: Values, old: Component, new: Component) -> None:
    if isinstance(new, FMU):
        new.set_parameters(values)
        new.period = old.period
    elif isinstance(new, BuiltIn) and (settings := new.__settings__):
        # The settings go in together, since they may not fit each other one by one.
        if together := {name: value for name, value in values.items() if name in settings.values}:
            settings.apply(new, together)
        for name in values.keys() - together.keys():
            setattr(new, name, values[name])
    else:
        vars(new).update(values)
