"""Where in a town a scenario is set."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dro_edl_gym.backends.carla.client.roads import Roads, Stretch
from dro_edl_gym.backends.carla.server import Server
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Site

_COARSE, _FINE = 5.0, 1.0  # [m] between waypoints, for searching and for driving
_MOST_WAYPOINTS = 50_000  # that a search visits
_STREET_LENGTH = 60.0  # [m]
_LEVEL = 0.15  # [m] by which a street may leave the plane of its start
# The weights of `_cost`, in metres of room to pass.
_PER_METRE_OFF_THE_ROAD, _PER_RADIAN, _PER_JUNCTION, _PER_METRE_UNEVEN = 4.0, 20.0, 2.0, 2.0


def find_route(town_map: Any, site: Site, server: Server) -> Route:
    """From the site's spawn point, or else from the place in town that suits it best."""
    roads, wanted = Roads(town_map), Route(site.points, 0.0, 0.0)
    if site.spawn_point is None:
        ranked = sorted(
            _stretches(town_map, roads, wanted.length),
            key=lambda found: round(_cost(found[1], wanted, site.across), 2),
        )
        starts, origin = [start for start, _ in ranked], "anywhere"
    else:
        spawn_points = town_map.get_spawn_points()
        if site.spawn_point >= len(spawn_points):
            raise server.error(
                f"spawn_point: {site.town} has {len(spawn_points)}, counted from 0, so there is no "
                f"number {site.spawn_point}. Give a lower one, or none for the roomiest place."
            )
        starts = [town_map.get_waypoint(spawn_points[site.spawn_point].location)]
        origin = f"from spawn point {site.spawn_point}"
    for start in filter(None, starts):
        if stretch := roads.follow(start, wanted.length, _FINE, probe=True):
            return stretch.route
    raise server.error(
        f"no lane of {site.town} runs on for {wanted.length:g} m {origin}. Shorten the scenario's "
        "route, or give it another town or spawn_point."
    )


def find_streets(town_map: Any) -> list[Route]:
    """Stretches all over the town that are flat, as labels take the ground to be."""
    found = _stretches(town_map, Roads(town_map), _STREET_LENGTH)
    return [stretch.route for _, stretch in found if _unevenness(stretch.route) < _LEVEL]


def _stretches(town_map: Any, roads: Roads, length: float) -> Iterator[tuple[Any, Stretch]]:
    starts = [each for each in town_map.generate_waypoints(_COARSE) if not each.is_junction]
    starts.sort(key=lambda each: (each.road_id, each.lane_id, each.s))
    stride = math.ceil(len(starts) * length / _COARSE / _MOST_WAYPOINTS) or 1
    for start in starts[::stride]:
        # The ego needs road behind it too.
        if start.previous(_COARSE) and (
            stretch := roads.follow(start, length, _COARSE, probe=False)
        ):
            yield start, stretch


def _cost(stretch: Stretch, wanted: Route, across: tuple[float, float]) -> float:
    """Lowest with most room to pass, on a road that holds the obstacles and fits the route."""
    route = stretch.route
    left, right = float(route.left.min()), float(route.right.min())
    off_the_road = max(0.0, across[1] - left, -across[0] - right)
    along = np.arange(0.0, wanted.length, _COARSE)
    turns = np.unwrap(route.poses(along)[:, 2]) - np.unwrap(wanted.poses(along)[:, 2])
    return (
        _PER_METRE_OFF_THE_ROAD * off_the_road
        + _PER_RADIAN
        * float(np.abs(turns - turns[0]).mean() + np.abs(np.diff(turns)).max(initial=0))
        + _PER_JUNCTION * stretch.junction_share
        + _PER_METRE_UNEVEN * _unevenness(route)
        - max(left, right)
    )


def _unevenness(route: Route) -> float:
    """How far the road leaves the slope that it starts on [m]."""
    rise = route.elevation - route.elevation[0]
    return float(np.abs(rise - rise[1] / route.stations[1] * route.stations).max())
