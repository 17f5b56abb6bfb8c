"""The planning problem: where the ego starts, and where and when it is to arrive."""

from typing import NamedTuple

import shapely

from dro_edl_gym.scenarios.commonroad.elements import Node, moved
from dro_edl_gym.scenarios.commonroad.lanelets import Network

MAX_START_SPEED = 70.0  # [m/s]


class Goal(NamedTuple):
    region: shapely.Geometry | None
    """None if any place will do."""
    lanelets: tuple[str, ...]
    """Those that make up the region, if the file names them."""
    earliest: float
    latest: float
    """Seconds after the start."""


class Problem(NamedTuple):
    node: Node
    place: complex
    heading: float
    speed: float
    goals: list[Goal]
    """Any of them will do."""


def read_problem(node: Node, network: Network, origin: complex, period: float) -> Problem:
    """`period` is the file's time step [s]."""
    start, goals = node["initialState"], []
    first, speed = start.value("time", 0.0), start.value("velocity", 0.0)
    if not -0.5 < speed <= MAX_START_SPEED:
        start.refuse(
            f"a velocity of {speed:g} cannot be driven. Give 0 to {MAX_START_SPEED:g} m/s."
        )
    for goal in node.all("goalState") or [node["goalState"]]:
        region, names = None, []
        if position := goal.find("position"):
            names = [each.attribute("ref") for each in position.all("lanelet")]
            for name in set(names) - network.keys():
                position.refuse(f"there is no lanelet {name[:30]}. Name one of the file's.")
            points = [each.point() for each in position.all("point")]
            shapes = position.shapes() + [shapely.Point(p.real, p.imag).buffer(1) for p in points]
            shapes = [moved(each, -origin) for each in shapes] + [network[n].area for n in names]
            region = shapely.union_all(shapes) if shapes else None
        earliest, latest = ((step - first) * period for step in goal["time"].interval())
        goals.append(Goal(region, tuple(names), max(earliest, 0.0), max(latest, period)))
    place = start.position() - origin
    return Problem(node, place, start.value("orientation"), max(speed, 0.0), goals)
