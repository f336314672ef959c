"""A linear model x' = A x + B u, y = C x + D u, in deviations from an operating point."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pycosim.support.errors import InputError

_SMALLEST_DIVISOR = 1e-300
_LARGEST_FINITE_ZERO = 1e7  # as a multiple of the largest entry of A


@dataclass(frozen=True)
class LinearModel:
    """The model x' = A x + B u, y = C x + D u, in deviations from a point. `Dynamics.linearize` makes one.

    Attributes
    ----------
    A, B, C, D
        The matrices, in the plant's units and seconds.
    states, inputs, outputs
        The names of the elements of x, u and y.

    Examples
    --------
    >>> import pycosim
    >>> plant = pycosim.Dynamics("Tanks.Systems.TwoTank")
    >>> model = plant.linearize(plant.steady_state({"h2": 0.15}))
    >>> bool((model.poles() < 0).all())
    True
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    states: list[str]
    inputs: list[str]
    outputs: list[str]

    def poles(self) -> np.ndarray:
        """Returns the eigenvalues of A in 1/s, sorted by their real parts."""
        return np.real_if_close(np.sort_complex(np.linalg.eigvals(self.A)))

    def zeros(self) -> np.ndarray:
        """Returns the invariant zeros in 1/s: the values of s at which [A - sI, B; C, D] loses rank.

        Raises
        ------
        InputError
            If the model does not have as many outputs as inputs.
        """
        from scipy.linalg import eigvals

        self._require_square("zeros")
        n_states = len(self.states)
        system = np.block([[self.A, self.B], [self.C, self.D]])
        size = np.abs(self.A).max(initial=0) or 1.0
        # Scaling the inputs and outputs does not move the zeros, and lets one threshold pick out the infinite ones.
        input_columns = system[:, n_states:]
        input_columns *= size / np.maximum(np.abs(input_columns).max(axis=0), _SMALLEST_DIVISOR)
        output_rows = system[n_states:]
        output_rows *= size / np.maximum(np.abs(output_rows).max(axis=1, keepdims=True), _SMALLEST_DIVISOR)
        identity_on_states = np.zeros(system.shape)
        identity_on_states[:n_states, :n_states] = np.eye(n_states)
        numerators, denominators = eigvals(system, identity_on_states, homogeneous_eigvals=True)
        is_finite = np.abs(numerators) < _LARGEST_FINITE_ZERO * size * np.abs(denominators)
        return np.real_if_close(np.sort_complex(numerators[is_finite] / denominators[is_finite]))

    def gain(self, frequency: float = 0.0) -> np.ndarray:
        """Returns the transfer matrix C inv(sI - A) B + D at s = i * frequency.

        Parameters
        ----------
        frequency
            The angular frequency, in rad/s. The default gives the steady-state gain.

        Raises
        ------
        InputError
            If the model has a pole there.
        """
        try:
            response = np.linalg.solve(1j * frequency * np.eye(len(self.A)) - self.A, self.B)
        except np.linalg.LinAlgError:
            raise InputError(f"The model has a pole at {frequency:g} rad/s, so its gain there is infinite.") from None
        return np.real_if_close(self.C @ response + self.D)

    def relative_gain_array(self, frequency: float = 0.0) -> np.ndarray:
        """Returns Bristol's array G .* inv(G)', with a row for each output and a column for each input.

        Parameters
        ----------
        frequency
            The angular frequency at which the gain G is taken, in rad/s.

        Raises
        ------
        InputError
            If G is not square, or is singular.
        """
        self._require_square("relative gain array")
        gain = self.gain(frequency)
        column_sizes = np.maximum(np.abs(gain).max(axis=0), _SMALLEST_DIVISOR)
        if np.linalg.matrix_rank(gain / column_sizes) < len(gain):
            raise InputError("The gain matrix is singular, so there is no relative gain array.")
        return gain * np.linalg.inv(gain).T

    def to_control(self) -> Any:
        """Returns the model as a python-control StateSpace. Dots in its signals' names become underscores.

        Raises
        ------
        InputError
            If python-control is not installed.
        """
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
