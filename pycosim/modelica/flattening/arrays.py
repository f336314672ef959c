"""Builds the elements of an array component, each with its own share of the modifiers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from pycosim.modelica.flattening.modifiers import Modifier
from pycosim.modelica.values import Dimension, Value

# It takes an element's modifiers and its index, counted from 1, and returns the element.
MakeElement = Callable[[list[Modifier], tuple[int, ...]], Value]


class SizedLayer(NamedTuple):
    """A TypeLayer whose dimensions have been evaluated."""

    modifiers: list[Modifier]
    dimensions: list[Dimension]


def size_of(layers: Sequence[SizedLayer]) -> tuple[int, ...]:
    return tuple(dimension.length for layer in layers for dimension in layer.dimensions)


def build_elements(layers: Sequence[SizedLayer], make_element: MakeElement) -> Value:
    """Returns nested lists of elements, or one element if there are no dimensions.

    A layer's modifiers are written for an array of its own dimensions and those of the later layers. So they join in
    when that layer is reached, and are split over those dimensions only.
    """

    def build(next_layer: int, dimensions: list[Dimension], modifiers: list[Modifier], index: tuple[int, ...]) -> Value:
        while not dimensions and next_layer < len(layers):
            modifiers = [*modifiers, *layers[next_layer].modifiers]
            dimensions = layers[next_layer].dimensions
            next_layer += 1
        if not dimensions:
            return make_element(modifiers, index)
        first, *rest = dimensions
        elements = []
        for offset in range(first.length):
            element_modifiers = [modifier.for_element(offset, first.length) for modifier in modifiers]
            elements.append(build(next_layer, rest, element_modifiers, (*index, offset + 1)))
        return first.array_of(elements)

    return build(next_layer=0, dimensions=[], modifiers=[], index=())
