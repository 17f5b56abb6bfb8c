"""One instant of an episode, with the ground truth, for drawing."""

from collections.abc import Sequence
from dataclasses import dataclass

from dro_edl_gym.scene import Actor, Footprint, Scene
from dro_edl_perception import Estimate, SensorFrame
from dro_edl_perception.arrays import FloatArray


@dataclass(frozen=True, kw_only=True, eq=False)
class Snapshot:
    """All in the world frame but `frame`, whose LiDAR sits above the ego's centre."""

    scene: Scene
    time: float
    ego: Footprint
    speed: float
    actors: Sequence[Actor]
    estimates: Sequence[Estimate]
    frame: SensorFrame
    path: FloatArray
    """(N, 2): where the ego's centre has been."""
