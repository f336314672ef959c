"""The warnings of a run, and what its FMUs log."""

from __future__ import annotations

import logging
from collections.abc import Sequence

from pycosim.fmi.steppable import DISCARD, WARNING
from pycosim.support.notices import say_once

_log = logging.getLogger("pycosim")
_MOST_WARNINGS = 100


class Notices:
    """Shows each warning once, and keeps it for the result."""

    def __init__(self, shown: Sequence[str], shows_logs: bool) -> None:
        """`shown` are warnings that the user has seen already."""
        self.warnings = list(shown)
        self.shows_logs = shows_logs
        self._shown = set(shown)

    def warn(self, message: str) -> None:
        if len(self.warnings) < _MOST_WARNINGS and message not in self.warnings:
            self.warnings.append(message)
            self.show(message)

    def warn_once(self, message: str) -> None:
        """Each result keeps it, but a process shows it only once, since a fit would repeat it for each of its runs."""
        self._shown.add(message)
        self.warn(message)
        say_once(message)

    def show(self, message: str) -> None:
        if message not in self._shown:
            self._shown.add(message)
            _log.warning("%s", message)

    def hear(self, component: str, status: int, message: str) -> None:
        """Takes a log message of an FMU. An error's text is also in the exception that follows."""
        if status == WARNING:
            self.warn(f"{component}: {message}")
        else:
            is_shown = status < DISCARD or self.shows_logs
            _log.log(logging.INFO if is_shown else logging.DEBUG, "%s: %s", component, message)
