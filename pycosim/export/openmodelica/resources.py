"""The resource files of a model, such as tables."""

from __future__ import annotations

import re
from pathlib import Path
from urllib.parse import unquote

from pycosim.export.inputs import InputFiles
from pycosim.export.openmodelica.code import ModelCode
from pycosim.export.openmodelica.translation import Translation
from pycosim.modelica.sources import Sources

_LONGEST_PATH = 250  # A longer text is not taken for the name of a file.
_LOADED = re.compile(rb"OpenModelica_fmuLoadResource\((?:_OMC_LIT(\d+)|MMC_REFSTRINGLIT\((\w+)\))\)")


def resource_files(translation: Translation, sources: Sources, code: ModelCode, inputs: InputFiles) -> dict[str, bytes]:
    """What goes into the FMU's resources folder. omc has copied each file there under its whole path."""
    for path in [*_loaded_paths(code), *_named_files(sources)]:
        inputs.note(path)
    folder = translation.folder / "resources"
    files = {}
    for file in sorted(folder.rglob("*")):
        name = file.relative_to(folder).as_posix()
        if file.is_file():
            files[name] = file.read_bytes()
        if file.is_file() and "/" in name:
            inputs.note(_original(name))
    return files


def _original(name: str) -> Path:
    path = Path("/", name)
    return path if path.exists() else Path(name.replace("/", ":/", 1))  # a Windows drive


def _loaded_paths(code: ModelCode) -> list[Path]:
    """The paths that the code loads as resources, including those that are absent or are folders."""
    literals = b"\n".join(text for name, text in code.files.items() if name.endswith("_literals.h"))
    paths = []
    for text in code.files.values():
        for number, local_name in _LOADED.findall(text):
            pattern = rb"_OMC_LIT%s_data " % number if number else rb"MMC_DEFSTRINGLIT\(%s,\d+," % local_name
            if literal := re.search(pattern + rb'"((?:[^"\\]|\\.)*)"', literals if number else text):
                paths.append(Path(re.sub(rb"\\(.)", rb"\1", literal[1]).decode(errors="replace")))
    return paths


def _named_files(sources: Sources) -> list[Path]:
    """Files that the model's text names. omc may read one while it translates, as for the size of a matrix."""
    texts = {token.text[1:-1] for found in sources.reached for token in found.tokens if token.text.startswith('"')}
    texts |= {value for value in sources.parameters.values() if isinstance(value, str)}
    paths = (
        _path_named(text, sources)
        for text in sorted(texts)
        if "/" in text and "\n" not in text and len(text) < _LONGEST_PATH
    )
    return [path for path in paths if path and path.suffix and path.is_file()]


def _path_named(text: str, sources: Sources) -> Path | None:
    if text.lower().startswith("modelica://"):
        name, _, below = text[len("modelica://") :].partition("/")
        root_name, *packages = name.split(".")
        root = sources.roots.get(root_name)
        return Path(root.head.file).absolute().parent.joinpath(*packages, unquote(below)) if root else None
    path = Path(text.removeprefix("file://"))
    return path if path.is_absolute() else None
