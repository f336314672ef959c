"""Defines a model for omc, and rewrites omc's messages about it in the user's terms."""

from __future__ import annotations

import re

from pycosim.modelica.frontend import require_no_dropped_fields
from pycosim.modelica.sources import Sources
from pycosim.modelica.tokens import quoted

_WRAPPER = "PycosimExport"  # This model extends the user's, and carries the parameter values.
_SKIPPED_PACKAGE = re.compile(r"^Notification: Skipped loading package .*\n", re.MULTILINE)
_PLACE_IN_WRAPPER = re.compile(r"\[<interactive>:[^\]]*\]")
_PLACE_IN_FILE = re.compile(r"\[(?P<file>.+?):(?P<line>\d+):\d+-\d+:\d+:(?:writable|readonly)\]")
_NOT_FOUND = re.compile(r"(?:Class|[Bb]ase class|Import|Variable|Function) ([\w.]+) not found")


def commands_to_define(sources: Sources) -> tuple[list[str], str]:
    """Returns the commands that load the model, and the name by which omc then knows it."""
    require_no_dropped_fields(sources)
    if not sources.modification:
        return sources.load_commands(), sources.model
    return [*sources.load_commands(), f"loadString({quoted(sources.wrapper(_WRAPPER))}, uses=false)"], _WRAPPER


def in_users_terms(messages: str, sources: Sources) -> str:
    """Rewrites omc's messages with places as file:line, and with the model's own name in place of the wrapper's."""
    messages = _SKIPPED_PACKAGE.sub("", messages)  # We load those packages ourselves.
    messages = _PLACE_IN_WRAPPER.sub("In the parameters given:", messages)
    messages = _PLACE_IN_FILE.sub(r"\g<file>:\g<line>:", messages)
    messages = messages.replace(_WRAPPER, sources.model).replace("$outputAlias_", "").strip()
    advice = dict.fromkeys(sources.advice_on_missing(name) for name in _NOT_FOUND.findall(messages))
    return "\n".join([messages, *(f"{text}." for text in advice if text)])
