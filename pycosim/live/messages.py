"""What the page may send. It holds numbers and names, and never a file or code."""

from __future__ import annotations

from typing import Annotated, Literal

import pydantic

LARGEST_MESSAGE = 4096  # bytes


class _Message(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", strict=True)
    id: int = 0  # comes back with the reply


class Poll(_Message):
    """Asks for the next frame, so that a tab gets no more of them than it can draw."""

    type: Literal["poll"]
    curves: bool = False


class ButtonPress(_Message):
    type: Literal["play", "pause", "step", "snapshot", "back", "save"]


class SetValue(_Message):
    type: Literal["set"]
    name: str
    value: float | bool


class SetSpeed(_Message):
    type: Literal["speed"]
    value: Annotated[float, pydantic.Field(ge=1e-9, le=1e12)] | None  # None is as fast as possible


class Restart(_Message):
    type: Literal["restart"]
    regime: str | None


Command = ButtonPress | SetValue | SetSpeed | Restart
_ANY: pydantic.TypeAdapter[Poll | Command] = pydantic.TypeAdapter(
    Annotated[Poll | Command, pydantic.Field(discriminator="type")]
)


def parsed(text: str | bytes) -> Poll | Command | None:
    try:
        return _ANY.validate_json(text)
    except pydantic.ValidationError:
        return None
