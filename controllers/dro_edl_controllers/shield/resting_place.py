"""Where a backup plan may end: out of the way of traffic, and with a way on."""

import cmath
from collections.abc import Iterable, Iterator

import numpy as np

from dro_edl_controllers.geometry import Points
from dro_edl_controllers.interface import Task, turning_radius
from dro_edl_controllers.mpc.constraints import Constraints
from dro_edl_controllers.mpc.problem import HEADING, Trajectory
from dro_edl_controllers.mpc.solve_loop import TOLERANCE
from dro_edl_controllers.planning.yielding import DynamicObstacle
from dro_edl_controllers.prediction import RoadPredictor
from dro_edl_perception.arrays import FloatArray

_DURATION = 30.0  # [s] for which the place must stay free
_SLOWEST = 0.5  # [m/s]; the direction of anything slower is not known well enough
_WAY_ON = 3.0  # [m] that a car must be able to drive on from its stop
_FREE = 1e3  # [m]


class SweptPath:
    """A keep-out for a plan's last state: the strip that an obstacle has yet to drive along.

    It lies in the Frenet frame whose origin is at `station`, and begins `after` seconds from now.
    """

    curvature, takes_covariance, reach = 0.0, False, np.inf

    def __init__(
        self, obstacle: DynamicObstacle, road: RoadPredictor, station: float, after: float
    ) -> None:
        self._road, self._station = road, station
        self.centre, self.cover, self.hull = obstacle.centre, obstacle.cover, obstacle.hull
        self.outline: Points = np.empty(0, complex)
        speed = abs(obstacle.velocity)
        self._direction = obstacle.velocity / speed
        normals, supports = obstacle.hull
        reaches = supports - (normals.conj() * obstacle.centre).real
        nearest = (normals.conj()[:, None] * self._direction * (1j, -1j)).real.argmax(axis=0)
        self._left, self._right = reaches[nearest]
        self._begin, self._end = speed * after, speed * _DURATION

    def clearance(self, places: Points, covariance: FloatArray) -> tuple[FloatArray, Points]:
        clearance, normals = np.full(places.shape, _FREE), np.ones(places.shape, complex)
        for disc, place in enumerate(places[-1].tolist()):
            station, offset, tangent = self._road.locate(place)
            own = (complex(station - self._station, offset) - self.centre) / self._direction
            if self._begin < own.real < self._end:
                left, right = own.imag - self._left, -own.imag - self._right
                clearance[-1, disc] = max(left, right)
                normals[-1, disc] = (1j if left > right else -1j) * self._direction * tangent
        return clearance, normals


def swept_paths(
    obstacles: Iterable[DynamicObstacle], road: RoadPredictor, station: float, after: float
) -> Iterator[SweptPath]:
    """Of all but those that drive the ego's way, which must keep their own distance."""
    for each in obstacles:
        if abs(each.velocity) > _SLOWEST and each.velocity.real < abs(each.velocity.imag):
            yield SweptPath(each, road, station, after)


def strands(plan: Trajectory, constraints: Constraints, road: RoadPredictor, task: Task) -> bool:
    """Whether it ends out of the lane, with no way on, straight or at full lock."""
    place, heading = complex(*plan.states[-1, :2]), plan.states[-1, HEADING]
    if abs(road.locate(place)[1]) <= task.half_width:
        return False
    states, sharpest = plan.states.copy(), _WAY_ON / turning_radius(task)
    for turn in (0.0, sharpest, -sharpest):
        onward = place + cmath.rect(_WAY_ON, heading + turn / 2)
        states[-1, :3] = onward.real, onward.imag, heading + turn
        if constraints.violation(constraints.evaluate(states)).increase <= TOLERANCE:
            return False
    return True
