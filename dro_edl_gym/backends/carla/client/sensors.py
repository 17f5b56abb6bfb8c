"""The ego's camera, LiDAR and collision sensor, and their data for each tick."""

import threading
import time
from typing import Any

import numpy as np

from dro_edl_gym.backends.carla import conversions
from dro_edl_gym.backends.carla.blueprints import BoundingBox
from dro_edl_gym.backends.carla.client.connection import Connection
from dro_edl_gym.backends.carla.scan import NOSE_GAP, Mounting
from dro_edl_gym.sensors import rig
from dro_edl_gym.sensors.rig import ELEVATIONS_DEG, MAX_RANGE
from dro_edl_gym.world.scene import Camera, Lidar

_FIRST_WAIT = 0.3  # [s] before ticking again for a sensor that has sent nothing yet
_GROUND = ("static.road", "static.roadline", "static.ground", "static.terrain")
# The LiDAR is blind if the ego blocks this share of the rays that descend by less than this slope.
_BLIND_SHARE, _BLIND_SLOPE = 0.1, 0.1


class Inbox:
    """A sensor's newest measurement. Holding on to it keeps its buffer from being reused."""

    def __init__(self) -> None:
        self.newest: Any = None
        self._frame = -1
        self._arrival = threading.Condition()

    def put(self, measurement: Any) -> None:
        with self._arrival:
            if measurement.frame > self._frame:
                self.newest, self._frame = measurement, measurement.frame
                self._arrival.notify()

    def wait(self, frame: int, seconds: float) -> int:
        """The newest frame's number, once it is at least `frame` or the time is up."""
        with self._arrival:
            self._arrival.wait_for(lambda: self._frame >= frame, seconds)
            return self._frame


class CarlaSensors:
    """Mounts the sensors on the ego, and keeps their data in step with the world's ticks."""

    def __init__(
        self,
        connection: Connection,
        car: Any,
        body: BoundingBox,
        lidar: Lidar,
        camera: Camera,
        dt: float,
    ) -> None:
        self.rig = (lidar, camera)
        self.mounting = Mounting(*body.half_size[:2])
        # From inside, it may see out through a cabin that blinds too few rays to be noticed.
        if lidar.height <= body.centre[2] + body.half_size[2]:
            self.mounting = self.mounting.on_the_nose()
        self._connection, self._car, self._body, self._dt = connection, car, body, dt
        self._inboxes = {"camera": Inbox(), "LiDAR": Inbox()}
        self._contacts: set[int] = set()
        optics = {
            "image_size_x": camera.width,
            "image_size_y": camera.height,
            "fov": camera.fov_deg,
            "motion_blur_intensity": 0.0,
        }
        camera_position = (rig.CAMERA_AHEAD, rig.CAMERA_HEIGHT)
        self.actors = [
            self._mount("sensor.other.collision", {}, (0.0, 0.0), self._on_collision),
            self._mount("sensor.camera.rgb", optics, camera_position, self._inboxes["camera"].put),
            self._mount_lidar(),
        ]
        self._warm_up()
        self._lidar_checked = bool(self.mounting.ahead)

    def unblock_lidar(self) -> None:
        """Move a LiDAR that the roof just below it blinds to the nose. The ego must be at rest."""
        if self._lidar_checked:
            return
        self._lidar_checked = True
        lidar, _ = self.rig
        points = conversions.points(self._inboxes["LiDAR"].newest.raw_data)
        x, y, z, _ = points[self.mounting.on_ego(points)].T
        level_beams = np.tan(np.radians(np.linspace(*ELEVATIONS_DEG, lidar.beams))) > -_BLIND_SLOPE
        stopped = np.count_nonzero(z > -_BLIND_SLOPE * np.maximum(np.hypot(x, y), NOSE_GAP))
        if stopped > _BLIND_SHARE * level_beams.sum() * lidar.columns:
            self.mounting = self.mounting.on_the_nose()
            self._connection.destroy([self.actors.pop()])
            self._inboxes["LiDAR"] = Inbox()
            self.actors.append(self._mount_lidar())
            self._warm_up()

    def tick(self) -> int:
        """Advance the world, and wait for the camera's and the LiDAR's data of that very frame."""
        frame = self._connection.tick()
        deadline = time.monotonic() + self._connection.server.timeout
        for name, inbox in self._inboxes.items():
            if inbox.wait(frame, deadline - time.monotonic()) < frame:
                raise self._timeout_error(name)
        return frame

    def buffers(self) -> list[memoryview]:
        """The camera's and the LiDAR's, valid until the next tick."""
        return [inbox.newest.raw_data for inbox in self._inboxes.values()]

    def newest_frame(self) -> int:
        return max(int(inbox.newest.frame) for inbox in self._inboxes.values())

    def touched(self, after: int) -> bool:
        """Whether a contact later than frame `after` has been reported since the last call."""
        frames = [self._contacts.pop() for _ in range(len(self._contacts))]
        return any(frame > after for frame in frames)

    def _on_collision(self, event: Any) -> None:
        if event.other_actor.type_id not in _GROUND:
            self._contacts.add(event.frame)

    def _mount_lidar(self) -> Any:
        lidar, _ = self.rig
        beams = {
            "channels": lidar.beams,
            "upper_fov": ELEVATIONS_DEG[0],
            "lower_fov": ELEVATIONS_DEG[1],
            "horizontal_fov": lidar.fov_deg,
            "range": MAX_RANGE,
            # One whole sweep of the field in each tick.
            "rotation_frequency": 1 / self._dt,
            "points_per_second": round(lidar.beams * lidar.columns / self._dt),
            "dropoff_general_rate": 0.0,
            "dropoff_zero_intensity": 0.0,
        }
        place = (self.mounting.ahead, lidar.height)
        return self._mount("sensor.lidar.ray_cast", beams, place, self._inboxes["LiDAR"].put)

    def _mount(
        self, name: str, attributes: dict[str, float], place: tuple[float, float], listener: Any
    ) -> Any:
        """`place` is ahead of the footprint's centre, and above the ground."""
        blueprint = self._connection.blueprints.find(name)
        for attribute, value in attributes.items():
            if blueprint.has_attribute(attribute):
                blueprint.set_attribute(attribute, str(value))
        x, y, _ = self._body.centre
        placed = conversions.transform(x + place[0], y, place[1])
        sensor = self._connection.spawn(blueprint, placed, name, self._car)
        sensor.listen(listener)
        return sensor

    def _warm_up(self) -> None:
        """A new subscription can miss the first ticks."""
        deadline = time.monotonic() + self._connection.server.timeout
        for name, inbox in self._inboxes.items():
            while inbox.newest is None:
                if time.monotonic() > deadline:
                    raise self._timeout_error(name)
                self._connection.tick()
                inbox.wait(0, _FIRST_WAIT)

    def _timeout_error(self, name: str) -> Exception:
        self._connection.shorten_timeout()
        server = self._connection.server
        return server.error(
            f"the {name}'s frame did not come within {server.timeout:g} s. Check that the server "
            f"still runs and renders on a GPU, and that its streaming port (usually "
            f"{server.port + 1}) is open, or raise timeout; then call reset()."
        )
