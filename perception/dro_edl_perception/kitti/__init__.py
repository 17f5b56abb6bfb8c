"""Reading and writing recordings in KITTI's object, odometry, tracking and raw formats."""

from dro_edl_perception.kitti.folder import KittiFolder, write_frame
from dro_edl_perception.kitti.labels import Label
from dro_edl_perception.kitti.sequence import KittiSequence

__all__ = ["KittiFolder", "KittiSequence", "Label", "write_frame"]
