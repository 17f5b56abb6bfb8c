"""How soon an obstacle can matter to the ego, for choosing which ones get a row."""

import cmath

import numpy as np

from dro_edl_controllers.geometry import points
from dro_edl_controllers.interface import Task
from dro_edl_gym.world.route import Route
from dro_edl_perception import Estimate

_TIMES = np.arange(0.0, 8.01, 0.25)  # [s]
_SLOWEST = 5.0  # [m/s] that the ego is taken to drive at, since a standing one drives on
_CLOSING_SPEED = 0.25  # [m/s] at which a gap beside the ego's path is taken to close
_POINTS = 128  # along the path


class Threat:
    """The ego's path is its route, and the line beside the route that it is on now."""

    def __init__(
        self, route: Route, along: float, place: complex, speed: float, task: Task
    ) -> None:
        speed = max(speed, _SLOWEST)
        ahead = np.linspace(-task.half_length, speed * _TIMES[-1], _POINTS)
        poses = route.poses(along + ahead)
        across = route.locate(place.real, place.imag, near=along)[1]
        self._path = points(poses) + 1j * np.outer((0, across), np.exp(1j * poses[:, 2]))
        self._times = np.maximum(ahead / speed, _TIMES[:, None])[:, None]
        self._half_width = task.half_width

    def __call__(self, estimate: Estimate) -> float:
        """When both can first be at one place [s], at the obstacle's present velocity."""
        centres = complex(estimate.x, estimate.y) + estimate.velocity * _TIMES[:, None, None]
        local = (self._path - centres) * cmath.rect(1, -estimate.heading)
        distances = np.hypot(
            np.maximum(np.abs(local.real) - estimate.half_length, 0),
            np.maximum(np.abs(local.imag) - estimate.half_width, 0),
        )
        gaps = np.maximum(distances - self._half_width - max(estimate.centre_std), 0)
        return float((self._times + gaps / _CLOSING_SPEED).min())
