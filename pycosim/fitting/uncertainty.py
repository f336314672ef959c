"""Standard errors for residuals that are not white, and what the data cannot determine."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pycosim.support.errors import listing
from pycosim.support.graph import ordered_groups

_HIGH_CORRELATION = 0.9995
_NULL_SPACE_TOLERANCE = 1e-3  # An unknown with a smaller share in the null space counts as determined.
_WINDOW_IN_CORRELATION_TIMES = 10
_SMALLEST_DIVISOR = 1e-300


class Uncertainty(NamedTuple):
    """How well the data determine the fitted values."""

    std: np.ndarray
    correlation: np.ndarray
    undetermined: set[str]  # the names whose `std` and `correlation` mean nothing
    warnings: list[str]


def lagged_products(a: np.ndarray, b: np.ndarray, lags: int) -> np.ndarray:
    """Returns sum(a[k + lag] * b[k]) along the first axis, for lag = -lags ... lags."""
    size = 2 * max(len(a), len(b))
    circular = np.fft.irfft(np.fft.rfft(a, size, axis=0) * np.fft.rfft(b, size, axis=0).conj(), size, axis=0)
    return np.roll(circular, lags, axis=0)[: 2 * lags + 1]


def estimate_uncertainty(
    names: Sequence[str], jacobian: np.ndarray, residuals: np.ndarray, n_samples: int, precision: float
) -> Uncertainty:
    """`jacobian` is indexed by row, output and unknown, and `precision` is its relative accuracy."""
    covariance, null_space = _covariance(jacobian, residuals, n_samples, precision)
    std = np.sqrt(np.maximum(covariance.diagonal(), 0))
    correlation = np.clip(covariance / np.maximum(np.outer(std, std), _SMALLEST_DIVISOR), -1, 1)

    warnings = []
    undetermined: set[str] = set()
    for group in _linked_groups(names, np.abs(null_space.T @ null_space) > _NULL_SPACE_TOLERANCE):
        undetermined.update(group)
        if len(group) > 1:
            warnings.append(
                f"The data cannot tell {listing(group)} apart: only a combination of them matters. "
                "Hold one of them fixed."
            )
        else:
            warnings.append(f"The data say nothing about {group[0]}. Hold it fixed.")

    is_determined = np.array([name not in undetermined for name in names])
    is_correlated = (np.abs(correlation) > _HIGH_CORRELATION) & np.outer(is_determined, is_determined)
    for group in _linked_groups(names, is_correlated):
        if len(group) > 1:
            warnings.append(
                f"The data can hardly tell {listing(group)} apart: they correlate by more than {_HIGH_CORRELATION}."
            )
    return Uncertainty(std, correlation, undetermined, warnings)


def _linked_groups(names: Sequence[str], is_linked: np.ndarray) -> list[list[str]]:
    """The groups of names that a symmetric matrix links. A name with no link, even to itself, is in none."""
    links = {index: np.flatnonzero(row).tolist() for index, row in enumerate(is_linked) if row.any()}
    return [[names[index] for index in sorted(group)] for group in ordered_groups(links)]


def _covariance(
    jacobian: np.ndarray, residuals: np.ndarray, n_samples: int, precision: float
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the unknowns' covariance, and the null space of the scaled Jacobian, with a row for each direction.

    The covariance is inv(J'J) J' R J inv(J'J), where R holds the residuals' own auto- and cross-covariances under a
    Bartlett window (Morelli and Klein, 1997).
    """
    n_unknowns = jacobian.shape[-1]
    scale = np.linalg.norm(jacobian, axis=(0, 1))
    scale[scale == 0] = 1
    scaled = jacobian / scale
    # The rows of zeros give a singular vector for every unknown, even if there are fewer samples than unknowns.
    padded = np.vstack([scaled.reshape(-1, n_unknowns), np.zeros((n_unknowns, n_unknowns))])
    _, singular_values, directions = np.linalg.svd(padded, full_matrices=False)
    is_determined = singular_values > precision
    inverse = directions[is_determined].T / singular_values[is_determined] ** 2 @ directions[is_determined]
    covariance = inverse @ _gradient_covariance(scaled, residuals, n_samples) @ inverse / np.outer(scale, scale)
    return covariance, directions[~is_determined]


def _gradient_covariance(jacobian: np.ndarray, residuals: np.ndarray, n_samples: int) -> np.ndarray:
    """Returns J' R J. Each product with R is a convolution, which is done by FFT."""
    n_rows, n_outputs, n_unknowns = jacobian.shape
    lags = _window_length(residuals)
    degrees_of_freedom = max(n_samples - n_unknowns, 1)
    window = (1 - np.abs(np.arange(-lags, lags + 1)) / (lags + 1)) * n_outputs / degrees_of_freedom
    total = np.zeros((n_unknowns, n_unknowns))
    for a in range(n_outputs):
        for b in range(n_outputs):
            kernel = np.fft.rfft(window * lagged_products(residuals[:, a], residuals[:, b], lags), 2 * n_rows)
            convolved = np.fft.irfft(kernel[:, None] * np.fft.rfft(jacobian[:, b], 2 * n_rows, axis=0), axis=0)
            total += jacobian[:, a].T @ convolved[lags : lags + n_rows]
    return total


def _window_length(residuals: np.ndarray) -> int:
    """A multiple of the lag at which the slowest residual's autocorrelation has fallen to 1/e."""
    longest = max(len(residuals) // 4, 1)
    products = lagged_products(residuals, residuals, longest)[longest:]
    is_still_correlated = np.logical_and.accumulate(products > products[0] / np.e, axis=0)
    correlation_time = is_still_correlated.sum(axis=0).max()
    return int(min(_WINDOW_IN_CORRELATION_TIMES * correlation_time, longest))
