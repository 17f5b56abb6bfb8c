"""The observation's keys for the ego, its route and its view."""

import numpy as np

from dro_edl_controllers import Task
from dro_edl_gym.env.spaces import ROAD_SPACING, ROAD_STATIONS
from dro_edl_gym.world.route import HEADING, STATION, Route, edges_on, point_on, segment_at
from dro_edl_gym.world.scene import EgoState
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import inlined, nonallocating


def route_keys(
    route: Route, task: Task, ego: EgoState, along: float, speed: float, action: tuple[float, float]
) -> dict[str, FloatArray]:
    """All of an observation but its obstacles and sensors.

    `along` is the ego's station [m], `speed` the reference's [m/s], and `action` the last one.
    """
    shapes = (task.preview, 4), (task.preview, 2), (len(ROAD_STATIONS), 2)
    reference, corridor, road = (np.empty(shape, np.float32) for shape in shapes)
    write_route(route.table, float(along), float(speed), float(task.dt), reference, corridor, road)
    return {
        "ego": np.array(ego[:4], np.float32),
        "steering": np.array([ego.steering], np.float32),
        "last_action": np.array(action, np.float32),
        "reference": reference,
        "corridor": corridor,
        "road": road,
    }


def visibility_keys(ranges: FloatArray, age: float) -> dict[str, FloatArray]:
    return {"visible_range": ranges.astype(np.float32), "visible_age": np.array([age], np.float32)}


@nonallocating
def write_route(
    route: FloatArray,
    along: float,
    speed: float,
    dt: float,
    reference: FloatArray,
    corridor: FloatArray,
    road: FloatArray,
) -> None:
    """Fill the last three. The points of `road` are fixed to the ground."""
    along = max(along, 0.0)
    row = segment_at(route, along)
    for k in range(len(reference)):
        station = along + k * speed * dt
        row = _onwards(route, row, station)
        point = point_on(route, row, station)
        reference[k, 0], reference[k, 1] = point.real, point.imag
        reference[k, 2], reference[k, 3] = route[row, HEADING], speed
        corridor[k, 0], corridor[k, 1] = edges_on(route, row, station)
    along = along // ROAD_SPACING * ROAD_SPACING
    row = segment_at(route, along + ROAD_STATIONS[0])
    for k in range(len(road)):
        station = along + ROAD_STATIONS[k]
        row = _onwards(route, row, station)
        point = point_on(route, row, station)
        road[k, 0], road[k, 1] = point.real, point.imag


@inlined
def _onwards(route: FloatArray, row: int, station: float) -> int:
    while row < len(route) - 2 and route[row + 1, STATION] <= station:
        row += 1
    return row
