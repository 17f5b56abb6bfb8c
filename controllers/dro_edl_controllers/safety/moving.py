"""The keep-out of an obstacle that moves, or may. docs/method.md derives the bound."""

import numpy as np

from dro_edl_controllers.plane import Points
from dro_edl_controllers.safety.keepout import Hull, Keepout
from dro_edl_perception.arrays import FloatArray

_GLANCE = 1.5  # [s] of growth that the way round allows for; by then there is a newer estimate


class Moving:
    """`now`, carried along at a constant velocity and growing evenly into `later`.

    `hull` and `reach` are those of the present place, a little grown.
    """

    curvature = 0.0

    def __init__(self, now: Keepout, later: Keepout, seconds: float, dt: float) -> None:
        self._now, self._seconds, self._dt = now, seconds, dt
        self._shapes = [(each.outline - each.centre).conj() for each in (now, later)]
        self.velocity = (later.centre - now.centre) / seconds
        self.centre, self.cover, self.outline = now.centre, now.cover, now.outline
        self.takes_covariance = now.takes_covariance
        growth = _GLANCE * self._growth(now.hull.normals)
        self.hull = Hull(now.hull.normals, now.hull.supports + growth)
        self.reach = now.reach + float(growth.max())
        self.sweep = abs(later.centre - now.centre) + max(later.reach, now.reach)
        """Takes the place of `reach` for the whole horizon."""

    def clearance(self, places: Points, covariance: FloatArray) -> tuple[FloatArray, Points]:
        """The first row of `places` is for now, and each further one a step later."""
        times = self._dt * np.arange(len(places))[:, None]
        distance, normal = self._now.clearance(places - times * self.velocity, covariance)
        return distance - times * self._growth(normal), normal

    def _growth(self, normals: Points) -> FloatArray:
        """How fast the boundary moves outwards along each normal [m/s]."""
        now, later = ((normals[..., None] * shape).real.max(axis=-1) for shape in self._shapes)
        growth: FloatArray = np.maximum(later - now, 0) / self._seconds
        return growth


def within(keepout: Keepout, place: complex, travel: float) -> bool:
    """Whether an ego at `place` could meet it within the horizon, by driving `travel` metres."""
    reach = keepout.sweep if isinstance(keepout, Moving) else keepout.reach
    return abs(keepout.centre - place) < reach + travel
