"""What every job for omc starts with, and its messages in the user's terms."""

from __future__ import annotations

import re

from pycosim.modelica.frontend import require_no_dropped_fields
from pycosim.modelica.sources import Sources
from pycosim.modelica.tokens import quoted

_WRAPPER = "PycosimExport"  # the model that carries the parameters given


def commands_to_define(sources: Sources) -> tuple[list[str], str]:
    """Also gives the name by which omc then knows the model."""
    require_no_dropped_fields(sources)
    if not sources.modification:
        return sources.load_commands(), sources.model
    return [*sources.load_commands(), f"loadString({quoted(sources.wrapper(_WRAPPER))}, uses=false)"], _WRAPPER


def in_users_terms(messages: str, sources: Sources) -> str:
    """Places as file:line, and the model's own name for the wrapper."""
    messages = re.sub(r"(?m)^Notification: Skipped loading package .*\n", "", messages)  # we load them ourselves
    messages = re.sub(r"\[<interactive>:[^\]]*\]", "In the parameters given:", messages)
    messages = re.sub(r"\[(.+?):(\d+):\d+-\d+:\d+:(?:writable|readonly)\]", r"\1:\2:", messages)
    messages = messages.replace(_WRAPPER, sources.model).replace("$outputAlias_", "").strip()
    missing = re.findall(r"(?:Class|[Bb]ase class|Import|Variable|Function) ([\w.]+) not found", messages)
    advice = dict.fromkeys(filter(None, map(sources.advice_on_missing, missing)))
    return "\n".join([messages, *(f"{text}." for text in advice)])
