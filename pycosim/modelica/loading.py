"""The omc commands that load a model's classes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

from pycosim.modelica.outline import Class
from pycosim.modelica.tokens import quoted
from pycosim.support.text import read_text

# These and Modelica name each other, and by custom are loaded before it.
_LOADED_FIRST = ("Complex", "ModelicaServices")
# Each tool is meant to supply this function. The Standard Library's own does not resolve modelica:// URIs.
_LOAD_RESOURCE = """within ModelicaServices.ExternalReferences;
function loadResource
  input String uri;
  output String fileReference;
algorithm
  fileReference := OpenModelica.Scripting.uriToFilename(uri);
  annotation(Inline=true, __OpenModelica_EarlyInline=true);
end loadResource;"""


def commands_to_load(roots: Sequence[Class], needed: set[Class]) -> list[str]:
    """Returns the commands that load the top-level classes, each after those that its `needed` classes name."""
    commands: list[str] = []
    for root in sorted(_dependencies_first(roots, needed), key=lambda root: root.name not in _LOADED_FIRST):
        if root.folder and root.folder.resolve().name.partition(" ")[0] != root.name:
            # omc refuses a package whose folder has another name, such as a clone's, but takes its files singly.
            files = dict.fromkeys(_file_of(found) for found in _needed_classes_in(root, needed))
            for file in files:
                commands.append(f"loadString({quoted(read_text(file))}, {quoted(file.as_posix())}, uses=false)")
        else:
            commands.append(f"loadFile({quoted(_file_of(root).as_posix())}, uses=false)")
        if root.name == "ModelicaServices" and root.child("ExternalReferences"):
            commands.append(f"loadString({quoted(_LOAD_RESOURCE)}, uses=false)")
    return list(dict.fromkeys(commands))


def _dependencies_first(roots: Sequence[Class], needed: set[Class]) -> list[Class]:
    ordered: list[Class] = []
    seen: set[Class] = set()

    def visit(root: Class) -> None:
        if root not in seen:
            seen.add(root)
            names: set[str] = set()
            for found in _needed_classes_in(root, needed):
                names |= found.names() | found.indirect_names()
            for other in roots:
                if other.name in names:
                    visit(other)
            ordered.append(root)

    for root in roots:
        visit(root)
    return ordered


def _needed_classes_in(found: Class, needed: set[Class]) -> Iterator[Class]:
    yield found
    for child in [*found.nested.values(), *found.stored]:
        if child in needed:
            yield from _needed_classes_in(child, needed)


def _file_of(found: Class) -> Path:
    return Path(found.head.file).absolute()
