"""Model-free adaptive control."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pycosim.blocks.builtin import BuiltIn
from pycosim.blocks.settings import bounds, numbers, vector
from pycosim.master.block import BlockRole
from pycosim.support import checks
from pycosim.support.errors import InputError

_SMALLEST_SCALE = 1e-300


@dataclass(slots=True)
class _MfacState:
    """What the controller knows at one instant. Signals are divided by their scales."""

    phi: np.ndarray  # the estimate of [Φ1 ... ΦL]
    y: np.ndarray
    u: np.ndarray
    moves: np.ndarray  # ΔU, with the latest change of u first


class MFAC(BuiltIn):
    """MIMO model-free adaptive control (Hou and Jin, IEEE Trans. Neural Networks 22(12), 2011).

    The ports `setpoint` (r), `measurement` (y) and `u` are vectors of one length. The law assumes Δy[k+1] = Φ ΔU[k],
    where ΔU stacks the last L changes of u and Φ = [Φ1 ... ΦL]. At each instant::

        Φ += eta (Δy[k] - Φ ΔU[k-1]) ΔU[k-1]' / (mu + |ΔU[k-1]|²)
        w = rho1 (r - y) - Σ(i >= 2) rho_i Φi Δu[k-i+1]
        u = clip(u[k-1] + Φ1' w / (lam + |Φ1|²), u_min, u_max)

    The law works on y / y_scale and u / u_scale, so its settings have no units.

    Parameters
    ----------
    phi
        The first estimate of each Φi: a square matrix with no zero on its diagonal.
    order
        L. Order 1 is the compact form, and a higher one is the partial form.
    eta, mu
        The step size of the estimate, and the weight that damps its changes.
    lam
        The weight that damps the changes of u.
    rho
        The step sizes of the control law: one number, or one for each order.
    b1, b2, alpha
        An entry of Φ1 returns to its value in `phi` if it changes sign, if its size leaves [b2, alpha b2] on the
        diagonal, or if its size exceeds b1 off the diagonal.
    y_scale, u_scale
        Typical sizes of y and u, in the plant's units: one number, or one for each channel.
    u_min, u_max
        The limits of u, in the plant's units.

    Raises
    ------
    InputError
        If an entry of `phi` lies outside its own range, so that it could never adapt.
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
        self._phi_start = np.atleast_2d(numbers("phi", phi))
        n_channels = len(self._phi_start)
        if self._phi_start.shape != (n_channels, n_channels) or not self._phi_start.diagonal().all():
            raise InputError("phi must be a square matrix with no zero on its diagonal.", ("phi",))
        self.sizes = dict.fromkeys(("setpoint", "measurement", "u"), n_channels)
        self._order = checks.whole("order", order, least=1)
        self._eta = checks.number("eta", eta, least=0)
        self._mu = checks.positive("mu", mu)
        self._lam = checks.positive("lam", lam)
        self._rho = vector("rho", rho, [f"order {number + 1}" for number in range(self._order)])

        b2 = checks.positive("b2", b2)
        alpha = checks.number("alpha", alpha, least=1, infinite=True)
        b1 = checks.positive("b1", b1, infinite=True)
        on_diagonal = np.eye(n_channels, dtype=bool)
        self._smallest = np.where(on_diagonal, b2, 0.0)
        self._largest = np.where(on_diagonal, alpha * b2, b1)
        self._require_phi_in_range()

        channels = [f"channel {number + 1}" for number in range(n_channels)]
        self._y_scale = vector("y_scale", y_scale, channels, least=_SMALLEST_SCALE)
        self._u_scale = vector("u_scale", u_scale, channels, least=_SMALLEST_SCALE)
        low, high = bounds("u", u_min, u_max, channels)
        self._scaled_u_min = low / self._u_scale
        self._scaled_u_max = high / self._u_scale

    def _is_out_of_range(self, phi1: np.ndarray) -> np.ndarray:
        size = abs(phi1)
        return (size < self._smallest) | (size > self._largest)

    def _require_phi_in_range(self) -> None:
        outside = np.argwhere(self._is_out_of_range(self._phi_start))
        if len(outside) == 0:
            return
        row, column = outside[0]
        limit = "b2 to alpha * b2" if row == column else "0 to b1"
        raise InputError(
            f"phi has {self._phi_start[row, column]:g} in row {row + 1}, column {column + 1}, whose size is outside "
            f"{limit}, {self._smallest[row, column]:g} to {self._largest[row, column]:g}. It would be reset at "
            "every instant, and never adapt. Widen that range.",
            ("phi",),
        )

    def reset(self, period: float, rng: np.random.Generator) -> None:
        n_channels = len(self._phi_start)
        self._previous = _MfacState(
            phi=np.tile(self._phi_start, self._order),
            y=np.zeros(n_channels),
            u=np.zeros(n_channels),
            moves=np.zeros(n_channels * self._order),
        )

    def _estimate_phi(self, y: np.ndarray) -> np.ndarray:
        previous = self._previous
        moves = previous.moves
        prediction_error = y - previous.y - previous.phi @ moves
        phi = previous.phi + self._eta * np.outer(prediction_error, moves) / (self._mu + moves @ moves)
        phi1 = phi[:, : len(previous.u)]  # This is a view, so the reset below changes phi.
        needs_reset = (np.sign(phi1) != np.sign(self._phi_start)) | self._is_out_of_range(phi1)
        phi1[needs_reset] = self._phi_start[needs_reset]
        return phi

    def output(self, t: float, setpoint: np.ndarray, measurement: np.ndarray) -> np.ndarray:
        previous = self._previous
        n_channels = len(previous.u)
        y = measurement / self._y_scale
        phi = self._estimate_phi(y)
        phi1 = phi[:, :n_channels]
        earlier_moves = previous.moves[:-n_channels]
        effect_of_earlier_moves = phi[:, n_channels:] @ (self._rho[1:].repeat(n_channels) * earlier_moves)
        w = self._rho[0] * (setpoint / self._y_scale - y) - effect_of_earlier_moves
        unclipped = previous.u + phi1.T @ w / (self._lam + (phi1**2).sum())
        u = np.clip(unclipped, self._scaled_u_min, self._scaled_u_max)
        self._current = _MfacState(phi, y, u, np.concatenate([u - previous.u, earlier_moves]))
        return u * self._u_scale

    def update(self, t: float, setpoint: np.ndarray, measurement: np.ndarray) -> None:
        self._previous = self._current
