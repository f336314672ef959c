"""Finds a plant's steady states."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import casadi as ca
import numpy as np

from pycosim.analysis.gains import SPARSE_FROM
from pycosim.analysis.numeric import Numeric
from pycosim.analysis.points import OperatingPoint
from pycosim.analysis.symbolic_plant import SymbolicPlant
from pycosim.support.errors import InputError, listing

_MOST_NEWTON_STEPS = 200
_MOST_HALVINGS = 30  # of one Newton step
_STEP_TOLERANCE = 1e-7  # relative; the error that is left after such a step is about its square
_SMALLEST_SCALE = 1e-9
_GUESS_SIZES = (1e-2, 1.0)  # how far random guesses lie from the start, beside the size of the given values


class SteadyStates:
    """Finds steady states for changing values of the same named variables, by a damped Newton method.

    It works on z, the states followed by the inputs. A given state or input is fixed in z. A given output adds an
    equation to x' = 0. It keeps nothing between calls, so the same values and guess always give the same point.
    """

    def __init__(self, plant: SymbolicPlant, names: Sequence[str]) -> None:
        if len(names) != len(plant.inputs):
            raise InputError(
                f"A steady state of {plant.names.model} takes {len(plant.inputs)} given value(s), one for each of "
                f"its inputs ({listing(plant.inputs)}), but {len(names)} were given.\nTo keep an input at its start "
                "value, leave it out with a block's setting `inputs`, or with Dynamics.select."
            )
        self._plant = plant
        self._names = names
        index_in_z = {name: index for index, name in enumerate([*plant.states, *plant.inputs])}
        self._is_in_z = np.array([name in index_in_z for name in names], dtype=bool)
        self._fixed = [index_in_z[name] for name in names if name in index_in_z]
        self._unknown = np.setdiff1d(np.arange(len(index_in_z)), self._fixed)

        x, u, no_parameters, _ = plant.symbols()
        rates, y = plant.function()(x, u, no_parameters, 0)
        z = ca.vertcat(x, u)
        targets = plant.symbol("targets", len(names))
        output_errors = [
            y[plant.outputs.index(name)] - targets[index] for index, name in enumerate(names) if name not in index_in_z
        ]
        residual = ca.vertcat(rates, *output_errors)
        jacobian = ca.jacobian(residual, z)[:, self._unknown.tolist()]
        self._residual = Numeric(ca.Function("residual", [z, targets], [residual]))
        self._sparsity = jacobian.sparsity().get_ccs() if len(self._unknown) >= SPARSE_FROM else None
        if self._sparsity:
            self._jacobian = Numeric(ca.Function("residual_jacobian", [z, targets], [jacobian.nz[:]]))
        else:
            self._jacobian = Numeric(ca.Function("residual_jacobian", [z, targets], [jacobian]), matrices=(0,))
        self._start = plant.start()

    def at(self, values: np.ndarray, guess: OperatingPoint | None = None) -> OperatingPoint:
        """The steady state at which the named variables have these values."""
        n_states = len(self._plant.states)
        for z_start in self._guesses(values, guess):
            z_start[self._fixed] = values[self._is_in_z]
            z = self._newton(z_start, values)
            if z is not None:
                return self._plant.point(z[:n_states], z[n_states:])
        given = listing(f"{name} = {value:g}" for name, value in zip(self._names, values))
        raise InputError(
            f"No single steady state of {self._plant.names.model} was found with {given}.\n"
            "Check that the inputs can hold these values, or give a guess."
        )

    def _guesses(self, values: np.ndarray, guess: OperatingPoint | None) -> Iterator[np.ndarray]:
        """Yields the caller's guess, the model's start, and then random points around that start."""
        if guess is not None:
            yield np.concatenate([guess.x, guess.u])
        start = self._start
        yield np.concatenate([start.x, start.u])
        rng = np.random.default_rng(0)
        size_of_values = np.abs(values).max(initial=0) or 1.0
        for state_size in (size_of_values, *_GUESS_SIZES):
            for input_size in (0.0, 1.0):
                x = start.x + state_size * rng.uniform(0.5, 1.5, len(start.x))
                u = start.u + input_size * rng.uniform(0.5, 1.5, len(start.u))
                yield np.concatenate([x, u])

    def _factorized(self, z: np.ndarray, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray] | None:
        """Returns a function that solves with the Jacobian at `z`, or None if that is singular."""
        (jacobian,) = self._jacobian(z, values)
        if self._sparsity is None:
            from scipy.linalg.lapack import dgetrf, dgetrs

            factors, pivots, is_singular = dgetrf(jacobian)
            return None if is_singular else lambda right: dgetrs(factors, pivots, right)[0]
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        column_starts, rows = self._sparsity
        try:
            return splu(csc_array((jacobian, rows, column_starts), shape=(len(self._unknown),) * 2)).solve
        except RuntimeError:
            return None

    def _newton(self, z: np.ndarray, values: np.ndarray) -> np.ndarray | None:
        """Returns the solution, or None if there is no convergence from this `z`."""
        (residual,) = self._residual(z, values)
        for _ in range(_MOST_NEWTON_STEPS):
            solve = self._factorized(z, values)
            if solve is None:
                return None
            step = solve(-residual)
            scale = np.abs(z[self._unknown]) + np.abs(step) + _SMALLEST_SCALE
            step_size = np.abs(step / scale).max(initial=0)
            if not np.isfinite(step_size):
                return None
            # The step is halved until the step that would follow it, with the same Jacobian, is clearly shorter.
            for share in 0.5 ** np.arange(_MOST_HALVINGS):
                trial = z.copy()
                trial[self._unknown] += share * step
                if step_size < _STEP_TOLERANCE:
                    return trial
                (residual,) = self._residual(trial, values)
                next_step = solve(residual)
                if np.abs(next_step / scale).max() <= (1 - share / 2) * step_size:
                    break
            z = trial
        return None
