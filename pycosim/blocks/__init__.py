"""Sources, sensors, controllers and observers. None of them knows what the plant is."""

from typing import TYPE_CHECKING

from pycosim.support.lazy import exports

if TYPE_CHECKING:
    from pycosim.blocks.alarm import ResidualAlarm
    from pycosim.blocks.bases import Estimator, ModelBased
    from pycosim.blocks.delay import Delay
    from pycosim.blocks.high_gain import HighGainObserver
    from pycosim.blocks.kalman import DecentralizedKalmanFilter, ExtendedKalmanFilter, UnscentedKalmanFilter
    from pycosim.blocks.linear import StateSpace, TransferFunction
    from pycosim.blocks.mfac import MFAC
    from pycosim.blocks.mhe import MovingHorizonEstimator
    from pycosim.blocks.nmpc import NMPC
    from pycosim.blocks.nonlinear import RateLimiter, Relay
    from pycosim.blocks.pid import PID
    from pycosim.blocks.policy import Policy
    from pycosim.blocks.signals import Gain, Lookup, Probe, Saturation, Sensor, Sum
    from pycosim.blocks.sources import PRBS, Constant, Noise, Ramp, SmoothStep, Step, Steps
    from pycosim.blocks.state_feedback import StateFeedback
    from pycosim.blocks.table import Table
    from pycosim.blocks.tracking import TrackingLQR
    from pycosim.blocks.waves import Chirp, Sine

__all__ = [
    "MFAC",
    "NMPC",
    "PID",
    "PRBS",
    "Chirp",
    "Constant",
    "DecentralizedKalmanFilter",
    "Delay",
    "Estimator",
    "ExtendedKalmanFilter",
    "Gain",
    "HighGainObserver",
    "Lookup",
    "ModelBased",
    "MovingHorizonEstimator",
    "Noise",
    "Policy",
    "Probe",
    "Ramp",
    "RateLimiter",
    "Relay",
    "ResidualAlarm",
    "Saturation",
    "Sensor",
    "Sine",
    "SmoothStep",
    "StateFeedback",
    "StateSpace",
    "Step",
    "Steps",
    "Sum",
    "Table",
    "TrackingLQR",
    "TransferFunction",
    "UnscentedKalmanFilter",
]

__getattr__, __dir__ = exports(
    __name__,
    {
        ".sources": "Constant Noise PRBS Ramp SmoothStep Step Steps",
        ".waves": "Chirp Sine",
        ".table": "Table",
        ".signals": "Gain Lookup Probe Saturation Sensor Sum",
        ".delay": "Delay",
        ".linear": "StateSpace TransferFunction",
        ".nonlinear": "RateLimiter Relay",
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
        ".bases": "Estimator ModelBased",
    },
)
