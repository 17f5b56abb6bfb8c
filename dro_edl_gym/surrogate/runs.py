"""A recorded episode: its true scene, and what perception made of each frame that arrived."""

from typing import NamedTuple

from dro_edl_gym.surrogate.inputs import Viewpoint
from dro_edl_gym.world.scene import Scene
from dro_edl_perception.arrays import FloatArray


class Update(NamedTuple):
    """At the time of the frame, without the drift of the reported pose."""

    at: Viewpoint
    keys: list[int]
    beliefs: FloatArray
    growth: FloatArray
    """The rate at which each belief widens along its two axes until the next update [m/s]."""
    ranges: FloatArray
    """As the observation's `visible_range`."""


class RecordedRun(NamedTuple):
    scene: Scene
    updates: list[Update]
