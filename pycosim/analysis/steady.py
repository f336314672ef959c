"""Points at rest."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import casadi as ca
import numpy as np

from pycosim.analysis.numeric import Numeric
from pycosim.analysis.points import OperatingPoint
from pycosim.analysis.symbolic_plant import SymbolicPlant
from pycosim.support.errors import InputError, listing

_MOST_NEWTON_STEPS = 200


class SteadyStates:
    """Finds points at rest for changing values of the same variables, by a damped Newton method."""

    def __init__(self, plant: SymbolicPlant, names: Sequence[str]) -> None:
        if len(names) != len(plant.inputs):
            raise InputError(
                f"A steady state of {plant.names.model} takes {len(plant.inputs)} given value(s), one for each of "
                f"its inputs ({listing(plant.inputs)}), but {len(names)} were given."
            )
        self._plant, self._names = plant, names
        position = {name: number for number, name in enumerate([*plant.states, *plant.inputs])}
        self._direct = np.array([name in position for name in names], dtype=bool)
        self._fixed = [position[name] for name in names if name in position]
        self._open = np.setdiff1d(np.arange(len(position)), self._fixed)
        x, u, theta, _ = plant.symbols()
        rates, y = plant.function()(x, u, theta, 0)
        z, targets = ca.vertcat(x, u), plant.symbol("targets", len(names))
        misfits = [y[plant.outputs.index(name)] - targets[i] for i, name in enumerate(names) if name not in position]
        residual = ca.vertcat(rates, *misfits)
        self._residual = Numeric(ca.Function("rest", [z, targets], [residual]))
        self._jacobian = Numeric(
            ca.Function("rest", [z, targets], [ca.jacobian(residual, z)[:, self._open.tolist()]]), (0,)
        )
        self._start = plant.start()

    def at(self, values: np.ndarray, guess: OperatingPoint | None = None) -> OperatingPoint:
        count = len(self._plant.states)
        for first in self._guesses(values, guess):
            first[self._fixed] = values[self._direct]
            if (z := self._newton(first, values)) is not None:
                return self._plant.point(z[:count], z[count:])
        given = listing(f"{name} = {value:g}" for name, value in zip(self._names, values))
        raise InputError(
            f"No single steady state of {self._plant.names.model} was found with {given}.\n"
            "Check that the inputs can hold these values, or give a guess."
        )

    def _guesses(self, values: np.ndarray, guess: OperatingPoint | None) -> Iterator[np.ndarray]:
        for point in filter(None, (guess, self._start)):
            yield np.concatenate([point.x, point.u])
        rng = np.random.default_rng(0)
        for size in (np.abs(values).max(initial=0) or 1.0, 1e-2, 1.0):
            for input_size in (0.0, 1.0):
                x, u = self._start.x, self._start.u
                yield np.concatenate(
                    [x + size * rng.uniform(0.5, 1.5, len(x)), u + input_size * rng.uniform(0.5, 1.5, len(u))]
                )

    def _newton(self, z: np.ndarray, values: np.ndarray) -> np.ndarray | None:
        from scipy.linalg.lapack import dgetrf, dgetrs

        (residual,) = self._residual(z, values)
        for _ in range(_MOST_NEWTON_STEPS):
            factors, pivots, singular = dgetrf(self._jacobian(z, values)[0])
            step = dgetrs(factors, pivots, -residual)[0]
            scale = np.abs(z[self._open]) + np.abs(step) + 1e-9
            if singular or not np.isfinite(size := np.abs(step / scale).max(initial=0)):
                return None
            for share in 0.5 ** np.arange(30):
                trial = z.copy()
                trial[self._open] += share * step
                if size < 1e-7:  # what is left after this step is about its square
                    return trial
                (residual,) = self._residual(trial, values)
                if np.abs(dgetrs(factors, pivots, residual)[0] / scale).max() <= (1 - share / 2) * size:
                    break
            z = trial
        return None
