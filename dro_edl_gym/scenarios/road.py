"""A scenario file's `[road]`."""

import math
from typing import Annotated

from pydantic import PlainValidator, StrictBool

from dro_edl_controllers.settings import Settings, brief, number
from dro_edl_gym.scenarios.ranges import MAX_ROUTE_LENGTH, UniformRange, range_within
from dro_edl_perception import InputError

MAX_COORDINATE = 100_000.0  # Observations are float32, which resolves 8 mm out there.
MIN_ROUTE_LENGTH = 1.0


def _route(value: object) -> tuple[tuple[float, float], ...]:
    if not isinstance(value, list | tuple):
        raise InputError(f"{brief(value)} is not a route. Give points: [[0, 0], [80, 0]].")
    coordinate = number(-MAX_COORDINATE, MAX_COORDINATE)
    points = []
    for point in value:
        if not isinstance(point, list | tuple) or len(point) != 2:
            raise InputError(f"{brief(point)} is not a point. Give [x, y] in metres.")
        points.append((coordinate(point[0]), coordinate(point[1])))
    length = sum(map(math.dist, points, points[1:]))
    if not MIN_ROUTE_LENGTH <= length <= MAX_ROUTE_LENGTH:
        raise InputError(
            f"the route's length is {length:g} m. Give two or more points that make it "
            f"{MIN_ROUTE_LENGTH:g} to {MAX_ROUTE_LENGTH:g} m long."
        )
    return tuple(points)


Edge = Annotated[UniformRange, PlainValidator(range_within(0.5, 200))]


class RoadTable(Settings):
    """The `[road]` table."""

    route: Annotated[tuple[tuple[float, float], ...], PlainValidator(_route)] = ((0, 0), (80, 0))
    left: Edge = UniformRange(25, 25)
    right: Edge = UniformRange(25, 25)
    kerbs: StrictBool = False
