"""A CARLA server behind the `Backend` protocol."""

import warnings
import weakref
from collections.abc import Sequence
from typing import Any

from dro_edl_controllers import Task
from dro_edl_gym.backends.carla import conversions, scan
from dro_edl_gym.backends.carla.rpc import RpcClient
from dro_edl_gym.backends.carla.server import RELEASE, Server
from dro_edl_gym.backends.embedded.traffic import Traffic
from dro_edl_gym.sensors import rig
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Actor, EgoState, Scene, Site
from dro_edl_perception import SensorFrame

_MANY_TIMEOUTS = 30  # for a request that may load a town, or tick many times


class CarlaBackend:
    """Connects when it is made, and takes over the server's clock from first use until `close`.

    After a failure, `reset` connects anew.
    """

    default_detector = "yolov8n.pt"

    def __init__(self, task: Task, **server: object) -> None:
        """`server` may hold `host`, `port` and `timeout`."""
        self.server = Server.parse(server, "")
        self._task = task
        self._link = RpcClient(self.server, task)
        weakref.finalize(self, self._link.close)
        self._town: str | None = None
        self._routes: dict[Site, Route] = {}
        self.release = self._link.open()
        """The version that client and server share."""
        if self.release != RELEASE:
            untested = f"version {self.release} is untested. If it fails, use {RELEASE}."
            warnings.warn(self.server.says(untested), stacklevel=2)

    def route(self, site: Site) -> Route:
        """Later scenes are set in this site's town."""
        if site not in self._routes:
            self._routes[site] = self._start("route", site)
        self._town = site.town
        return self._routes[site]

    def streets(self, town: str) -> list[Route]:
        """Level stretches of road all over a town, in which later scenes are set."""
        streets: list[Route] = self._start("streets", town)
        self._town = town
        return streets

    def reset(self, scene: Scene) -> EgoState:
        # Each model has a size of its own, which is the truth from here on.
        self._ego, actors, self._mounting = self._start("reset", self._town, scene)
        self._scene = scene
        self._calibration = rig.calibration(scene.lidar, scene.camera)
        self._traffic = Traffic(self._task, actors)
        self._steps = 0
        ego: EgoState = self._ego
        return ego

    def step(self, acceleration: float, steering: float) -> EgoState:
        time, dt = self._steps * self._task.dt, self._task.dt
        places = zip(self._traffic.at(time), self._traffic.at(time + dt), strict=True)
        moves = {
            index: then.footprint[:3]
            for index, (now, then) in enumerate(places)
            if then.footprint != now.footprint
        }
        ego: EgoState = self._link.call("step", float(acceleration), float(steering), moves)
        # CARLA's collision sensor may be late, and misses some hits on people and bicycles.
        touched = self._traffic.hit_by([self._ego[:3], ego[:3]], time)
        self._ego = ego
        self._steps += 1
        return ego._replace(collided=ego.collided or touched)

    def sense(self) -> SensorFrame:
        pixels, returns = self._link.buffers()
        camera, lidar = self._scene.camera, self._scene.lidar
        points = scan.finished(returns, self._mounting, (self._scene.look, self._steps))
        return SensorFrame(
            conversions.image(pixels, camera.width, camera.height),
            points[: lidar.beams * lidar.columns],
            self._calibration,
        )

    def actors(self) -> Sequence[Actor]:
        return self._traffic.at(self._steps * self._task.dt)

    def census(self) -> tuple[dict[str, Any], set[int]]:
        """The server's settings, and the ids of all that any client has spawned."""
        settings, actors = self._start("census")
        return settings, actors

    def close(self) -> None:
        self._link.close()

    def _start(self, method: str, *arguments: object) -> Any:
        if not self._link.is_open:
            self._link.open()
        return self._link.call(method, *arguments, timeouts=_MANY_TIMEOUTS)
