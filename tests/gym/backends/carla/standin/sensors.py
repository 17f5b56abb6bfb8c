"""Camera and LiDAR payloads, cast by the embedded simulator from each sensor's attributes."""

import math
import struct
import zlib

import numpy as np

from dro_edl_gym.backends.embedded.camera import PinholeCamera
from dro_edl_gym.backends.embedded.rays import Rays
from dro_edl_gym.backends.embedded.world import RayCaster
from dro_edl_gym.world.scene import Actor, Scene
from dro_edl_perception import Calibration

PILLAR_DEG = 2.5


class Renderer:
    def __init__(self, town):
        self._ground = town.ground
        self._world = RayCaster(Scene(route=town.scenery, start=(0, 0, 0), speed=1, time_limit=1))
        self._shown = []

    def image(self, sensor, actors):
        width, height = (int(sensor.attributes[f"image_size_{axis}"]) for axis in "xy")
        fov = float(sensor.attributes["fov"])
        focal = width / 2 / math.tan(math.radians(fov) / 2)
        projection = np.array([[focal, 0, width / 2, 0], [0, focal, height / 2, 0], [0, 0, 1, 0]])
        rng = np.random.default_rng(0)
        imager = PinholeCamera(
            Calibration(projection, np.eye(4)), (width, height), self._up(sensor), rng
        )
        pixels = np.zeros((height, width, 4), np.uint8)
        pixels[..., 2::-1] = imager.image(self._cast(imager.rays, sensor, actors), rng)
        return struct.pack("<IIf", width, height, fov) + pixels.tobytes()

    def scan(self, sensor, actors, dt, swept_deg):
        """One tick's share of a sweep, which starts `swept_deg` into the field."""
        given = {
            key: float(value) for key, value in sensor.attributes.items() if key != "role_name"
        }
        channels, field = int(given["channels"]), given["horizontal_fov"]
        count = round(given["points_per_second"] * dt / channels)
        sweep = given["rotation_frequency"] * field * dt
        rightward = np.radians((swept_deg + sweep * np.arange(count) / count) % field - field / 2)
        rise = np.tan(np.radians(np.linspace(given["upper_fov"], given["lower_fov"], channels)))
        ahead = np.column_stack([np.cos(rightward), -np.sin(rightward)])
        rays = Rays(np.array([0.0, 0.0, self._up(sensor)]), ahead, rise)
        directions = rays.directions() * np.float32([1, -1, 1])
        depth = np.minimum(self._cast(rays, sensor, actors).depth, _carrier(sensor, directions))
        points = directions * depth[..., None]
        distance = np.linalg.norm(points, axis=2)
        kept = distance <= given["range"]
        kept &= np.random.default_rng(0).random(kept.shape) >= given["dropoff_general_rate"]
        rows = np.dstack([points, np.exp(-0.004 * distance)]).astype("<f4")[kept]
        head = struct.pack(f"<fI{channels}I", math.radians(swept_deg), channels, *kept.sum(axis=1))
        return head + rows.tobytes()

    def _up(self, sensor):
        return sensor.pose()[2] - self._ground

    def _cast(self, rays, sensor, actors):
        others = [each for each in actors if each.model and each is not sensor.parent]
        if [each.id for each in others] != self._shown:
            self._shown = [each.id for each in others]
            self._world._actors.clear()  # It keeps each mesh by its place in the list.
        x, y, _, _, yaw, _ = sensor.pose()
        return self._world.cast(rays, (x, -y, -math.radians(yaw)), [_mesh(each) for each in others])


def _mesh(actor):
    x, y, heading, half_length, half_width = footprint = actor.footprint()
    if actor.model.kind == "barrier":  # The embedded one is broad, and CARLA's is long.
        footprint = type(footprint)(x, y, heading + math.pi / 2, half_width, half_length)
    appearance_seed = zlib.crc32(actor.name.encode())
    return Actor(
        kind=actor.model.kind,
        footprint=footprint,
        height=actor.model.size[2],
        appearance_seed=appearance_seed,
    )


def _carrier(sensor, directions):
    """The depth at which each ray meets the body or the cabin of the sensor's own car.

    From inside, the cabin's faces are not hit, but for a few pillars.
    """
    length, width, height = sensor.parent.model.size
    eye = np.array([sensor.x, sensor.y, sensor.z]) - (*sensor.parent.model.offset, 0.0)
    paces = 1 / np.where(directions == 0, 1e-9, directions).transpose(2, 0, 1)
    depth = np.full(directions.shape[:2], np.inf, np.float32)
    for corner in ((length / 2, width / 2, 0.9), (0.9, 0.7, height)):
        low = np.float32((-corner[0], -corner[1], 0.0) - eye)[:, None, None] * paces
        high = np.float32(corner - eye)[:, None, None] * paces
        enters, leaves = np.minimum(low, high).max(axis=0), np.maximum(low, high).min(axis=0)
        hit = (enters < leaves) & (leaves > 0)
        if corner[2] == height:
            bearing = np.degrees(np.arctan2(directions[..., 1], directions[..., 0]))
            hit &= (enters > 0) | (abs((bearing + 15) % 30 - 15) < PILLAR_DEG / 2)
        depth = np.where(hit, np.minimum(depth, np.where(enters > 0, enters, leaves)), depth)
    return depth
