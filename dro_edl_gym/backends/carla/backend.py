"""A CARLA server behind the `Backend` protocol."""

import math
import warnings
import weakref
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from dro_edl_controllers import Task
from dro_edl_gym.backends.carla import conversions, scan
from dro_edl_gym.backends.carla.blueprints import check_kind, ego_models
from dro_edl_gym.backends.carla.rpc import RpcClient
from dro_edl_gym.backends.carla.server import RELEASE, Server
from dro_edl_gym.backends.embedded.traffic import Traffic
from dro_edl_gym.backends.protocol import SceneError
from dro_edl_gym.sensors import rig
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Actor, Camera, EgoState, Lidar, Scene, Site
from dro_edl_perception import InputError, SensorFrame
from dro_edl_perception.arrays import FloatArray

_LONGEST_TICK = 0.1  # [s] that CARLA advises. A longer step is split into equal ticks.
_LONG_CALL_TIMEOUTS = 30  # for a request that may load a town, or tick many times
# The focal length [pixels] at which a motorcycle 35 m ahead outgrows COCO's "small", 32 by 32.
_DETECTOR_FOCAL = 1100.0
_MOST_ENLARGEMENT, _LARGEST_IMAGE = 3, (4096, 2160)
_NO_SNOW = "it has no snow, so the camera sees rain instead. The embedded backend draws snow."


class CarlaBackend:
    """A CARLA 0.9.16 server as the simulator. It implements `Backend`, with the `carla` extra.

    It connects when it is made. From first use until `close`, the server is in synchronous mode
    and the town's parked vehicles are hidden. After a failure, `reset` connects anew. The world
    frame is CARLA's with y and yaw negated. See docs/how-to/carla.md.

    Args:
        task: The time step and the vehicle. CARLA's car nearest in size stands for it.
        **server: `host` ("127.0.0.1" by default), `port` (2000), and `timeout`, the seconds that
            one reply or one sensor frame may take (20).

    Raises:
        InputError: CARLA has no car near the task's size.
        ServerError: No server answers, or its version is not the client's, or is 0.10 or later.
            Every method but `actors` and `close` raises it too if the server fails.
        MissingExtraError: The `carla` module is not installed.
    """

    default_detector = "yolov8n.pt"
    """Ultralytics' COCO-trained YOLOv8. The bundled one knows only the embedded camera."""
    pitches = True
    """The sensors ride on the car's suspension."""

    def __init__(self, task: Task, **server: object) -> None:
        self.server = Server.parse(server, "")
        """The validated `host`, `port` and `timeout`."""
        ego_models(task)  # An ego of no model's size is refused before connecting.
        self._ticks_per_step = math.ceil(task.dt / _LONGEST_TICK)
        self._task = replace(task, dt=task.dt / self._ticks_per_step)
        self._rpc = RpcClient(self.server, self._task)
        weakref.finalize(self, self._rpc.close)
        self._town: str | None = None
        self._routes: dict[Site, Route] = {}
        self.release = self._rpc.open()
        """The version that client and server share."""
        if self.release != RELEASE:
            untested = f"version {self.release} is untested. If it fails, use {RELEASE}."
            warnings.warn(self.server.message(untested), stacklevel=2)

    def __getstate__(self) -> NoReturn:
        """Refuse `copy.deepcopy` and `pickle`."""
        raise InputError(
            'backend="carla": this environment cannot be copied or pickled, since its world lives '
            "in the server. Call gym.make again, with another server's port, or use the embedded "
            "backend."
        )

    def route(self, site: Site) -> Route:
        """Find a lane for a scenario. Later scenes are set in its town, which is loaded if need be.

        Args:
            site: The route's length and shape, the room beside it, the town and any spawn point.

        Returns:
            The lane's centre line, with the edges of the adjoining driving lanes.
        """
        if site not in self._routes:
            self._routes[site] = self._long_call("route", site)
        self._town = site.town
        return self._routes[site]

    def streets(self, town: str) -> list[Route]:
        """Find level stretches of road all over a town, in which later scenes are then set.

        Args:
            town: A name such as "Town10HD".

        Returns:
            Routes of 60 m, in the world frame.
        """
        streets: list[Route] = self._long_call("streets", town)
        self._town = town
        return streets

    def detector_camera(self, camera: Camera) -> Camera:
        """The same view up to three times finer, as detectors trained on photographs need it.

        Args:
            camera: The scenario's. The default one becomes 1920 by 576 pixels.
        """
        focal = rig.calibration(Lidar(), camera).projection[0, 0]
        fitting = min(_LARGEST_IMAGE[0] // camera.width, _LARGEST_IMAGE[1] // camera.height)
        factor = max(min(math.ceil(_DETECTOR_FOCAL / focal), _MOST_ENLARGEMENT, fitting), 1)
        return replace(camera, width=factor * camera.width, height=factor * camera.height)

    def reset(self, scene: Scene) -> EgoState:
        """Set the weather, spawn the actors, and bring the ego to its start at its initial speed.

        Args:
            scene: Drawn on a route from `route` or `streets`.

        Returns:
            The ego at time 0, in the world frame.

        Raises:
            InputError: CARLA has no model of an actor's kind. The server is then left untouched.
        """
        family = f'family "{scene.case.family}": ' if scene.case.family else ""
        try:
            for index, actor in enumerate(scene.actors):
                check_kind(actor.kind, f"{family}obstacles[{index}]")
            reply = self._long_call("reset", self._town, scene)
        except SceneError as error:
            error.case = scene.case
            raise
        # Each model has a size of its own, which is the truth from here on.
        self._ego, actors, self._mounting, cautions = reply
        for caution in [*cautions, _NO_SNOW] if scene.conditions.snow else cautions:
            warnings.warn(self.server.message(caution), stacklevel=2)
        self._scene = scene
        self._calibration = rig.calibration(scene.lidar, scene.camera)
        self._traffic = Traffic(self._task, actors)
        self._ticks = 0
        ego: EgoState = self._ego
        return ego

    def step(self, acceleration: float, steering: float) -> EgoState:
        """Hold a command for one time step. It must lie within the task's limits.

        Args:
            acceleration: Longitudinal, in m/s². A feedback loop on throttle and brake tracks it.
            steering: The front wheels' target angle in radians, positive to the left.

        Returns:
            The ego after the step, and whether it hit an actor or the town's scenery.
        """
        states = [self._tick(acceleration, steering) for _ in range(self._ticks_per_step)]
        return states[-1]._replace(collided=any(state.collided for state in states))

    def sense(self) -> SensorFrame:
        """The last tick's image and scan, without the returns from the ego's own body."""
        pixels, returns = self._rpc.buffers()
        camera, lidar = self._scene.camera, self._scene.lidar
        points = scan.postprocess(
            returns, self._mounting, (self._scene.appearance_seed, self._ticks)
        )
        return SensorFrame(
            conversions.image(pixels, camera.width, camera.height),
            points[: lidar.beams * lidar.columns],
            self._calibration,
        )

    def beam_elevations(self, lidar: Lidar) -> FloatArray:
        """The angles of the LiDAR's evenly spaced beams above the horizon, from the top down [rad].

        Args:
            lidar: The scene's, which gives their number.
        """
        return np.radians(np.linspace(*rig.ELEVATIONS_DEG, lidar.beams))

    def actors(self) -> Sequence[Actor]:
        """The ground truth: the scene's actors where they are now, in their CARLA models' sizes."""
        return self._traffic.at(self._ticks * self._task.dt)

    def census(self) -> tuple[dict[str, Any], set[int]]:
        """Read the server's state, to check that `close` restores it.

        Returns:
            The world settings that this backend changes, and the ids of the vehicles, walkers,
                sensors and props that any client has spawned.
        """
        settings, actors = self._long_call("census")
        return settings, actors

    def close(self) -> None:
        """Destroy our actors, restore the parked vehicles, settings and weather, and disconnect."""
        self._rpc.close()

    def _tick(self, acceleration: float, steering: float) -> EgoState:
        time, dt = self._ticks * self._task.dt, self._task.dt
        places = zip(self._traffic.at(time), self._traffic.at(time + dt), strict=True)
        moves = {
            index: then.footprint[:3]
            for index, (now, then) in enumerate(places)
            if then.footprint != now.footprint
        }
        ego: EgoState = self._rpc.call("step", float(acceleration), float(steering), moves)
        # CARLA's collision sensor may be late, and misses some hits on people and bicycles.
        touched = self._traffic.hit_by([self._ego[:3], ego[:3]], time)
        self._ego = ego
        self._ticks += 1
        return ego._replace(collided=ego.collided or touched)

    def _long_call(self, method: str, *arguments: object) -> Any:
        if not self._rpc.is_open:
            self._rpc.open()
        return self._rpc.call(method, *arguments, timeouts=_LONG_CALL_TIMEOUTS)
