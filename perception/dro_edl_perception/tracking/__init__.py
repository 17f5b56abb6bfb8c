"""Obstacles followed from frame to frame. docs/tracking.md has the method.

Points on the ground are complex numbers x + iy, in the frame of the sensor's poses.
"""

from dro_edl_perception.tracking.road import Road
from dro_edl_perception.tracking.tracker import Tracker

__all__ = ["Road", "Tracker"]
