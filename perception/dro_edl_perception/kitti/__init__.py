"""Folders in the format of KITTI's 3D object benchmark."""

from dro_edl_perception.kitti.folder import KittiFolder, write_frame
from dro_edl_perception.kitti.labels import Label

__all__ = ["KittiFolder", "Label", "write_frame"]
