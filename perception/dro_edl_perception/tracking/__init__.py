"""Multi-object tracking: from scans and estimates to beliefs over time.

Each perception update clusters the scan, associates clusters and estimates with tracks, fits a box
to each track's returns, and runs its Kalman filters. docs/method/tracking.md has the method.

Positions in the ground plane are complex numbers x + iy, in the fixed frame of the sensor's poses.
"""

from dro_edl_perception.tracking.road import Road
from dro_edl_perception.tracking.tracker import Tracker

__all__ = ["Road", "Tracker"]
