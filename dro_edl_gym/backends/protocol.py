"""What the environment needs from a simulator."""

from collections.abc import Sequence
from typing import Protocol

from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Actor, EgoState, Scene, Site
from dro_edl_perception import SensorFrame


class Backend(Protocol):
    """A simulator. It is made with the `Task`, which gives the time step and the vehicle."""

    default_detector: str
    """The one that suits its camera."""

    def route(self, site: Site) -> Route | None:
        """Where on its own roads the next scenes are to be drawn; None if they bring theirs."""
        ...

    def reset(self, scene: Scene) -> EgoState: ...

    def step(self, acceleration: float, steering: float) -> EgoState:
        """Hold a command [m/s², rad] within the task's limits for one time step."""
        ...

    def sense(self) -> SensorFrame:
        """The sensors' data now. Calling it never changes the course of the episode."""
        ...

    def actors(self) -> Sequence[Actor]:
        """The ground truth: the scene's actors in order, where they are now, in true size."""
        ...

    def close(self) -> None: ...
