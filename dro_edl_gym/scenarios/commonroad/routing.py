"""From a planning problem to a route through the lanelets, with the corridor beside it."""

import cmath
import heapq
import math
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np
import shapely

from dro_edl_gym.scenarios.commonroad.lanelets import Lanelet, Network, surface
from dro_edl_gym.scenarios.commonroad.problem import Goal, Problem
from dro_edl_gym.scenarios.ranges import MAX_ROUTE_LENGTH
from dro_edl_gym.scenarios.road import MIN_ROUTE_LENGTH
from dro_edl_gym.world.jitter import without_jitter
from dro_edl_gym.world.route import Route
from dro_edl_perception.arrays import FloatArray, Points

_CRUISING = (5.0, 40.0)  # [m/s]: the least, and the most that a scenario allows
_OFF_LANE = 1.0  # [m] by which the start may lie beside a lanelet
_LANE_CHANGE = (20.0, 4.0)  # [m] at least, and [s], that changing one lane takes
_SPACING = 1.0  # [m] between the route's points
_INTO_GOAL = 5.0  # [m] by which the route ends within a long region
_WIDEST, _SWING = 25.0, 1.5  # [m]: of the corridor's sides; and past its lanes, on other lanes
_MISFIT = 50.0  # [m] of route that a radian or a metre of misfit with a lanelet is worth


class _Section(NamedTuple):
    """Lanelets side by side, from the one that the route enters to the one that it leaves."""

    lanelets: tuple[str, ...]
    start: float
    end: float = 1.0
    """Shares of their length."""


def plan_route(network: Network, problem: Problem) -> tuple[Route, float]:
    """The route to the nearest goal, and the cruising speed [m/s].

    That is the start's, unless it would arrive too late.
    """
    network = {name: each for name, each in network.items() if each.for_cars}
    speed = min(max(problem.speed, _CRUISING[0]), _CRUISING[1])
    starts = dict(_starts(network, problem))
    if not starts:
        problem.node.refuse("it starts on no lanelet that runs its way. Move or turn the start.")
    found = []
    for goal in problem.goals:
        if goal.region is None:
            path = _straight_on(network, starts, speed * goal.latest)
        elif not (path := _shortest(network, starts, goal, speed)):
            continue
        line = _centre_line(network, path, speed)
        if (length := _goal_station(line, goal, speed)) >= MIN_ROUTE_LENGTH:
            found.append((length, line, path, goal))
    if not found:
        problem.node.refuse("no way leads through the lanelets to its goal. Move the goal.")
    length, line, path, goal = min(found, key=lambda each: each[0])
    if length > MAX_ROUTE_LENGTH:
        problem.node.refuse(f"its goal is over {MAX_ROUTE_LENGTH:g} m away. Move it nearer.")
    poses = line.poses(np.linspace(0, length, math.ceil(length / _SPACING) + 1))
    points = without_jitter(poses[:, :2])
    route = Route(points, *_corridor(network, path, points @ np.array([1, 1j])))
    return route, min(max(speed, length / goal.latest), _CRUISING[1])


def _starts(network: Network, problem: Problem) -> Iterator[tuple[_Section, float]]:
    """Each lanelet that the ego may be on, with how badly it fits there."""
    point = shapely.Point(problem.place.real, problem.place.imag)
    for name, lanelet in network.items():
        if (outside := lanelet.area.distance(point)) <= _OFF_LANE:
            share = lanelet.share_at(problem.place)
            turn = abs(cmath.phase(lanelet.direction(share) / cmath.rect(1, problem.heading)))
            if turn < math.pi / 2:
                yield _Section((name,), share), _MISFIT * (turn + outside)


def _straight_on(network: Network, starts: dict[_Section, float], length: float) -> list[_Section]:
    """With no place to reach, it takes the branch that turns least."""
    path = [min(starts, key=starts.__getitem__)]
    last = network[path[0].lanelets[0]]
    left = min(length, MAX_ROUTE_LENGTH) - last.length * (1 - path[0].start)
    while left > 0 and (after := [each for each in last.successors if each in network]):
        ahead = last.direction(1.0)
        name = max(after, key=lambda each: (network[each].direction(1.0) / ahead).real)
        path.append(_Section((name,), 0.0))
        last = network[name]
        left -= max(last.length, _SPACING)
    return path


def _shortest(
    network: Network, starts: dict[_Section, float], goal: Goal, speed: float
) -> list[_Section]:
    """Dijkstra's search. A lane change costs more, the less room there is for it."""
    ends, order, done = dict(_ends(network, goal)), count(), set()
    queue = [(cost, next(order), [section], False) for section, cost in starts.items()]
    heapq.heapify(queue)
    while queue:
        cost, _, path, arrived = heapq.heappop(queue)
        if arrived:
            return path
        *before, (lanelets, start, _) = path
        # A goal behind the start is reached by coming round to the same lanelet.
        if (state := (lanelets[-1], not before)) in done:
            continue
        done.add(state)
        here, steps = network[lanelets[-1]], []
        end, misfit = ends.get(lanelets[-1], (0.0, 0.0))
        if end > start:
            last = _Section(lanelets, start, end)
            steps.append((here.length * (end - start) + misfit, [*before, last], True))
        room, needed = max(here.length * (1 - start), 0.1), _change_length(speed)
        for name in network.keys() & here.successors:
            steps.append((room, [*path, _Section((name,), 0.0)], False))
        for name in network.keys() & {each for each, same in here.beside.items() if same}:
            changed = [*before, _Section((*lanelets, name), start)]
            steps.append((needed * max(needed * len(lanelets) / room, 1.0), changed, False))
        for step, longer, arrives in sorted(steps):
            heapq.heappush(queue, (cost + step, next(order), longer, arrives))
    return []


def _ends(network: Network, goal: Goal) -> Iterator[tuple[str, tuple[float, float]]]:
    """Each lanelet that meets the goal: where it leaves it, and how badly its middle misses it."""
    for name, lanelet in network.items():
        if goal.lanelets and name not in goal.lanelets:
            continue
        if (shared := lanelet.area.intersection(goal.region)).area > 0.01:
            corners = shapely.get_coordinates(shared) @ np.array([1, 1j])
            end = max(map(lanelet.share_at, corners.tolist()))
            # One that only clips the region must not end the search before one that crosses it.
            inside = lanelet.centre.intersection(goal.region).length
            misfit = lanelet.centre.distance(goal.region) + max(1 - inside / _INTO_GOAL, 0.0)
            yield name, (end, _MISFIT * misfit)


def _change_length(speed: float) -> float:
    return max(_LANE_CHANGE[0], _LANE_CHANGE[1] * speed)


def _centre_line(network: Network, path: list[_Section], speed: float) -> Route:
    """Lanes are changed as early as their section allows."""
    parts = []
    for lanelets, start, end in path:
        first, last = network[lanelets[0]], network[lanelets[-1]]
        shares = np.linspace(start, end, math.ceil(first.length * (end - start) / _SPACING) + 1)
        span = (len(lanelets) - 1) * _change_length(speed) / first.length
        done = ((shares - start) / max(min(span, end - start), 1e-9)).clip(0, 1)
        blend = done**2 * (3 - 2 * done)
        parts.append(((1 - blend) * first.places(shares) + blend * last.places(shares))[:-1])
    tip = last.places(np.array([end]))
    line = np.concatenate([*parts, tip, tip + 1e-3 * last.direction(end)])
    return Route(np.column_stack([line.real, line.imag]), 0.0, 0.0)


def _goal_station(line: Route, goal: Goal, speed: float) -> float:
    """Where the ego would be on time, as far as that lies well within the goal's region."""
    if goal.region is None:
        return min(speed * goal.latest, line.length)
    stations = np.linspace(0, line.length, math.ceil(4 * line.length / _SPACING) + 1)
    misses = shapely.distance(shapely.points(line.poses(stations)[:, :2]), goal.region)
    within = stations[misses <= misses.min() + 1e-3]
    first, last = within[np.r_[True, np.diff(within) > _SPACING]][-1], within[-1]
    inset = min(_INTO_GOAL, (last - first) / 2)
    return float(np.clip(speed * (goal.earliest + goal.latest) / 2, first + inset, last - inset))


def _corridor(
    network: Network, path: list[_Section], line: Points
) -> tuple[FloatArray, FloatArray]:
    """From each point to the left and the right edge of its lanelet and those beside it [m].

    In a junction none lies beside another, so a little of any other lane counts too.
    """
    names = {name for section in path for name in section.lanelets}
    while more := network.keys() & {each for n in names for each in network[n].beside} - names:
        names |= more
    own: list[Lanelet] = [network[name] for name in sorted(names)]
    near = surface(own).buffer(_SWING)
    area = surface([each for each in network.values() if each.area.intersects(near)]) & near
    edge, left = area.boundary, 1j * np.gradient(line) / np.abs(np.gradient(line))
    # At the ends of a map, the edge runs across the road.
    line = line + np.r_[0.3, np.zeros(len(line) - 2), -0.3] * left / 1j
    here, sides = shapely.points(line.real, line.imag), []
    for way in (left, -left):
        ends = np.column_stack([line, line + _WIDEST * way])
        crossings = shapely.intersection(shapely.linestrings(ends.real, ends.imag), edge)
        sides.append(np.nan_to_num(shapely.distance(here, crossings), nan=_WIDEST).clip(0.5))
    return sides[0], sides[1]
