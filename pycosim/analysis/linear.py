"""A linear model x' = A x + B u, y = C x + D u, in deviations from an operating point."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pycosim.support.errors import InputError


@dataclass(frozen=True)
class LinearModel:
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    states: list[str]
    inputs: list[str]
    outputs: list[str]

    def poles(self) -> np.ndarray:
        return np.real_if_close(np.sort_complex(np.linalg.eigvals(self.A)))

    def zeros(self) -> np.ndarray:
        """The invariant zeros: the s at which [A - sI, B; C, D] loses rank. The model must be square."""
        from scipy.linalg import eigvals

        self._require_square("zeros")
        count = len(self.states)
        system = np.block([[self.A, self.B], [self.C, self.D]])
        size = np.abs(self.A).max(initial=0) or 1.0
        # Scaling inputs and outputs leaves the zeros alone, and lets one threshold tell the infinite ones.
        system[:, count:] *= size / np.maximum(np.abs(system[:, count:]).max(axis=0), 1e-300)
        system[count:] *= size / np.maximum(np.abs(system[count:]).max(axis=1, keepdims=True), 1e-300)
        above, below = eigvals(system, np.diag(np.arange(len(system)) < count) * 1.0, homogeneous_eigvals=True)
        finite = np.abs(above) < 1e7 * size * np.abs(below)
        return np.real_if_close(np.sort_complex(above[finite] / below[finite]))

    def gain(self, frequency: float = 0.0) -> np.ndarray:
        """The transfer matrix at s = i * frequency, with the frequency in rad/s."""
        try:
            response = np.linalg.solve(1j * frequency * np.eye(len(self.A)) - self.A, self.B)
        except np.linalg.LinAlgError:
            raise InputError(f"The model has a pole at {frequency:g} rad/s, so its gain there is infinite.") from None
        return np.real_if_close(self.C @ response + self.D)

    def relative_gain_array(self, frequency: float = 0.0) -> np.ndarray:
        """Bristol's array G .* inv(G)', a row for each output and a column for each input."""
        self._require_square("relative gain array")
        gain = self.gain(frequency)
        if np.linalg.matrix_rank(gain / np.maximum(np.abs(gain).max(axis=0), 1e-300)) < len(gain):
            raise InputError("The gain matrix is singular, so there is no relative gain array.")
        return gain * np.linalg.inv(gain).T

    def to_control(self) -> Any:
        """The model as a python-control StateSpace, with its signals' names."""
        try:
            import control
        except ImportError:
            raise InputError("python-control is not installed: pip install control") from None
        labels = {
            kind: [name.replace(".", "_") for name in getattr(self, kind)] for kind in ("states", "inputs", "outputs")
        }
        return control.ss(self.A, self.B, self.C, self.D, **labels)

    def _require_square(self, what: str) -> None:
        if len(self.inputs) != len(self.outputs):
            raise InputError(
                f"For the {what}, the model needs as many outputs as inputs, but has {len(self.outputs)} and "
                f"{len(self.inputs)}. Choose them with Dynamics.select before linearising."
            )
