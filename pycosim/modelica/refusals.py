"""Turns the translation's refusals into errors for the user."""

from __future__ import annotations

from pycosim.modelica.values import Refusal, Untranslatable
from pycosim.support.errors import InputError

USE_OPENMODELICA = (
    "Use OpenModelica for this model: run `pycosim setup openmodelica`, and leave out --backend embedded."
)


class BeyondLowering(InputError):
    """The model may well be valid, but we cannot translate the `construct` in it."""

    def __init__(self, place: str, construct: str) -> None:
        super().__init__(f"{place}: the embedded exporter cannot translate {construct}.\n{USE_OPENMODELICA}")
        self.place = place
        self.construct = construct

    def __reduce__(self) -> tuple[object, ...]:
        return BeyondLowering, (self.place, self.construct)


def explained(refusal: Refusal, default_place: str) -> InputError:
    """Turns a refusal into the user's error. The cause goes on the first line, and the advice on the second."""
    place = refusal.place or default_place
    if isinstance(refusal, Untranslatable):
        return BeyondLowering(place, str(refusal))
    cause, _, advice = str(refusal).partition(". ")
    if not advice:
        return InputError(f"{place}: {cause}.")
    if not advice.endswith(("?", ".")):
        advice += "."
    return InputError(f"{place}: {cause}.\n{advice}")
