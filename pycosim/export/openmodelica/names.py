"""Turns omc's variable names into those that the embedded exporter gives."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable

from pycosim.export.interface import Array, derivative_name

# omc gives a state or a discrete variable that is also an output this second name, and hides the first.
OUTPUT_ALIAS = "_D_outputAlias_"
_SUBSCRIPTS = re.compile(r"'(?:[^'\\]|\\.)*'|\[((?:'(?:[^'\\]|\\.)*'|[^\]])*)\]")


class Names:
    """Arrays are indexed by number, also those that the model indexes by an enumeration or a Boolean."""

    def __init__(self, declared: Iterable[str]) -> None:
        self._words: dict[tuple[str, int], list[str]] = defaultdict(list)  # by array and dimension
        self._sizes: dict[str, tuple[int, ...]] = {}
        for name in declared:
            array, index = _array_and_index(self.plain(name))
            if index:
                self._sizes[array] = tuple(map(max, zip(index, self._sizes.get(array, index))))

    def plain(self, name: str) -> str:
        if name.startswith("der("):
            return derivative_name(self.plain(name[len("der(") : -1]))
        name = name.replace(OUTPUT_ALIAS, "")

        def numbered(match: re.Match[str]) -> str:
            if match[1] is None:
                return match[0]
            words = [word.strip() for word in match[1].split(",")]
            numbers = [self._number(name[: match.start()], dimension, word) for dimension, word in enumerate(words)]
            return f"[{','.join(numbers)}]"

        return _SUBSCRIPTS.sub(numbered, name)

    def _number(self, array: str, dimension: int, word: str) -> str:
        if word.isdigit():
            return word
        known, item = self._words[array, dimension], word.rpartition(".")[2]
        if item not in known:
            known.append(item)  # the declarations come first, and in order
        return str(known.index(item) + 1)

    def array_of(self, plain_name: str) -> Array | None:
        array, index = _array_and_index(plain_name)
        return Array(array, self._sizes[array]) if index and array in self._sizes else None


def _array_and_index(name: str) -> tuple[str, tuple[int, ...]]:
    element = re.fullmatch(r"(.*)\[([\d,]+)\]", name)
    return (element[1], tuple(map(int, element[2].split(",")))) if element else (name, ())
