"""A run's rows, thinned as they come, so that drawing them costs the same however long the run is."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_MOST_STRETCHES = 500


@dataclass(frozen=True)
class ThinnedRows:
    """Each stretch of `width` rows is kept as two, with each column's extremes in their order. It never changes."""

    kept: np.ndarray
    rest: np.ndarray  # the rows that do not fill a stretch yet
    width: int = 2
    count: int = 0  # of all the rows that it was given

    @staticmethod
    def empty(columns: int) -> ThinnedRows:
        return ThinnedRows(np.empty((0, columns)), np.empty((0, columns)))

    def extended(self, rows: np.ndarray) -> ThinnedRows:
        if not len(rows):
            return self
        kept = self.kept
        rest = np.concatenate([self.rest, rows])
        width = self.width
        while len(rest) >= width:
            stretches = min(len(rest) // width, _MOST_STRETCHES - len(kept) // 2)
            kept = np.concatenate([kept, _extremes(rest[: stretches * width], width)])
            rest = rest[stretches * width :]
            if len(kept) == 2 * _MOST_STRETCHES:
                kept = _extremes(kept, 4)
                width *= 2
        return ThinnedRows(kept, rest, width, self.count + len(rows))

    def rows(self, present: np.ndarray) -> np.ndarray:
        rest = _extremes(self.rest, len(self.rest)) if len(self.rest) > 2 else self.rest
        return np.concatenate([self.kept, rest, present])


def _extremes(rows: np.ndarray, width: int) -> np.ndarray:
    """The time is a column too, so a stretch's two rows get its first and its last."""
    stretches = rows.reshape(-1, width, rows.shape[1])
    places = np.sort(np.stack([stretches.argmin(axis=1), stretches.argmax(axis=1)], axis=1), axis=1)
    return np.take_along_axis(stretches, places, axis=1).reshape(-1, rows.shape[1])
