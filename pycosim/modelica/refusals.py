"""Words what the translation refuses."""

from __future__ import annotations

from pycosim.modelica.values import Refusal, Untranslatable
from pycosim.support.errors import InputError

USE_OPENMODELICA = (
    "Use OpenModelica for this model: run `pycosim setup openmodelica`, and leave out --backend embedded."
)


class BeyondLowering(InputError):
    """A model that may well be valid. `construct` is what stands in the way."""

    def __init__(self, place: str, construct: str) -> None:
        super().__init__(f"{place}: the embedded exporter cannot translate {construct}.\n{USE_OPENMODELICA}")
        self.place = place
        self.construct = construct

    def __reduce__(self) -> tuple[object, ...]:
        return BeyondLowering, (self.place, self.construct)


def explained(refusal: Refusal, place: str) -> InputError:
    place, text = refusal.place or place, str(refusal)
    if isinstance(refusal, Untranslatable):
        return BeyondLowering(place, text)
    cause, _, advice = text.partition(". ")
    return InputError(
        f"{place}: {cause}.\n{advice if advice.endswith(('?', '.')) else f'{advice}.'}"
        if advice
        else f"{place}: {cause}."
    )
