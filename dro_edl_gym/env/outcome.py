"""How an episode ends."""

import math

from dro_edl_gym.world.route import edges_on, project, segment_at
from dro_edl_gym.world.scene import Footprint
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import nonallocating

OUTCOMES = (None, "collision", "off_road", "success", "timeout")
RUNNING, COLLISION, OFF_ROAD, SUCCESS, TIMEOUT = range(len(OUTCOMES))
"""Compiled code gives an outcome as its place in `OUTCOMES`."""


@nonallocating
def outcome_of(
    route: FloatArray, ego: Footprint, along: float, collided: bool, to_go: float, time_left: float
) -> int:
    """`along` is the ego's station, and `to_go` what is left of the route [m]."""
    if collided:
        return COLLISION
    if _off_road(route, ego, along):
        return OFF_ROAD
    if to_go <= 0:
        return SUCCESS
    return TIMEOUT if time_left <= 1e-9 else RUNNING


@nonallocating
def _off_road(route: FloatArray, ego: Footprint, near: float) -> bool:
    """Whether a corner of the footprint is beyond an edge."""
    direction = complex(math.cos(ego.heading), math.sin(ego.heading))
    for ahead in (ego.half_length, -ego.half_length):
        for aside in (ego.half_width, -ego.half_width):
            corner = complex(ego.x, ego.y) + complex(ahead, aside) * direction
            along, across = project(route, corner.real, corner.imag, near)
            left, right = edges_on(route, segment_at(route, along), along)
            if not -right <= across <= left:
                return True
    return False
