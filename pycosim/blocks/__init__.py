"""Sources, sensors, controllers and observers. None of them knows what the plant is."""

from typing import TYPE_CHECKING

from pycosim.support.lazy import exports

if TYPE_CHECKING:
    from pycosim.blocks.alarm import ResidualAlarm
    from pycosim.blocks.high_gain import HighGainObserver
    from pycosim.blocks.kalman import DecentralizedKalmanFilter, ExtendedKalmanFilter, UnscentedKalmanFilter
    from pycosim.blocks.mfac import MFAC
    from pycosim.blocks.mhe import MovingHorizonEstimator
    from pycosim.blocks.nmpc import NMPC
    from pycosim.blocks.pid import PID
    from pycosim.blocks.policy import Policy
    from pycosim.blocks.signals import Delay, Gain, Lookup, Probe, Saturation, Sensor, Sum
    from pycosim.blocks.sources import PRBS, Constant, Noise, SmoothStep, Step, Steps
    from pycosim.blocks.state_feedback import StateFeedback
    from pycosim.blocks.table import Table
    from pycosim.blocks.tracking import TrackingLQR

__all__ = [
    "MFAC",
    "NMPC",
    "PID",
    "PRBS",
    "Constant",
    "DecentralizedKalmanFilter",
    "Delay",
    "ExtendedKalmanFilter",
    "Gain",
    "HighGainObserver",
    "Lookup",
    "MovingHorizonEstimator",
    "Noise",
    "Policy",
    "Probe",
    "ResidualAlarm",
    "Saturation",
    "Sensor",
    "SmoothStep",
    "StateFeedback",
    "Step",
    "Steps",
    "Sum",
    "Table",
    "TrackingLQR",
    "UnscentedKalmanFilter",
]

__getattr__, __dir__ = exports(
    __name__,
    {
        ".sources": "Constant Noise PRBS SmoothStep Step Steps",
        ".table": "Table",
        ".signals": "Delay Gain Lookup Probe Saturation Sensor Sum",
        ".pid": "PID",
        ".mfac": "MFAC",
        ".state_feedback": "StateFeedback",
        ".tracking": "TrackingLQR",
        ".nmpc": "NMPC",
        ".high_gain": "HighGainObserver",
        ".alarm": "ResidualAlarm",
        ".kalman": "DecentralizedKalmanFilter ExtendedKalmanFilter UnscentedKalmanFilter",
        ".mhe": "MovingHorizonEstimator",
        ".policy": "Policy",
    },
)
