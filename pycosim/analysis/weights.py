"""The weights of a quadratic cost, as the Riccati equation needs them."""

from __future__ import annotations

import numpy as np

from pycosim.support.notices import say_once

_ROUNDING = 1e-9  # as a share of the largest eigenvalue


def symmetric_weights(name: str, weights: np.ndarray) -> np.ndarray:
    """Returns the symmetric part, which gives the same cost x' W x. The gains are the best ones only for that part."""
    symmetric = (weights + weights.T) / 2
    eigenvalues = np.linalg.eigvalsh(symmetric)
    if eigenvalues.min(initial=0) < -_ROUNDING * np.abs(eigenvalues).max(initial=0):
        say_once(
            f"The weights {name} have a negative eigenvalue, and so reward some errors. The cost may have no minimum, "
            "and the gains are then not the best ones. Give a positive semidefinite matrix."
        )
    return symmetric
