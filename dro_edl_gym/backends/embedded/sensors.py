"""The camera and the LiDAR of one episode."""

from collections.abc import Sequence

from dro_edl_gym.backends.embedded.camera import PinholeCamera
from dro_edl_gym.backends.embedded.lidar import SpinningLidar
from dro_edl_gym.backends.embedded.vehicle import Pose
from dro_edl_gym.backends.embedded.world import RayCaster
from dro_edl_gym.sensors import rig
from dro_edl_gym.world.conditions import Stream, stream
from dro_edl_gym.world.scene import Actor, Scene
from dro_edl_perception import SensorFrame


class EmbeddedSensors:
    """A frame depends on the scene and on the arguments of `sense`, never on earlier frames."""

    def __init__(self, scene: Scene) -> None:
        self._seed = scene.appearance_seed
        self._caster = RayCaster(scene)
        self._calibration = rig.calibration(scene.lidar, scene.camera)
        self.lidar = SpinningLidar(scene.lidar)
        size, sky = (scene.camera.width, scene.camera.height), stream(self._seed, Stream.SKY)
        self.camera = PinholeCamera(
            self._calibration, size, scene.lidar.height, sky, scene.conditions
        )

    def sense(self, pose: Pose, actors: Sequence[Actor], step: int) -> SensorFrame:
        """`actors` are the scene's, in order, where they are now. `step` seeds the noise."""
        camera, lidar, cast = self.camera, self.lidar, self._caster.cast
        image = camera.image(
            cast(camera.rays, pose, actors), stream(self._seed, Stream.CAMERA_NOISE, step)
        )
        points = lidar.scan(
            cast(lidar.rays, pose, actors), stream(self._seed, Stream.LIDAR_NOISE, step)
        )
        return SensorFrame(image, points, self._calibration)
