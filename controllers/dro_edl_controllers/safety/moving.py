"""The keep-out of an obstacle that moves, or may. docs/method/safety-rules.md has the bound."""

import math

import numpy as np

from dro_edl_controllers.geometry import Points
from dro_edl_controllers.prediction import RoadPredictor
from dro_edl_controllers.safety.keepout import Hull, Keepout
from dro_edl_controllers.safety.polygon import supports
from dro_edl_perception.arrays import FloatArray

PLANNED_GROWTH = 1.5
"""The seconds of growth that a plan allows for. By then there is a newer estimate."""


class MovingKeepout:
    """`now`, growing evenly into `later`, and carried along as `road` predicts, or straight.

    It stops growing after `grows_for` seconds. `hull` and `reach` are those of the present place,
    a little grown.
    """

    curvature = 0.0

    def __init__(
        self,
        now: Keepout,
        later: Keepout,
        seconds: float,
        dt: float,
        road: RoadPredictor | None = None,
        grows_for: float = math.inf,
    ) -> None:
        self._now, self._seconds = now, seconds
        self._shapes = [each.outline - each.centre for each in (now, later)]
        self.velocity = (later.centre - now.centre) / seconds
        self._times = dt * np.arange(round(seconds / dt) + 1)
        self._shifts, self._turns = self.velocity * self._times, np.ones(len(self._times), complex)
        if road:
            self._shifts, self._turns = road.predict(now.centre, self.velocity, self._times)
        self._grown = np.minimum(self._times, grows_for)
        self.centre, self.cover, self.outline = now.centre, now.cover, now.outline
        self.takes_covariance = now.takes_covariance
        growth = PLANNED_GROWTH * self._growth(now.hull.normals)
        self.hull = Hull(now.hull.normals, now.hull.supports + growth)
        self.reach = now.reach + float(growth.max())
        self.sweep = abs(later.centre - now.centre) + max(later.reach, now.reach)
        """Takes the place of `reach` for the whole horizon."""

    def clearance(self, places: Points, covariance: FloatArray) -> tuple[FloatArray, Points]:
        """The first row of `places` is for now, and each further one a step later."""
        steps = np.s_[: len(places), None]
        times, shifts, turns = self._grown[steps], self._shifts[steps], self._turns[steps]
        own = self.centre + (places - self.centre - shifts) / turns
        distance, normal = self._now.clearance(own, covariance)
        return distance - times * self._growth(normal), normal * turns

    def _growth(self, normals: Points) -> FloatArray:
        """How fast the boundary moves outwards along each normal [m/s]."""
        now, later = (supports(shape, normals.ravel()) for shape in self._shapes)
        growth: FloatArray = np.maximum(later - now, 0) / self._seconds
        return growth.reshape(normals.shape)


def within_reach(keepout: Keepout, place: complex, travel: float) -> bool:
    """Whether an ego at `place` could meet it within the horizon, by driving `travel` metres."""
    reach = keepout.sweep if isinstance(keepout, MovingKeepout) else keepout.reach
    return abs(keepout.centre - place) < reach + travel
