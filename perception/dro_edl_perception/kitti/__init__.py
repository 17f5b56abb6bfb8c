"""Reading and writing recordings in the formats of KITTI's object and odometry benchmarks."""

from dro_edl_perception.kitti.folder import KittiFolder, write_frame
from dro_edl_perception.kitti.labels import Label
from dro_edl_perception.kitti.sequence import KittiSequence

__all__ = ["KittiFolder", "KittiSequence", "Label", "write_frame"]
