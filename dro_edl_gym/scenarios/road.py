"""A scenario file's `[road]`."""

import math
from typing import Annotated

import numpy as np
from pydantic import PlainValidator, StrictBool

from dro_edl_controllers.settings import Settings, brief, number
from dro_edl_gym.scenarios.ranges import MAX_ROUTE_LENGTH, UniformRange, range_within
from dro_edl_gym.world.jitter import without_jitter
from dro_edl_perception import InputError

MAX_COORDINATE = 1e8  # Beyond any map projection's.
MAX_WORLD_COORDINATE = 100_000.0  # Observations are float32, which resolves 8 mm out there.
MIN_ROUTE_LENGTH = 1.0

Points = tuple[tuple[float, float], ...]


def _route(value: object) -> Points:
    if not isinstance(value, list | tuple):
        raise InputError(f"{brief(value)} is not a route. Give points: [[0, 0], [80, 0]].")
    coordinate = number(-MAX_COORDINATE, MAX_COORDINATE)
    points = []
    for point in value:
        if not isinstance(point, list | tuple) or len(point) != 2:
            raise InputError(f"{brief(point)} is not a point. Give [x, y] in metres.")
        points.append((coordinate(point[0]), coordinate(point[1])))
    if points:
        points = [(x, y) for x, y in without_jitter(np.array(points)).tolist()]
    length = sum(map(math.dist, points, points[1:]))
    if not MIN_ROUTE_LENGTH <= length <= MAX_ROUTE_LENGTH:
        degrees = " Project latitude and longitude first, as to UTM." if 0 < length < 0.5 else ""
        raise InputError(
            f"the route's length is {length:g} m. Give two or more points that make it "
            f"{MIN_ROUTE_LENGTH:g} to {MAX_ROUTE_LENGTH:g} m long.{degrees}"
        )
    return tuple(points)


Edge = Annotated[UniformRange, PlainValidator(range_within(0.5, 200))]


class RoadTable(Settings):
    """The `[road]` table."""

    route: Annotated[Points, PlainValidator(_route)] = ((0, 0), (80, 0))
    left: Edge = UniformRange(25, 25)
    right: Edge = UniformRange(25, 25)
    kerbs: StrictBool = False

    def in_world_frame(self) -> tuple[Points, tuple[float, float]]:
        """The route, and the world frame's origin in the file's coordinates.

        The origin of a route that lies far out, as in UTM, is its first point.
        """
        if np.abs(self.route).max() <= MAX_WORLD_COORDINATE:
            return self.route, (0.0, 0.0)
        east, north = self.route[0]
        return tuple((x - east, y - north) for x, y in self.route), (east, north)
