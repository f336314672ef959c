"""Standard errors for residuals that are not white, and what the data cannot determine."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pycosim.support.errors import listing
from pycosim.support.graph import ordered_groups

_NEARLY_ONE = 0.9995  # a correlation


def lagged_products(a: np.ndarray, b: np.ndarray, lags: int) -> np.ndarray:
    """sum(a[k + lag] * b[k]) along the first axis, for lag = -lags ... lags."""
    size = 2 * max(len(a), len(b))
    circular = np.fft.irfft(np.fft.rfft(a, size, axis=0) * np.fft.rfft(b, size, axis=0).conj(), size, axis=0)
    return np.roll(circular, lags, axis=0)[: 2 * lags + 1]


def _memory(residuals: np.ndarray) -> int:
    """Ten times the lag at which the slowest residual's autocorrelation has fallen to 1/e."""
    most = max(len(residuals) // 4, 1)
    products = lagged_products(residuals, residuals, most)[most:]
    is_alive = np.logical_and.accumulate(products > products[0] / np.e, axis=0)
    return int(min(10 * is_alive.sum(axis=0).max(), most))


def covariance(
    jacobian: np.ndarray, residuals: np.ndarray, n_samples: int, precision: float
) -> tuple[np.ndarray, np.ndarray]:
    """The unknowns' covariance, and as rows the scaled directions in which the data say nothing.

    It is inv(J'J) J' R J inv(J'J), where R holds the residuals' own auto- and cross-covariances
    under a Bartlett window (Morelli and Klein, 1997).
    """
    rows, n_outputs, count = jacobian.shape
    scale = np.linalg.norm(jacobian, axis=(0, 1))
    scale[scale == 0] = 1
    scaled = jacobian / scale
    _, sizes, directions = np.linalg.svd(
        np.vstack([scaled.reshape(-1, count), np.zeros((count, count))]), full_matrices=False
    )
    is_known = sizes > precision
    inverse = directions[is_known].T / sizes[is_known] ** 2 @ directions[is_known]
    lags = _memory(residuals)
    window = (1 - np.abs(np.arange(-lags, lags + 1)) / (lags + 1)) * n_outputs / max(n_samples - count, 1)
    middle = np.zeros((count, count))
    for a in range(n_outputs):
        for b in range(n_outputs):
            kernel = np.fft.rfft(window * lagged_products(residuals[:, a], residuals[:, b], lags), 2 * rows)
            spread = np.fft.irfft(kernel[:, None] * np.fft.rfft(scaled[:, b], 2 * rows, axis=0), axis=0)
            middle += scaled[:, a].T @ spread[lags : lags + rows]
    return inverse @ middle @ inverse / np.outer(scale, scale), directions[~is_known]


def doubts(names: Sequence[str], correlation: np.ndarray, blind: np.ndarray) -> tuple[list[str], set[str]]:
    """Warnings, and the unknowns that have no standard error."""

    def groups(is_tied: np.ndarray) -> list[list[str]]:
        ties = {i: np.flatnonzero(row).tolist() for i, row in enumerate(is_tied) if row.any()}
        return [[names[i] for i in sorted(group)] for group in ordered_groups(ties)]

    undetermined = groups(np.abs(blind.T @ blind) > 1e-3)
    open_names = {name for group in undetermined for name in group}
    warnings = [
        f"The data cannot tell {listing(group)} apart: only a combination of them matters. Hold one of them fixed."
        if len(group) > 1
        else f"The data say nothing about {group[0]}. Hold it fixed."
        for group in undetermined
    ]
    is_known = np.array([name not in open_names for name in names])
    for group in groups((np.abs(correlation) > _NEARLY_ONE) & np.outer(is_known, is_known)):
        if len(group) > 1:
            warnings.append(
                f"The data can hardly tell {listing(group)} apart: they correlate by more than {_NEARLY_ONE}."
            )
    return warnings, open_names
