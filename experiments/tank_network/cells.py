"""The network in pieces: one NetworkCell FMU for each pump, as overrides of the scenario."""

import numpy as np

import pycosim


class Gathered(pycosim.Block):
    """Shows the cells under the whole plant's names, h and u."""

    inputs = ("levels", "u")
    outputs = ("h",)
    feedthrough = ("levels",)
    sizes = {"h": "levels"}
    units = {"h": "m", "u": "V"}

    def output(self, t: float, levels: np.ndarray) -> np.ndarray:
        return levels


def split(dynamics: pycosim.Dynamics) -> dict:
    """The cells take their numbers from the whole plant, which the blocks go on using as their model."""
    count, value = len(dynamics.inputs), dynamics.parameters
    changes = {
        "components.plant": {"block": "cells.py:Gathered"},
        "connections.plant.levels": [f"cell{i}.h_{level}" for level in ("lower", "upper") for i in range(1, count + 1)],
    }
    for i in range(1, count + 1):
        parameters = {"gamma": value[f"gamma[{i}]"], "k": value["k"]}
        for level, tank in (("lower", i), ("upper", count + i)):
            parameters |= {f"A_{level}": value[f"A[{tank}]"], f"a_{level}": value[f"a[{tank}]"]}
            parameters[f"h_{level}_start"] = value[f"h_start[{tank}]"]
        changes[f"components.cell{i}"] = {"model": "Tanks.Parts.NetworkCell", "parameters": parameters}
        changes[f"connections.cell{i}.u"] = f"control.u[{i}]"
        changes[f"connections.cell{i}.q_in"] = f"cell{i - 1 or count}.q_out"
    return changes
