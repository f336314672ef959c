"""Turns omc's variable names into those that the embedded exporter gives."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable

from pycosim.export.interface import ArrayShape, derivative_name
from pycosim.support.names import element_name, split_element

# omc gives a state or a discrete variable that is also an output this second name, and hides the first.
OUTPUT_ALIAS = "_D_outputAlias_"
_SUBSCRIPTS = re.compile(r"'(?:[^'\\]|\\.)*'|\[((?:'(?:[^'\\]|\\.)*'|[^\]])*)\]")


class OmcNames:
    """Owns the sizes of a model's arrays, and the numbers of the words that omc writes as subscripts.

    In the names that it gives, arrays are indexed by number, also where the model uses an enumeration or a Boolean.
    """

    def __init__(self, declared: Iterable[str]) -> None:
        self._words: dict[tuple[str, int], list[str]] = defaultdict(list)  # by array and dimension
        self._sizes: dict[str, tuple[int, ...]] = {}
        for name in declared:
            element = split_element(self.plain(name))
            if index := element.indices:
                self._sizes[element.array] = tuple(map(max, zip(index, self._sizes.get(element.array, index))))

    def plain(self, name: str) -> str:
        if name.startswith("der("):
            return derivative_name(self.plain(name[len("der(") : -1]))
        name = name.replace(OUTPUT_ALIAS, "")

        def numbered(match: re.Match[str]) -> str:
            if match[1] is None:
                return match[0]
            words = [word.strip() for word in match[1].split(",")]
            numbers = [self._number(name[: match.start()], dimension, word) for dimension, word in enumerate(words)]
            return element_name("", numbers)

        return _SUBSCRIPTS.sub(numbered, name)

    def _number(self, array: str, dimension: int, word: str) -> int:
        if word.isdigit():
            return int(word)
        known = self._words[array, dimension]
        item = word.rpartition(".")[2]
        if item not in known:
            known.append(item)  # the declarations come first, and in order
        return known.index(item) + 1

    def array_of(self, plain_name: str) -> ArrayShape | None:
        element = split_element(plain_name)
        if element.indices and element.array in self._sizes:
            return ArrayShape(element.array, self._sizes[element.array])
        return None
