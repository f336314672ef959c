"""Model-free adaptive control."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from pycosim.blocks.builtin import BuiltIn
from pycosim.blocks.settings import bounds, numbers, vector
from pycosim.master.block import BlockRole
from pycosim.support import checks
from pycosim.support.errors import InputError


class MFAC(BuiltIn):
    """MIMO model-free adaptive control (Hou and Jin, IEEE Trans. Neural Networks 22(12), 2011).

    It assumes Δy[k+1] = Φ ΔU[k], where ΔU stacks the last `order` changes of u and Φ = [Φ1 ... ΦL].
    Order 1 is the compact form, and a higher one the partial form. At each instant:

        Φ += eta (Δy[k] - Φ ΔU[k-1]) ΔU[k-1]' / (mu + |ΔU[k-1]|²)
        w = rho1 (r - y) - Σ(i >= 2) rho_i Φi Δu[k-i+1]
        u = clip(u[k-1] + Φ1' w / (lam + |Φ1|²), u_min, u_max)

    An entry of Φ1 returns to its value in the square matrix `phi` if it changes sign, leaves
    [b2, alpha b2] on the diagonal, or exceeds b1 off it. The law works on y / y_scale and u / u_scale,
    so its settings have no units; the ports and the limits are in the plant's.
    """

    inputs = ("setpoint", "measurement")
    outputs = ("u",)
    units = {"setpoint": "=measurement"}
    __role__ = BlockRole.CONTROLLER

    __state_rests_on__ = ("order", "y_scale", "u_scale", "period")

    def __init__(
        self,
        phi: ArrayLike,
        order: int = 1,
        eta: float = 0.5,
        mu: float = 1.0,
        lam: float = 1.0,
        rho: ArrayLike = 1.0,
        b1: float = math.inf,
        b2: float = 1e-5,
        alpha: float = math.inf,
        y_scale: ArrayLike = 1.0,
        u_scale: ArrayLike = 1.0,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
    ) -> None:
        self._first_phi = np.atleast_2d(numbers("phi", phi))
        count = len(self._first_phi)
        if self._first_phi.shape != (count, count) or not self._first_phi.diagonal().all():
            raise InputError("phi must be a square matrix with no zero on its diagonal.", ("phi",))
        channels = [f"channel {number + 1}" for number in range(count)]
        self.sizes = dict.fromkeys(("setpoint", "measurement", "u"), count)
        self._order = checks.whole("order", order, least=1)
        self._eta, self._mu, self._lam = (
            checks.number("eta", eta, least=0),
            checks.positive("mu", mu),
            checks.positive("lam", lam),
        )
        self._rho = vector("rho", rho, [f"order {number + 1}" for number in range(self._order)])
        b2, on_diagonal = checks.positive("b2", b2), np.eye(count, dtype=bool)
        self._smallest = np.where(on_diagonal, b2, 0.0)
        largest = checks.number("alpha", alpha, least=1, infinite=True) * b2
        self._largest = np.where(on_diagonal, largest, checks.positive("b1", b1, infinite=True))
        self._require_room_to_adapt()
        self._y_scale = vector("y_scale", y_scale, channels, least=1e-300)
        self._u_scale = vector("u_scale", u_scale, channels, least=1e-300)
        self._low, self._high = (bound / self._u_scale for bound in bounds("u", u_min, u_max, channels))

    def _require_room_to_adapt(self) -> None:
        size = abs(self._first_phi)
        for row, column in np.argwhere((size < self._smallest) | (size > self._largest)):
            limit = "b2 to alpha * b2" if row == column else "0 to b1"
            raise InputError(
                f"phi has {self._first_phi[row, column]:g} in row {row + 1}, column {column + 1}, "
                "whose size is outside "
                f"{limit}, {self._smallest[row, column]:g} to {self._largest[row, column]:g}. It would be reset at "
                "every instant, and never adapt. Widen that range.",
                ("phi",),
            )

    def reset(self, period: float, rng: np.random.Generator) -> None:
        count = len(self._first_phi)
        self._past = (
            np.tile(self._first_phi, self._order),
            np.zeros(count),
            np.zeros(count),
            np.zeros(count * self._order),
        )

    def output(self, t: float, setpoint: np.ndarray, measurement: np.ndarray) -> np.ndarray:
        phi, last_y, last_u, moves = self._past
        y, count = measurement / self._y_scale, len(last_u)
        phi = phi + self._eta * np.outer(y - last_y - phi @ moves, moves) / (self._mu + moves @ moves)
        first = phi[:, :count]
        strayed = (
            (np.sign(first) != np.sign(self._first_phi)) | (abs(first) < self._smallest) | (abs(first) > self._largest)
        )
        first[strayed] = self._first_phi[strayed]
        older = phi[:, count:] @ (np.repeat(self._rho[1:], count) * moves[:-count])
        push = self._rho[0] * (setpoint / self._y_scale - y) - older
        u = np.clip(last_u + first.T @ push / (self._lam + (first**2).sum()), self._low, self._high)
        self._present = (phi, y, u, np.concatenate([u - last_u, moves[:-count]]))
        return u * self._u_scale

    def update(self, t: float, setpoint: np.ndarray, measurement: np.ndarray) -> None:
        self._past = self._present
