"""Records labelled sensor data from a backend, in KITTI's format."""

from dro_edl_gym.dataset.recording import capture, record
from dro_edl_gym.dataset.scenes import varied_scene

__all__ = ["capture", "record", "varied_scene"]
