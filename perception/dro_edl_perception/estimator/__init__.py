"""The evidential estimator: from a 2D box and its frustum to a 3D box with NIG beliefs."""

from dro_edl_perception.estimator.model import EvidentialEstimator

__all__ = ["EvidentialEstimator"]
