"""Rules for the package as a whole that the linters do not hold."""

import ast
import ctypes
import importlib.metadata
import re
import sys
import tomllib
from collections import defaultdict

from helpers import ROOT

TREES = {path: ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "pycosim").rglob("*.py")}


def nodes(*kinds):
    return [(path, node) for path, tree in TREES.items() for node in ast.walk(tree) if isinstance(node, kinds)]


def test_what_is_imported_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = {name: extra for name, extra in project["optional-dependencies"].items() if name != "dev"}
    requirements = [*project["dependencies"], *(line for extra in extras.values() for line in extra)]
    declared = {re.match(r"[\w-]+", line)[0].casefold().replace("-", "_") for line in requirements}
    imported = {alias.name for _, node in nodes(ast.Import) for alias in node.names}
    imported |= {node.module for _, node in nodes(ast.ImportFrom)}
    packages = {name.partition(".")[0] for name in imported} - {"pycosim", *sys.stdlib_module_names}
    homes = importlib.metadata.packages_distributions()
    assert {name for name in packages if not declared & set(map(str.casefold, homes.get(name, [name])))} == set()


def test_no_module_imports_a_private_name():
    names = [(path.name, alias.name) for path, node in nodes(ast.ImportFrom) for alias in node.names]
    assert [entry for entry in names if re.match("_[^_]", entry[1])] == []


def test_no_class_name_has_two_meanings():
    homes = defaultdict(list)
    for path, node in nodes(ast.ClassDef):
        homes[node.name.lstrip("_")].append(path.name)
    assert {name: files for name, files in homes.items() if len(files) > 1} == {}


def test_the_native_structures_have_the_same_fields_on_both_sides():
    from pycosim.master.native import structures as native

    source = re.sub(r"/\*.*?\*/", "", (ROOT / "pycosim/master/native/operations.h").read_text(), flags=re.DOTALL)
    bodies = {name: body for body, name in re.findall(r"typedef struct \{(.*?)\n\} (\w+);", source, re.DOTALL)}
    bodies["Operation"] = re.search(r"struct Operation \{(.*?)\n\};", source, re.DOTALL)[1]
    structures = [x for x in vars(native).values() if isinstance(x, type) and issubclass(x, ctypes.Structure)]
    assert len(structures) == len(bodies)

    def fields_of(structure):
        for name, kind in structure._fields_:
            yield from fields_of(kind) if issubclass(kind, ctypes.Union) else [name]

    for structure in structures:
        body = bodies[structure.__name__.removeprefix("Native")]
        declared = re.findall(r"(\w+)[,;]", re.sub(r"\(\*(\w+)\)\(.*?\)", r"\1", body))
        assert declared == list(fields_of(structure))
