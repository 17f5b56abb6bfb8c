"""All that differs between CARLA's conventions and ours.

CARLA's world is ours in a mirror: its y points to the right, and its yaw and steering turn that
way. Its angles are in degrees, and its pixels are blue, green, red and alpha.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dro_edl_perception.arrays import BoolArray, FloatArray, Image


def transform(
    x: float, y: float, z: float, heading: float = 0.0, tilt: tuple[float, float] = (0.0, 0.0)
) -> Any:
    """The `carla.Transform` of one of our poses. `tilt` is what the function `tilt` gave."""
    import carla

    rotation = carla.Rotation(pitch=tilt[0], yaw=-math.degrees(heading), roll=tilt[1])
    return carla.Transform(carla.Location(float(x), -float(y), float(z)), rotation)


def point(vector: Any) -> tuple[float, float, float]:
    """Our x, y and z of a `carla.Location` or `carla.Vector3D`."""
    return vector.x, -vector.y, vector.z


def pose(placed: Any) -> tuple[float, float, float, float]:
    """Our x, y, z and heading of a `carla.Transform`."""
    return *point(placed.location), math.remainder(-math.radians(placed.rotation.yaw), math.tau)


def tilt(placed: Any) -> tuple[float, float]:
    """The pitch and roll of a `carla.Transform`, only to be handed back to `transform`."""
    return placed.rotation.pitch, placed.rotation.roll


def steer(angle: float, lock_deg: float) -> float:
    """`VehicleControl.steer` for an angle [rad] to the left, where 1 gives `lock_deg`."""
    return min(max(-math.degrees(angle) / lock_deg, -1.0), 1.0)


def image(raw: Any, width: int, height: int) -> Image:
    """A copy of a camera's buffer, as RGB."""
    given = np.frombuffer(raw, np.uint8).reshape(height, width, 4)
    rgb = np.empty((height, width, 3), np.uint8)
    for channel in range(3):  # Faster than one reversed slice.
        rgb[..., channel] = given[..., 2 - channel]
    return rgb


def points(raw: Any, leave_out: Callable[[FloatArray], BoolArray] | None = None) -> FloatArray:
    """A copy of a LiDAR's buffer: (N, 4) float32, with y to the left.

    `leave_out` is shown the rows as CARLA has them, and picks those that are not to be copied.
    """
    # As one 16-byte number each, rows are picked several times as fast.
    whole = np.frombuffer(raw, np.complex128)
    kept = whole[~leave_out(whole.view(np.float32).reshape(-1, 4))] if leave_out else whole.copy()
    rows = kept.view(np.float32).reshape(-1, 4)
    rows[:, 1] *= -1
    return rows
