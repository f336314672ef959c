"""The exceptions that end a run, on their way to the one place that words them for the user."""

from __future__ import annotations

import traceback
from pathlib import Path

from pycosim.support.errors import PycosimError

_MASTER_FOLDER = str(Path(__file__).parent)


class Failure(PycosimError):
    """Ends a run. The run adds the time, and the component unless one is named here."""

    def __init__(self, message: str, component: str | None = None) -> None:
        super().__init__(message)
        self.component = component


class LimitReached(Failure):
    """A signal has left a limit whose action is "stop"."""


class ComponentFailure(Exception):
    """Carries the component's name through an operation that works for several. The cause is `__cause__`."""

    def __init__(self, component: str) -> None:
        self.component = component


class NeedsGuardedSteps(Exception):
    """An FMU has discarded a step. It could repeat it in pieces, in a run that saves its state before each."""


def explain(error: BaseException) -> str:
    """The message of one of our errors. For any other, its kind and the place in the user's code are added."""
    if isinstance(error, PycosimError):
        return str(error)
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if "site-packages" not in frame.filename and not frame.filename.startswith(_MASTER_FOLDER)
    ]
    place = f" ({frames[-1].filename}:{frames[-1].lineno}, in {frames[-1].name})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"
