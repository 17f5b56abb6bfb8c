"""How soon an obstacle can matter to the ego, for choosing which ones get a row."""

import cmath
import math

import numpy as np

from dro_edl_gym.world.beliefs import (
    HALF_LENGTH,
    HALF_WIDTH,
    HEADING,
    SIDEWAYS,
    SPEED,
    X,
    Y,
    centre_std,
)
from dro_edl_gym.world.route import place_at, project
from dro_edl_gym.world.scene import Footprint
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled

_TIMES = np.arange(0.0, 8.01, 0.25)  # [s]
_SLOWEST = 5.0  # [m/s] that the ego is taken to drive at, since a standing one drives on
_CLOSING_SPEED = 0.25  # [m/s] at which a gap beside the ego's path is taken to close
_POINTS = 128  # along the path


@compiled
def threats(
    beliefs: FloatArray, route: FloatArray, ego: Footprint, along: float, speed: float
) -> FloatArray:
    """For each belief, when it and the ego can first be at one place [s], if it keeps its velocity.

    The ego's path is its route, and the line beside the route that it is on now.
    """
    speed, across = max(speed, _SLOWEST), project(route, ego.x, ego.y, along)[1]
    ahead = np.linspace(-ego.half_length, speed * _TIMES[-1], _POINTS)
    path = np.empty((_POINTS, 2), np.complex128)
    for k in range(_POINTS):
        for line in range(2):
            x, y, _ = place_at(route, along + ahead[k], line * across)
            path[k, line] = complex(x, y)
    soonest = np.full(len(beliefs), np.inf)
    for index, belief in enumerate(beliefs):
        centre, turn = complex(belief[X], belief[Y]), cmath.rect(1.0, -belief[HEADING])
        room = ego.half_width + max(centre_std(belief, 0), centre_std(belief, 1))
        for time in _TIMES:
            travel = complex(belief[SPEED], belief[SIDEWAYS]) * time
            for k in range(_POINTS):
                arrival = max(ahead[k] / speed, time)
                if arrival >= soonest[index]:
                    break
                for line in range(2):
                    local = (path[k, line] - centre) * turn - travel
                    x = max(abs(local.real) - belief[HALF_LENGTH], 0.0)
                    y = max(abs(local.imag) - belief[HALF_WIDTH], 0.0)
                    gap = max(math.sqrt(x * x + y * y) - room, 0.0)
                    soonest[index] = min(soonest[index], arrival + gap / _CLOSING_SPEED)
    return soonest
