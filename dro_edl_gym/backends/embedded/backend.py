"""The embedded simulator behind the `Backend` protocol."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from dro_edl_controllers.interface import Task
from dro_edl_gym.backends.embedded.traffic import Traffic
from dro_edl_gym.backends.embedded.vehicle import Vehicle
from dro_edl_gym.sensors import rig
from dro_edl_gym.world.scene import Actor, Camera, EgoState, Lidar, Scene, Site
from dro_edl_perception import SensorFrame
from dro_edl_perception.arrays import FloatArray

if TYPE_CHECKING:
    from dro_edl_gym.backends.embedded.sensors import EmbeddedSensors


class EmbeddedBackend:
    """The simulator that runs in this process, on the CPU. It implements `Backend`.

    The ego is a dynamic single-track model, and the sensors are ray-cast against generated meshes.
    An episode that never calls `sense` builds no mesh. The same scene and commands give the same
    episode.

    Args:
        task: The time step and the vehicle.
    """

    default_detector = "bundled"
    """The bundled YOLOv8, which was trained on this simulator's camera."""
    pitches = False
    """Its car stays level."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._sensors: EmbeddedSensors | None = None

    def route(self, site: Site) -> None:
        """Return None: this simulator has no roads of its own, and builds each scene's.

        Args:
            site: Ignored.
        """

    def detector_camera(self, camera: Camera) -> Camera:
        """Return `camera`: the bundled detector was trained at the default one's size.

        Args:
            camera: The scenario's.
        """
        return camera

    def reset(self, scene: Scene) -> EgoState:
        """Start an episode.

        Args:
            scene: The route, the ego's start, the actors and the sensors.

        Returns:
            The ego at time 0, in the world frame.
        """
        self._scene = scene
        self._vehicle = Vehicle(self._task, scene.start, scene.initial_speed)
        self._traffic = Traffic(self._task, scene.actors)
        self._steps = 0
        self._sensors = None
        return self._state(collided=False)

    def step(self, acceleration: float, steering: float) -> EgoState:
        """Hold a command for one time step. It must lie within the task's limits.

        Args:
            acceleration: Longitudinal, in m/s².
            steering: The front wheels' target angle in radians, positive to the left.

        Returns:
            The ego at the end of the step, and whether it touched an actor at any time in it.
        """
        path = self._vehicle.drive(acceleration, steering)
        collided = self._traffic.hit_by(path, self._steps * self._task.dt)
        self._steps += 1
        return self._state(collided)

    def sense(self) -> SensorFrame:
        """Render the camera image and the LiDAR scan. The scene and the step seed their noise."""
        if self._sensors is None:
            from dro_edl_gym.backends.embedded.sensors import EmbeddedSensors

            self._sensors = EmbeddedSensors(self._scene)
        return self._sensors.sense(self._vehicle.pose, self.actors(), self._steps)

    def beam_elevations(self, lidar: Lidar) -> FloatArray:
        """The angles of the LiDAR's beams above the horizon, from the top down [rad].

        Args:
            lidar: The scene's, which gives their number.
        """
        return rig.hdl_64_elevations(lidar.beams)

    def actors(self) -> Sequence[Actor]:
        """The ground truth: the scene's actors in order, where they are now in the world frame."""
        return self._traffic.at(self._steps * self._task.dt)

    def close(self) -> None:
        """Free the meshes."""
        self._sensors = None

    def __getstate__(self) -> dict[str, object]:
        # The meshes are large. A copy builds its own, which give the same frames.
        return {**vars(self), "_sensors": None}

    def _state(self, collided: bool) -> EgoState:
        vehicle = self._vehicle
        return EgoState(*vehicle.pose, vehicle.speed, vehicle.steering, collided)
