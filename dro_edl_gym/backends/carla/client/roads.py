"""Routes and their corridors, from a town's lanes."""

import math
from typing import Any, NamedTuple

import carla
import numpy as np

from dro_edl_gym.backends.carla import conversions
from dro_edl_gym.world.route import Route

# Shoulders and parking lanes are left out: the towns have cars parked on them.
_DRIVEN = (carla.LaneType.Driving, carla.LaneType.Bidirectional)
_PROBE = 0.5  # [m] between the places that are tried across a junction
_LOOK_AHEAD, _MOST_JUNCTION_STEPS = 5.0, 20  # [m], and how many such steps cross any junction


class Stretch(NamedTuple):
    """A route along a lane, and the share of it that lies in junctions."""

    route: Route
    junction_share: float


class Roads:
    """Queries on a town's road network."""

    def __init__(self, town_map: Any) -> None:
        self._map = town_map
        self._turns: dict[tuple[int, int], float] = {}

    def follow(self, start: Any, length: float, step: float, *, probe: bool) -> Stretch | None:
        """The lane from a waypoint on, straight on at each fork; None if it ends too soon.

        Across a junction, the corridor is as narrow as on either side. With `probe` it also keeps
        to where the junction has lanes, which takes longer to find out.
        """
        waypoints, places, travelled = [start], [conversions.point(start.transform.location)], 0.0
        while travelled < length:
            options = waypoints[-1].next(step)
            if not options:
                return None
            waypoints.append(min(options, key=self._turn) if len(options) > 1 else options[0])
            places.append(conversions.point(waypoints[-1].transform.location))
            last = math.dist(places[-2][:2], places[-1][:2])
            travelled += last
        points = np.array(places)
        points[-1] -= (points[-1] - points[-2]) * (travelled - length) / last
        edges = np.array([_edges(waypoint) for waypoint in waypoints])
        crossing = np.array([waypoint.is_junction for waypoint in waypoints])
        outside = np.flatnonzero(~crossing)
        for index in np.flatnonzero(crossing) if len(outside) else ():
            after = outside.searchsorted(index)
            room = edges[outside[max(after - 1, 0) : after + 1]].min(axis=0)
            edges[index] = self._paved(waypoints[index], room.tolist()) if probe else room
        route = Route(points[:, :2], edges[:, 0], edges[:, 1], points[:, 2])
        return Stretch(route, float(crossing.mean()))

    def ground(self, x: float, y: float, route: Route) -> float:
        """The height of the nearest lane. Of two on top of each other, the route picks one."""
        level = route.elevation[np.square(route.points - (x, y)).sum(axis=1).argmin()]
        waypoint = self._map.get_waypoint(conversions.transform(x, y, level).location)
        return float(waypoint.transform.location.z if waypoint else level)

    def _turn(self, option: Any) -> tuple[float, int, int]:
        """Orders the lanes at a fork by how far they turn before they leave the junction."""
        lane = (option.road_id, option.lane_id)
        if lane not in self._turns:
            first = end = (option.previous(_LOOK_AHEAD) or [option])[0]
            ahead = [option]
            for _ in range(_MOST_JUNCTION_STEPS):
                end = ahead[0]
                if not (end.is_junction and (ahead := end.next(_LOOK_AHEAD))):
                    break
            turn = conversions.pose(end.transform)[3] - conversions.pose(first.transform)[3]
            self._turns[lane] = round(abs(math.remainder(turn, math.tau)), 2)
        return self._turns[lane], *lane

    def _paved(self, waypoint: Any, room: list[float]) -> list[float]:
        """How much of the room to the left and to the right lies on lanes."""
        x, y, z, heading = conversions.pose(waypoint.transform)
        paved = []
        for side, most in zip((1, -1), room, strict=True):
            reach = waypoint.lane_width / 2
            while reach < most:
                across = side * (reach + _PROBE / 2)
                at = x - across * math.sin(heading), y + across * math.cos(heading), z
                if not self._map.get_waypoint(conversions.transform(*at).location, False):
                    break
                reach += _PROBE
            paved.append(min(reach, most))
        return paved


def _edges(waypoint: Any) -> list[float]:
    """From a lane's middle to the far side of the driving lanes on its left and on its right."""
    edges = []
    for lane in (waypoint.get_left_lane(), waypoint.get_right_lane()):
        reach, passed = waypoint.lane_width / 2, {waypoint.lane_id}
        while lane is not None and lane.lane_type in _DRIVEN:
            reach += lane.lane_width
            passed.add(lane.lane_id)
            # An oncoming lane has its own idea of left.
            beside = (lane.get_left_lane(), lane.get_right_lane())
            lane = next((each for each in beside if each and each.lane_id not in passed), None)
        edges.append(reach)
    return edges
