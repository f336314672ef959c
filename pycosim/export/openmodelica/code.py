"""The C code that omc generates for a model, made to fit our runtime."""

from __future__ import annotations

import html
import re
from dataclasses import dataclass

from pycosim.export.openmodelica.translation import PREFIX, Translation
from pycosim.export.tables import c_string
from pycosim.support.errors import InputError

SETTINGS_FILE = "omc_simulation_settings.h"


@dataclass
class ModelCode:
    """The C files and headers that omc wrote for one model, by name. They are already patched, and name no paths."""

    files: dict[str, bytes]

    @property
    def units(self) -> list[str]:
        return sorted(name for name in self.files if name.endswith(".c"))

    @property
    def may_end_between_events(self) -> bool:
        """Whether terminate() is called outside a when-clause."""
        pieces = (piece for name in self.units for piece in _equations(self.files[name]))
        return any(b"omc_terminate(" in piece and not _is_when_clause(piece) for piece in pieces)

    def count(self, name: str) -> int:
        """One of the sizes that the model's code gives its MODEL_DATA, such as nRelations."""
        found = re.search(rf"data->modelData->{name} = (\d+);".encode(), self.files[f"{PREFIX}.c"])
        if found is None:
            raise unknown_layout(f"{PREFIX}.c does not set {name}")
        return int(found[1])

    def mentions(self, pattern: str, *suffixes: str) -> bool:
        return any(re.search(pattern.encode(), self.files[f"{PREFIX}{suffix}.c"]) for suffix in suffixes)


def model_code(translation: Translation) -> ModelCode:
    texts = {
        file.name: file.read_bytes()
        for file in sorted(translation.sources.glob(f"{PREFIX}*"))
        if file.suffix in (".c", ".h") and file.name != f"{PREFIX}_info.c"
    }
    keeps_folders = any(b"OpenModelica_uriToFilename(" in text for text in texts.values())
    for header in ("model", "functions"):
        texts[f"{PREFIX}_{header}.h"] += b'\n#include "pycosim/hooks.h"\n'
    files = {name: fitted(name, _patched(name, _without_paths(text, keeps_folders))) for name, text in texts.items()}
    return ModelCode(files)


def _without_paths(code: bytes, keeps_folders: bool) -> bytes:
    """An FMU names the files of its model, but not where they lay, nor when it was made."""
    # omc does not escape all of these paths, so the patterns may not stop at a quotation mark.
    code = re.sub(rb'((?:FILE_INFO info = \{|\.filename = )").*/(?=[^/\n]*"[,;])', rb"\1", code)
    code = re.sub(rb'((?:modelDir|OPENMODELICAHOME|modelGUID) = |define MODEL_GUID )".*"', rb'\1""', code)
    if not keeps_folders:
        code = re.sub(rb'(_OMC_LIT_RESOURCE_\d+_dir_data) "(?:[^"\\]|\\.)*"', rb'\1 ""', code)
        code = re.sub(rb"(_OMC_LIT_RESOURCE_\d+_dir),\d+,", rb"\1,0,", code)
    return code


def _patched(name: str, code: bytes) -> bytes:
    if not re.search(r"_06inz|_08bnd|_FMU|_init_fmu", name):
        code = _with_discrete_outputs_held(code)
    if "_08bnd" in name:  # The runtime calls some of these again when a parameter changes.
        code = code.replace(f"static void {PREFIX}_eqFunction_".encode(), f"void {PREFIX}_eqFunction_".encode())
    # omc would warn once for each process; we do for each run.
    code = re.sub(rb"static int (tmp\d+) = 0;", rb"int \1 = 0;", code).replace(b"$outputAlias_", b"")
    # omc escapes the start values of Strings as if for XML.
    code = re.sub(rb'(?m)(\.attribute\.start = mmc_mk_scon_persist\()"(.*)"(?=\);)', _with_c_string, code)
    code = _with_roots_at_zero(code)
    # These copy ports for omc's own solvers, and do not compile for Strings.
    code = re.sub(rb"(?m)^.*data->simulationInfo->(input|output)Vars\[\d+\].*$", b"", code)
    # For an assertion with named arguments omc writes a call of C's assert(), which does not compile.
    is_lenient = b"0" if name == f"{PREFIX}_functions.c" else b"data->simulationInfo->noThrowAsserts"
    code = re.sub(rb"(?m)^( +)assert\((?=.*, [12]\);\r?$)", rb"\1pycosim_assert(%s, " % is_lenient, code)
    # An assertion in a when-clause is not tested again after the event, so it may not be put off.
    return b"".join(
        equation.replace(b"data->simulationInfo->noThrowAsserts", b"0") if _is_when_clause(equation) else equation
        for equation in _equations(code)
    )


def _with_discrete_outputs_held(code: bytes) -> bytes:
    """Version 1.27 starts each run of an algorithm at the start value of an output that a when-clause assigns."""

    def held(assignment: re.Match[bytes]) -> bytes:
        if b"/* %s DISCRETE */" % assignment["name"] not in code:
            return assignment[0]
        return b"%s = data->simulationInfo->realVarsPre[%s];" % (assignment["target"], assignment["index"])

    target = (
        rb"\(data->localData\[0\]->realVars\[[\w>-]+\[(?P<index>\d+)\]\] /\* \$outputAlias_(?P<name>\S+) variable \*/\)"
    )
    return re.sub(
        rb"(?P<target>%s) = [^;=]*realVarsData\[(?P=index)\][^;]*\.attribute ?\.start[^;+*]*;" % target, held, code
    )


def _with_roots_at_zero(code: bytes) -> bytes:
    """No solver can land on 0 exactly, where a tank is empty. So a root takes a little less for 0."""
    clamp = rb"if(\1 < 0.0 && \1 > -1e-10%s) \1 = 0.0; \g<0>"  # modelica/lowering/events.py has the same figure
    code = re.sub(rb"if\(!\((tmp\d+) >= 0\.0\)\)", clamp % b"", code)
    code = re.sub(rb"if\((tmp\d+) < 0\.0\)(?= \{\s+throwStreamPrint.*Invalid root)", clamp % b"", code)
    return re.sub(rb"if\((tmp\d+) < 0\.0 && (tmp\d+) != 0\.0\)", clamp % rb" && \2 > 0.0 && \2 < 1.0", code)


def _with_c_string(start: re.Match[bytes]) -> bytes:
    return start[1] + c_string(html.unescape(start[2].decode(errors="replace"))).encode()


def _equations(code: bytes) -> list[bytes]:
    return re.split(rb"(?=/\*\r?\nequation index: )", code)


def _is_when_clause(equation: bytes) -> bool:
    comment = equation.partition(b"\n*/")[0]
    return comment.startswith(b"/*") and b"end when;" in comment


def fitted(name: str, code: bytes) -> bytes:
    """Makes a file compile with no definitions on the command line, no threads library and no FMI 2 headers."""
    code = re.sub(rb'#include "(fmi2\w+\.h)"', rb'#include "fmi/\1"', code) if not name.startswith("fmi/") else code
    code = re.sub(rb"\bpthread_getspecific\b", b"omc_thread_data", code).replace(b"__declspec( dllexport )", b"")
    return f'#include "{SETTINGS_FILE}"\n'.encode() + code if name.endswith(".c") else code


def unknown_layout(detail: str) -> InputError:
    return InputError(
        f"pycosim does not know the code that this version of OpenModelica generates: {detail}.\n"
        "Versions 1.26 and 1.27 work. Name one of them in OPENMODELICAHOME, or use --backend embedded."
    )
