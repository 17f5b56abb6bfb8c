"""Multi-object tracking: from scans and estimates to beliefs over time.

Each perception update associates the scan's clusters and the estimates with tracks, fits a box to
each track's returns, and runs its IMM filter. An evidential head then tells how wide each belief
is. docs/method/tracking.md has the method.

Positions in the ground plane are complex numbers x + iy, in the fixed frame of the sensor's poses.
"""

from dro_edl_perception.tracking.road import Road
from dro_edl_perception.tracking.tracker import Tracker

__all__ = ["Road", "Tracker"]
