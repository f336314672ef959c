"""Steady states, linear models, gains and metrics.

`Dynamics` holds a plant's equations. Its `steady_state` finds an `OperatingPoint`, and its `linearize` gives a
`LinearModel` there, with poles, zeros and gains. `lqr_gains` and `kalman_gain` compute the gains of a regulator and of
a filter, also when only some of their entries may be nonzero. The other functions score a recorded signal, and are the
same that a scenario's metrics use.
"""

from typing import TYPE_CHECKING

from pycosim.support.lazy import exports

if TYPE_CHECKING:
    from pycosim.analysis.dynamics import Dynamics
    from pycosim.analysis.gains import kalman_gain, lqr_gains
    from pycosim.analysis.linear import LinearModel
    from pycosim.analysis.metrics import final_value, iae, ise, overshoot, rmse, settling_time, total_variation
    from pycosim.analysis.points import OperatingPoint

__all__ = [
    "Dynamics",
    "LinearModel",
    "OperatingPoint",
    "final_value",
    "iae",
    "ise",
    "kalman_gain",
    "lqr_gains",
    "overshoot",
    "rmse",
    "settling_time",
    "total_variation",
]

__getattr__, __dir__ = exports(
    __name__,
    {
        ".dynamics": "Dynamics",
        ".points": "OperatingPoint",
        ".linear": "LinearModel",
        ".gains": "kalman_gain lqr_gains",
        ".metrics": "final_value iae ise overshoot rmse settling_time total_variation",
    },
)
