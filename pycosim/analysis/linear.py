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
    """A continuous-time linear model, as `Dynamics.linearize` returns it.

    Its states x, inputs u and outputs y are deviations from the operating point::

        x' = A x + B u
        y  = C x + D u

    The parameters are also its attributes.

    Parameters
    ----------
    A : ndarray, in the plant's units and seconds
        The state matrix, with a row and a column for each state.
    B : ndarray, in the plant's units and seconds
        The input matrix, with a row for each state and a column for each input.
    C : ndarray, in the plant's units
        The output matrix, with a row for each output and a column for each state.
    D : ndarray, in the plant's units
        The feedthrough matrix, with a row for each output and a column for each input.
    states, inputs, outputs : list of str
        The names of the elements of x, u and y.

    Examples
    --------
    Near 0.15 m, the second level rises by 0.091 m for each volt at the pump.

    >>> import pycosim
    >>> plant = pycosim.Dynamics("Tanks.Systems.TwoTank").select(outputs=["h2"])
    >>> model = plant.linearize(plant.steady_state({"h2": 0.15}))
    >>> model.poles().round(4).tolist()
    [-0.1146, -0.0167]
    >>> model.gain().round(3).tolist()
    [[0.091]]
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    states: list[str]
    inputs: list[str]
    outputs: list[str]

    def poles(self) -> np.ndarray:
        """Computes the poles, which are the eigenvalues of A.

        Returns
        -------
        ndarray
            The poles in 1/s, sorted by their real parts. The array is real if all of them are.
        """
        return np.real_if_close(np.sort_complex(np.linalg.eigvals(self.A)))

    def zeros(self) -> np.ndarray:
        """Computes the invariant zeros.

        They are the values of s at which this matrix loses rank::

            [A - sI   B]
            [C        D]

        Returns
        -------
        ndarray
            The finite zeros in 1/s, sorted by their real parts. One with a positive real part makes the plant
            non-minimum phase.

        Raises
        ------
        InputError
            If the model does not have as many outputs as inputs. Choose them with `Dynamics.select`.

        Examples
        --------
        >>> import pycosim
        >>> plant = pycosim.Dynamics("Tanks.Systems.TwoTank").select(outputs=["h1"])
        >>> plant.linearize(plant.steady_state({"h1": 0.3})).zeros().round(3).tolist()
        [-0.088]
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
        """Computes the transfer matrix at one frequency.

        With the angular frequency ω, it is::

            G(jω) = C inv(jωI - A) B + D

        Parameters
        ----------
        frequency : float, in rad/s, default 0
            The angular frequency ω. The default gives the steady-state gain.

        Returns
        -------
        ndarray
            G, with a row for each output and a column for each input, in the output's unit per unit of the input. It
            is real at the frequency 0, and in general complex at any other.

        Raises
        ------
        InputError
            If the model has a pole at that frequency, as an integrator has at 0.
        """
        try:
            response = np.linalg.solve(1j * frequency * np.eye(len(self.A)) - self.A, self.B)
        except np.linalg.LinAlgError:
            raise InputError(f"The model has a pole at {frequency:g} rad/s, so its gain there is infinite.") from None
        return np.real_if_close(self.C @ response + self.D)

    def relative_gain_array(self, frequency: float = 0.0) -> np.ndarray:
        """Computes Bristol's relative gain array, which helps to pair inputs with outputs.

        With the transfer matrix G, and a product that is taken element by element::

            RGA = G * transpose(inv(G))

        Pair an output with an input whose entry is near 1, and avoid a pair whose steady-state entry is negative.

        Parameters
        ----------
        frequency : float, in rad/s, default 0
            The angular frequency at which G is taken.

        Returns
        -------
        ndarray
            The array, with a row for each output and a column for each input. It has no unit.

        Raises
        ------
        InputError
            If G is not square or is singular, or the model has a pole at that frequency.

        Examples
        --------
        In the four tanks, each pump mainly feeds the opposite side, so h1 should be paired with v2.

        >>> import pycosim
        >>> plant = pycosim.Dynamics("Tanks.Systems.QuadrupleTank").select(outputs=["h1", "h2"])
        >>> model = plant.linearize(plant.steady_state({"v1": 3, "v2": 3}))
        >>> model.relative_gain_array().round(2).tolist()
        [[-0.07, 1.07], [1.07, -0.07]]
        """
        self._require_square("relative gain array")
        gain = self.gain(frequency)
        column_sizes = np.maximum(np.abs(gain).max(axis=0), _SMALLEST_DIVISOR)
        if np.linalg.matrix_rank(gain / column_sizes) < len(gain):
            raise InputError("The gain matrix is singular, so there is no relative gain array.")
        return gain * np.linalg.inv(gain).T

    def to_control(self) -> Any:
        """Converts the model for the python-control package.

        Returns
        -------
        control.StateSpace
            The same matrices, with named signals. Dots in the names become underscores.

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
