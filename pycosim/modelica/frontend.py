"""Flattens a model with rumoca, and ties its results and errors back to files and lines."""

from __future__ import annotations

import bisect
import itertools
import json
import os
import re
import threading
from dataclasses import dataclass
from typing import Any

from pycosim.modelica.mend import CONNECT_ADVICE, MARKER_FUNCTIONS, Mender
from pycosim.modelica.outline import Class
from pycosim.modelica.sources import Sources
from pycosim.modelica.tokens import Token, written_at
from pycosim.support.errors import InputError, suggestion, unknown

USE_OPENMODELICA = "Use OpenModelica for this model (--backend openmodelica)."
_TOP = "PycosimTop"
_ENVIRONMENT = threading.Lock()


@dataclass
class Flat:
    """rumoca's flat form, which is JSON, and what it takes to read it."""

    data: dict[str, Any]
    sources: Sources
    mender: Mender
    tokens: list[Token]
    offsets: list[int]

    def place(self, span: dict[str, int] | None) -> str:
        if not span:
            return self.sources.target.head.place
        return self.tokens[max(bisect.bisect_right(self.offsets, span["start"]) - 1, 0)].place


def flatten(sources: Sources) -> Flat:
    """rumoca gets one text with only the classes that are reached, so it reads no file by itself."""
    try:
        import rumoca
    except ImportError:
        raise InputError(f"rumoca is not installed; it has no wheel for Intel Macs. {USE_OPENMODELICA}") from None

    for straighten_functions in (False, True):
        mender = Mender(straighten_functions)
        tokens = _stage(sources, mender)
        # A token a line makes rumoca's line numbers token numbers.
        words = [token.text.replace("\n", " ") for token in tokens]
        text = "\n".join(words)
        offsets = [0, *itertools.accumulate(len(word.encode()) + 1 for word in words)][:-1]
        try:
            data = _compile(rumoca, text)
        except rumoca.RumocaError as error:
            message = str(error)
            if straighten_functions or not ("ToDae" in message and "function" in message):
                slips = " ".join(d.message for d in rumoca.validate_source(text)) if "unexpected" in message else ""
                line = int(found[1]) if (found := re.search(r"\.mo:(\d+):\d+\]", slips)) else None
                raise InputError(_explain(message, line, sources, mender, tokens)) from None
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # how a fault inside rumoca arrives
                raise
            start, detail = (
                re.search(pattern, str(error)) for pattern in (r"start: BytePos\((\d+)", r'detail: "(.*?)"')
            )
            place = Flat({}, sources, mender, tokens, offsets).place({"start": int(start[1])} if start else None)
            raise InputError(
                f"{place}: rumoca cannot flatten this: {detail[1] if detail else error}.\n{USE_OPENMODELICA}"
            ) from None
        else:
            _check_parameters(sources, data)
            return Flat(data, sources, mender, tokens, offsets)
    raise AssertionError("the last attempt returns or raises")


def _compile(rumoca: Any, text: str) -> dict[str, Any]:
    with _ENVIRONMENT:
        # rumoca would load these libraries a second time.
        hidden = os.environ.pop("MODELICAPATH", None)
        try:
            model = rumoca.Session().loads(text, model=_TOP, filename="<staged>")
        finally:
            if hidden is not None:
                os.environ["MODELICAPATH"] = hidden
    return json.loads(model.to_json("flat"))


def _stage(sources: Sources, mender: Mender) -> list[Token]:
    reached = set(sources.reached)

    def write(found: Class) -> list[Token]:
        tokens: list[Token] = []
        for is_class, items in itertools.groupby(found.items, lambda item: isinstance(item, Class)):
            if is_class:
                tokens += [t for item in items if isinstance(item, Class) and item in reached for t in write(item)]
            else:
                tokens += mender.mend([item for item in items if isinstance(item, Token)], found.kind)
        stored = [child for child in found.stored if child in reached]
        if stored:
            tokens[-3:-3] = written_at(found.head, "public", *map(write, stored))
        return tokens

    roots = map(write, sources.reached_roots)
    return written_at(sources.target.head, *roots, MARKER_FUNCTIONS, sources.wrapper(_TOP))


def _check_parameters(sources: Sources, data: dict[str, Any]) -> None:
    known = [name for name, variable in data["variables"].items() if "Parameter" in variable["variability"]]
    for name in sources.parameters:
        if name not in known:
            raise InputError(unknown(name, "parameter", known, sources.model), ("parameters", name))


def _explain(message: str, line: int | None, sources: Sources, mender: Mender, tokens: list[Token]) -> str:
    cause = message.partition("\nRelated failures")[0]
    cause = re.sub(rf"^(\w+ failed: )?{_TOP} (failed in \w+|could not be compiled): ", "", cause)
    if located := re.search(r"\[<staged>:(\d+):\d+\]", cause):
        line = int(located[1])
    cause = re.sub(r" ?\[<staged>:\d+:\d+\]", "", cause).replace(_TOP, sources.model).rstrip(".")
    at, advice = sources.target.head, "Correct the model."
    if line:
        at = tokens[min(line, len(tokens)) - 1]
        if "unexpected" in cause and line > 1 and tokens[line - 2].line < at.line:
            advice = f'Is a ";" missing at the end of line {tokens[line - 2].line}?'
    if probe := re.search(r"pycosim_probe.*mod\((\d+), 1\)", cause):
        return (
            f"{mender.connect_conditions[int(probe[1]) - 1].place}: the embedded exporter cannot work out this "
            f"condition on a connect.\nCompare only loop indices and plain parameters in it. {USE_OPENMODELICA}"
        )
    if "pycosim_" in cause and "connection for-equation" in cause:
        return f"{_computed_connect(cause, mender, tokens).place}: {CONNECT_ADVICE}"
    if counts := re.match(r"unbalanced model: (\d+) equations, (\d+) unknowns", cause):
        cause = f"{sources.model} is unbalanced: it has {counts[1]} equations for {counts[2]} unknowns"
        advice = "Look for an input that is not connected, or an equation that is missing or too many."
        if any(token.text == "ExternalObject" for token in tokens):
            advice += f" rumoca also miscounts models with an ExternalObject, such as a table. {USE_OPENMODELICA}"
    elif missing := re.match(r"unresolved [\w ]+: '(.+?)'", cause):
        at, advice = _unresolved(missing[1], sources) or at, _spelling(missing[1], sources)
    elif not line:
        named = re.findall(r"`([\w.]+)`", cause)
        heads = [c.head for name in named for c in sources.reached if c.name == name.rpartition(".")[2]]
        at = heads[0] if heads else at
        advice = f"If the model is right, this is beyond the embedded exporter. {USE_OPENMODELICA}"
    return f"{at.place}: {cause}.\n{advice}"


def _computed_connect(cause: str, mender: Mender, tokens: list[Token]) -> Token:
    """The connect whose subscripts share most names with the range that rumoca quotes."""
    quoted = set(re.findall(r"[A-Za-z_]\w*", cause.partition("range `")[2].partition("`")[0]))

    def shared(at: Token) -> int:
        return len(quoted & {token.text for token in tokens if token[1:] == at[1:]})

    return max(mender.computed_connects, key=shared)


def _unresolved(name: str, sources: Sources) -> Token | None:
    """rumoca gives no place. Of the classes that use the name, one that seems not to declare it is taken."""
    parts = [part for part in re.sub(r"\[.*?\]", "", name).split(".") if part]
    words = " . ".join(parts).split()
    uses = []
    for found in [sources.target, *sources.reached]:
        tokens = found.tokens
        texts = [token.text for token in tokens]
        body = next((i for i, text in enumerate(texts) if text in ("equation", "algorithm")), len(texts))
        starts = [i for i in range(1, len(texts)) if texts[i : i + len(words)] == words and texts[i - 1] != "."]
        declared = len(parts) == 1 and any(i < body and tokens[i - 1].is_name for i in starts)
        uses += [(declared, tokens[i]) for i in starts[:1]]
    return min(uses, key=lambda use: use[0])[1] if uses else None


def _spelling(name: str, sources: Sources) -> str:
    if name.startswith("Modelica.") and "Modelica" not in sources.roots:
        return "The Modelica Standard Library was not found. Put the folder that holds it on MODELICAPATH."
    owner, _, last = name.rpartition(".")
    owners = [found for found in sources.reached if found.name == owner.rpartition(".")[2]]
    known = owners[0].child_names() if owners else {t.text for t in sources.target.tokens if t.is_name}
    return "Declare it, or correct its spelling." + suggestion(last, sorted(set(known) - {last}))
