"""Each public class, function and method has a numpydoc docstring that is whole, and whose example runs."""

import dataclasses
import doctest
import importlib
import inspect
import re

import pytest
from interface import MODULES
from numpydoc.docscrape import NumpyDocString

import pycosim
from pycosim.gym import FMUEnv, FMUVectorEnv
from pycosim.gym.task import Task

# Users get these from a method and never construct them, so their constructors' arguments are not public.
MADE_BY_PYCOSIM = {"Margins", "Result", "SavedState", "Simulation"}
# A block's docstring describes these for that block, and Block's own say how they are called.
BLOCK_METHODS = {"reset", "output", "update", "summary"}
# The type line of a number says its unit: "float, in s", "float, in the unit of u" or "float, no unit".
NUMBER = re.compile(r"\b(float|array_like|ndarray)\b")
UNIT = re.compile(r", in |, no unit")


def public_objects():
    modules = map(importlib.import_module, MODULES)
    found = {name: getattr(module, name) for module in modules for name in module.__all__}
    return {name: thing for name, thing in found.items() if callable(thing)}


def public_members():
    return {
        f"{class_name}.{name}": getattr(kind, name)
        for class_name, kind in OBJECTS.items()
        if inspect.isclass(kind)
        for name, member in vars(kind).items()
        if (not name.startswith("_") or name in ("__call__", "__getitem__")) and name != "internal"
        if inspect.isroutine(member) or isinstance(member, property)
        if kind is pycosim.Block or not (issubclass(kind, pycosim.Block) and name in BLOCK_METHODS)
    }


OBJECTS = public_objects()
MEMBERS = public_members()


def arguments_of(thing):
    if not callable(thing) or (inspect.isclass(thing) and not inspect.isfunction(thing.__init__)):
        return []
    return [name for name in inspect.signature(thing).parameters if name != "self"]


def faults_in_parameters(thing):
    sections = NumpyDocString(inspect.cleandoc(thing.__doc__ or ""))
    entries = {
        name.strip(" *\\"): entry
        for entry in sections["Parameters"] + sections["Other Parameters"]
        for name in entry.name.split(",")
    }
    arguments = arguments_of(thing)
    faults = [f"{name} has no entry" for name in arguments if name not in entries]
    for name, entry in entries.items():
        if name not in arguments:
            faults.append(f"{name} is no argument")
        if not entry.type or not entry.desc:
            faults.append(f"{name} lacks its type or its description")
        if NUMBER.search(entry.type) and not UNIT.search(entry.type):
            faults.append(f"{name} has no unit")
    return faults


def test_an_incomplete_docstring_is_found():
    def valve(opening, lag, kv):
        """A valve.

        Parameters
        ----------
        opening : float, no unit
        lag : float
            The time constant.
        size : int
            The bore.
        """

    assert faults_in_parameters(valve) == [
        "kv has no entry",
        "opening lacks its type or its description",
        "lag has no unit",
        "size is no argument",
    ]


@pytest.mark.parametrize("name", OBJECTS | MEMBERS)
def test_every_parameter_is_described(name):
    thing = (OBJECTS | MEMBERS)[name]
    assert thing.__doc__
    assert "docs/" not in thing.__doc__, "the wheel has no such folder"
    assert name in MADE_BY_PYCOSIM or faults_in_parameters(thing) == []


@pytest.mark.parametrize("name", OBJECTS)
def test_there_is_an_example_and_all_run(name):
    thing = OBJECTS[name]
    assert any(">>>" in line for line in NumpyDocString(inspect.cleandoc(thing.__doc__))["Examples"])
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for example in doctest.DocTestFinder().find(thing, name, globs={}):
        runner.run(example)
    assert runner.tries and not runner.failures


@pytest.mark.parametrize("kind", [FMUEnv, FMUVectorEnv])
def test_an_environment_shows_its_settings_and_names_a_wrong_or_missing_one(kind):
    shown = inspect.signature(kind).parameters
    for setting in dataclasses.fields(Task):
        assert setting.name in shown and f"`{setting.name}`" in pycosim.gym.make_vec.__doc__
        assert setting.default is dataclasses.MISSING or shown[setting.name].default == setting.default
    with pytest.raises(pycosim.InputError, match='Did you mean "actions"'):
        kind("Tanks.Systems.TwoTank", step=1, steps=5, action={"u": (0, 5)})
    with pytest.raises(pycosim.InputError, match="needs steps and observations"):
        kind("Tanks.Systems.TwoTank", step=1, actions={"u": (0, 5)})
