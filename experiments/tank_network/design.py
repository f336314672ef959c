"""The source's references, weights and sparsity patterns, for a ring of any size, in SI units."""

import numpy as np

import pycosim
from pycosim.blocks import DecentralizedKalmanFilter, TrackingLQR


def lower_tanks(dynamics: pycosim.Dynamics) -> list[str]:
    return dynamics.states[: len(dynamics.inputs)]


class Reference(pycosim.Block):
    """Two square waves and two cosines in turn. They stand still from 600 s on."""

    outputs = ("y",)
    units = {"y": "m"}

    def __init__(self, dynamics: pycosim.Dynamics) -> None:
        self.sizes = {"y": len(dynamics.inputs)}
        self.kinds = np.arange(len(dynamics.inputs)) % 4
        self.shift = 0.0

    def output(self, t: float) -> np.ndarray:
        fast, slow = (0.2 if min(t, 599) // half % 2 else 0.3 for half in (100, 200))
        waves = np.array([fast, 0.3 + 0.1 * np.cos(min(t, 600) / 35), slow, 0.3 + 0.1 * np.cos(min(t, 600) / 50)])
        return waves[self.kinds] + self.shift


class Controller(TrackingLQR):
    """Pump i feeds back only the level of tank i and its integral, unless it is centralised."""

    def __init__(self, dynamics: pycosim.Dynamics, preview: pycosim.Block, centralized: bool = False) -> None:
        own = np.eye(len(dynamics.inputs))
        super().__init__(
            dynamics,
            lower_tanks(dynamics),
            preview,
            q=dict.fromkeys(lower_tanks(dynamics), 20e4),  # the source's 20 and 0.05 are for centimetres
            q_integral=0.05e4,
            r=1,
            pattern=None if centralized else np.hstack([own, 0 * own, own]),
            replan_every=15 if centralized else 10,
            integral_max=0.1,
            u_min=0,
            u_max=12,
        )


class Filter(DecentralizedKalmanFilter):
    """Each level is corrected only by its own sensor, unless it is centralised."""

    def __init__(self, dynamics: pycosim.Dynamics, centralized: bool = False) -> None:
        super().__init__(
            dynamics,
            ["h"],
            measurement_std=0.02,
            process_std=0.036**0.5 / 100,
            start_std=10**0.5 / 100,
            anchors=lower_tanks(dynamics),
            pattern=None if centralized else np.eye(len(dynamics.states)),
            x_min=0,
        )


class LowerError(pycosim.Block):
    """The lower levels minus their setpoints."""

    inputs = ("h", "setpoint")
    outputs = ("y",)
    units = {"y": "m"}

    def __init__(self, dynamics: pycosim.Dynamics) -> None:
        self.sizes = {"y": len(dynamics.inputs)}

    def output(self, t: float, h: np.ndarray, setpoint: np.ndarray) -> np.ndarray:
        return h[: len(setpoint)] - setpoint


def schematic(system: pycosim.System) -> dict:
    """Ten cells to a row. Each pump feeds the lower tank of its cell and the upper tank of the next."""
    cells, tanks, pumps, pipes = system["target"].sizes["y"], [], [], []
    for i in range(1, cells + 1):
        x, y = 100 * ((i - 1) % 10), 235 * ((i - 1) // 10)
        for tank, top in ((cells + i, y + 15), (i, y + 115)):
            signals = {"level": f"plant.h[{tank}]", "estimate": f"filter.h_hat[{tank}]"}
            tanks.append({"x": x, "y": top, "width": 44, "height": 60, "full": 0.6, "label": f"Tank {tank}", **signals})
        tanks[-1]["setpoint"] = f"target.y[{i}]"
        pumps.append({"x": x + 72, "y": y + 166, "label": f"Pump {i}", "signal": f"plant.u[{i}]"})
        onward = [[x + 112, y], [x + 112, y + 15]] if i % 10 and i < cells else [[x + 95, y]]
        pipes += [
            {"points": [[x + 72, y + 166], [x + 72, y], *onward], "flow": f"plant.u[{i}]"},
            {"points": [[x + 72, y + 122], [x + 44, y + 122]], "flow": f"plant.u[{i}]"},
            {"points": [[x, y + 70], [x - 9, y + 70], [x - 9, y + 122], [x, y + 122]], "flow": f"plant.h[{cells + i}]"},
        ]
        if i % 10 == 1:  # from the end of the row before
            pipes.append({"points": [[x - 15, y], [x + 12, y], [x + 12, y + 15]], "flow": f"plant.u[{i - 1 or cells}]"})
    return {"tanks": tanks, "pumps": pumps, "pipes": pipes}
