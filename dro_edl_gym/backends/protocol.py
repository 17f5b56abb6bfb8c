"""What the environment needs from a simulator."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Actor, Camera, Case, EgoState, Lidar, Scene, Site
from dro_edl_perception import InputError, SensorFrame
from dro_edl_perception.arrays import FloatArray


class SceneError(InputError):
    """A simulator cannot set up one scene, though another seed's may work."""

    case = Case()
    """The scene's place in its suite."""


class Backend(Protocol):
    """A simulator. It is made with the `Task`, which gives the time step and the vehicle.

    Poses are in the right-handed world frame, in metres and radians.
    """

    default_detector: str
    """The detector that suits its camera, as a value of the environment's keyword `detector`."""
    pitches: bool
    """Whether its car has a suspension, so that the sensors dip under braking by themselves."""

    def route(self, site: Site) -> Route | None:
        """Choose where on the simulator's own roads the next scenes are set.

        Args:
            site: The route's length and shape, the room beside it, and the town.

        Returns:
            The route to draw scenes on, or None if the simulator builds the scenario's own.
        """
        ...

    def detector_camera(self, camera: Camera) -> Camera:
        """The camera to render where a detector runs: the same view, a whole number of times finer.

        Args:
            camera: The scenario's, whose size the observation keeps.
        """
        ...

    def reset(self, scene: Scene) -> EgoState:
        """Start an episode.

        Args:
            scene: The route, the ego's start, the actors and the sensors.

        Returns:
            The ego at time 0.
        """
        ...

    def step(self, acceleration: float, steering: float) -> EgoState:
        """Hold a command for one time step. It must lie within the task's limits.

        Args:
            acceleration: Longitudinal, in m/s². Braking stops the car; there is no reverse.
            steering: The front wheels' target angle in radians, positive to the left.

        Returns:
            The ego at the end of the step, and whether it collided at any time in it.
        """
        ...

    def sense(self) -> SensorFrame:
        """The present camera image and LiDAR scan. Calling it never changes the episode."""
        ...

    def beam_elevations(self, lidar: Lidar) -> FloatArray:
        """The angles of the LiDAR's beams above the horizon, from the top down [rad].

        Args:
            lidar: The scene's, which gives their number.
        """
        ...

    def actors(self) -> Sequence[Actor]:
        """The ground truth: the scene's actors in order, where they are now, in true size."""
        ...

    def close(self) -> None:
        """Release what the simulator holds. It may be called more than once."""
        ...


def for_detector(scene: Scene, backend: Backend) -> Scene:
    """The scene with the camera that the backend renders for a detector."""
    return replace(scene, camera=backend.detector_camera(scene.camera))
