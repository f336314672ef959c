"""The compiled blocks, against a PID and against a filter that is written plainly in NumPy."""

import casadi as ca
import numpy as np
from shared import TWO_TANK, agree
from timing import growth, race

import pycosim
from pycosim.analysis.numeric import Numeric
from pycosim.blocks import ExtendedKalmanFilter

PERIOD = 0.1
MEASUREMENT_STD = 0.002
PROCESS_STD = 1e-4
START_STD = 0.1
X_START = [0.2, 0.1]


class PlainFilter(pycosim.Block):
    """The extended Kalman filter as a user would write it, with one RK4 step for the state and its Jacobian.

    So that the physics is not written again, it gets the rates and their Jacobian from one call of the model's
    function, which costs no more than NumPy expressions would.
    """

    inputs = ("h2", "u")
    outputs = ("h1_hat",)
    feedthrough = ("h2",)

    def __init__(self, plant: pycosim.Dynamics) -> None:
        x = ca.SX.sym("x", 2)
        u = ca.SX.sym("u")
        rates, _ = plant.function()(x, u, [], 0)
        self.model = Numeric(ca.Function("model", [x, u], [rates, ca.jacobian(rates, x)]), matrices=(1,))

    def reset(self, period: float, rng: np.random.Generator) -> None:
        self.x = np.array(X_START)
        self.p = START_STD**2 * np.eye(2)

    def output(self, t: float, h2: float) -> float:
        c = np.array([[0.0, 1.0]])
        gain = self.p @ c.T / (c @ self.p @ c.T + MEASUREMENT_STD**2)
        kept = np.eye(2) - gain @ c
        self.x_filtered = self.x + gain[:, 0] * (h2 - self.x[1])
        self.p_filtered = kept @ self.p @ kept.T + MEASUREMENT_STD**2 * gain @ gain.T
        return self.x_filtered[0]

    def update(self, t: float, h2: float, u: float) -> None:
        def slope(both: np.ndarray) -> np.ndarray:
            rates, jacobian = self.model(both[:, 0], u)
            return np.column_stack([rates, jacobian @ both[:, 1:]])

        both = np.column_stack([self.x_filtered, np.eye(2)])
        k1 = slope(both)
        k2 = slope(both + PERIOD / 2 * k1)
        k3 = slope(both + PERIOD / 2 * k2)
        k4 = slope(both + PERIOD * k3)
        both = both + PERIOD / 6 * (k1 + 2 * (k2 + k3) + k4)
        self.x = both[:, 0]
        transition = both[:, 1:]
        self.p = transition @ self.p_filtered @ transition.T + PROCESS_STD**2 * np.eye(2)


def observers() -> None:
    def regime(name: str):
        system = pycosim.Scenario(TWO_TANK, name).system
        return lambda size=1: system.run(2000 * size, 0.1)

    regimes = {name: regime(name) for name in ("pid", "state", "high_gain")}
    race("The two tanks' regimes, 20,000 steps", regimes, 20_000, "step", rounds=9)
    growth(regimes)

    plant = pycosim.Dynamics("Tanks.Systems.TwoTank")

    def observed(block: pycosim.Block):
        system = pycosim.System()
        start_values = {"u": 3, "h1_start": 0.1, "h2_start": 0.05}
        system.add("plant", pycosim.FMU(pycosim.build("Tanks.Systems.TwoTank"), start_values))
        system.add("filter", block)
        system.connect("plant.h2", "filter.h2")
        system.connect("plant.u", "filter.u")
        return lambda size=1: system.run(1000 * size, PERIOD)["filter.h1_hat"]

    ours = observed(ExtendedKalmanFilter(plant, ["h2"], MEASUREMENT_STD, PROCESS_STD, START_STD, x_start=X_START))
    rivals = {"ExtendedKalmanFilter": ours, "the same in NumPy": observed(PlainFilter(plant))}
    agree(race("The two tanks and an extended Kalman filter, 10,000 steps", rivals, 10_000, "step"), atol=1e-6)
    growth({"ExtendedKalmanFilter": ours})
