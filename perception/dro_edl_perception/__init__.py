"""Evidential obstacle estimates from a camera and a LiDAR. Needs no simulator."""

from dro_edl_perception.detection import Detection, Detector
from dro_edl_perception.errors import InputError, MissingExtraError
from dro_edl_perception.estimate import OBSTACLE_COLUMNS, Estimate, Perception
from dro_edl_perception.estimator import EvidentialEstimator
from dro_edl_perception.frame import Calibration, SensorFrame
from dro_edl_perception.nig import Nig, Region

__all__ = [
    "OBSTACLE_COLUMNS",
    "Calibration",
    "Detection",
    "Detector",
    "Estimate",
    "EvidentialEstimator",
    "InputError",
    "MissingExtraError",
    "Nig",
    "Perception",
    "Region",
    "SensorFrame",
]
