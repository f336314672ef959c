"""All that 5c1d703 offered is still there. released_interface.json is what interface.py printed for that release."""

import json
import re
from pathlib import Path

import interface
import pytest

from pycosim.fitting.records import FitFile
from pycosim.scenario.schema import ScenarioFile

RELEASED = json.loads(Path(__file__).with_name("released_interface.json").read_text())


def lost(released, present):
    missing = {key: set(words.split()) - set(present.get(key, "").split()) for key, words in released.items()}
    return {key: words for key, words in missing.items() if words}


def takes_the_same_calls(released, present):
    """Arguments keep their places and their defaults, and new ones have defaults."""
    old, new = (re.sub(r"\*\w+", "*rest", words).split() for words in (released, present))
    names = [word.rstrip("=") for word in new]
    by_place = [word.rstrip("=") for word in (old[: old.index("*")] if "*" in old else old) if word[:2] != "**"]
    return (
        names[: len(by_place)] == by_place
        and all(word in new or f"{word}=" in new for word in old)
        and all(word[-1] == "=" or word[0] == "*" or word in old for word in new)
    )


@pytest.mark.parametrize(
    ("present", "is_kept"),
    [
        ("a b= c= * d= e=", True),
        ("a= b= * d=", True),
        ("a c= b= * d=", False),
        ("a b * d=", False),
        ("a b= * d= e", False),
        ("a b=", False),
    ],
)
def test_the_comparison_of_signatures(present, is_kept):
    assert takes_the_same_calls("a b= * d=", present) == is_kept


def test_names_and_signatures():
    present = interface.python_names()
    assert RELEASED["python"].keys() - present.keys() == set()
    assert {
        name: present[name] for name, old in RELEASED["python"].items() if not takes_the_same_calls(old, present[name])
    } == {}


def test_options_and_keys():
    assert RELEASED["commands"].keys() <= interface.command_options().keys()
    assert lost(RELEASED["commands"], interface.command_options()) == {}
    assert lost(RELEASED["keys"], interface.file_keys(ScenarioFile, FitFile)) == {}


def test_the_fmus_variables(exporter):
    present = interface.fmu_variables(dict.fromkeys(key.split()[0] for key in RELEASED["fmus"]))
    for key in RELEASED["fmus"]:  # any variable can be read
        model, kind = key.split()
        if kind == "other":
            present[key] = " ".join(words for other, words in present.items() if other.split()[0] == model)
    assert lost(RELEASED["fmus"], present) == {}
