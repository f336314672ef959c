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
    """Model-free adaptive control of a plant with as many inputs as measurements.

    The controller needs no model. It estimates from the signals how the measurements respond to changes of u (Hou and
    Jin, IEEE Trans. Neural Networks 22(12), 2011). Its inputs are `setpoint` (r) and `measurement` (y), and its output
    is `u`. All are vectors with an element for each row of `phi`.

    The law assumes Δy[k+1] = Φ ΔU[k], where ΔU stacks the last L changes of u, and Φ = [Φ1 ... ΦL]. At each instant,
    with u = 0 before the first::

        Φ += eta (Δy[k] - Φ ΔU[k-1]) ΔU[k-1]' / (mu + |ΔU[k-1]|²)
        w = rho_1 (r - y) - Σ(i >= 2) rho_i Φi Δu[k-i+1]
        u[k] = clip(u[k-1] + Φ1' w / (lam + |Φ1|²), u_min, u_max)

    An entry of Φ1 returns to its value in `phi` if it changes sign, or if its size leaves the range that `b1`, `b2` and
    `alpha` give. The law works on y / y_scale and u / u_scale, so its settings have no units.

    Parameters
    ----------
    phi : float or array_like, no unit
        The first estimate of each Φi: a square matrix with no zero on its diagonal, or a number for one channel. Its
        signs must be those of the plant's response.
    order : int, default 1
        The number L of changes of u that the law considers. Order 1 is the compact form, and a higher one is the
        partial form.
    eta : float, no unit, default 0.5
        The step size of the estimate. With 0, Φ does not adapt.
    mu : float, no unit, default 1
        The weight that damps the changes of the estimate.
    lam : float, no unit, default 1
        The weight that damps the changes of u. A larger one makes the controller slower.
    rho : float or array_like, no unit, default 1
        The step sizes of the control law: one number for all, or a list of L.
    b1 : float, no unit, default inf
        The largest size of an entry of Φ1 off its diagonal.
    b2 : float, no unit, default 1e-5
        The smallest size of an entry on the diagonal of Φ1.
    alpha : float, no unit, default inf
        The largest size of an entry on the diagonal of Φ1, as a multiple of `b2`.
    y_scale : float or array_like, in the unit of the measurement, default 1
        A typical size of y: one number, or one for each channel.
    u_scale : float or array_like, in the unit of u, default 1
        A typical size of u: one number, or one for each channel.
    u_min : float or array_like, in the unit of u, optional
        The lower limit of u: one number, or one for each channel. By default there is none.
    u_max : float or array_like, in the unit of u, optional
        The upper limit of u, in the same form.

    Raises
    ------
    InputError
        If `phi` is not square, a setting is out of range, or an entry of `phi` lies outside its own range, so that it
        could never adapt.

    Notes
    -----
    The period does not enter the law, so the same settings act faster with a shorter period.

    Examples
    --------
    Two coupled lags reach their two setpoints:

    >>> import pycosim
    >>> system = pycosim.System()
    >>> reference = system.add("reference", pycosim.blocks.Constant([1, 2]))
    >>> mfac = system.add("mfac", pycosim.blocks.MFAC(phi=[[0.5, 0.1], [0.1, 0.5]]))
    >>> lags = pycosim.blocks.StateSpace(A=[[-1, 0.2], [0.2, -1]], B=[[1, 0], [0, 1]], C=[[1, 0], [0, 1]])
    >>> plant = system.add("plant", lags)
    >>> system.connect("reference.y", "mfac.setpoint")
    >>> system.connect("plant.y", "mfac.measurement")
    >>> system.connect("mfac.u", "plant.u")
    >>> system.run(stop=60, step=1)["plant.y"][-1].round(3).tolist()
    [1.0, 2.0]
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
