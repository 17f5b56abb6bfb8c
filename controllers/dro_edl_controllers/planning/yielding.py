"""Yielding to dynamic obstacles in the s-t plane: waiting for traffic to pass, and following.

Points here are in the Frenet frame: metres ahead of the ego, plus i times the lateral offset. The
planner looks further ahead than the constraint does. Over that time, a vehicle that drifts a little
across the road is taken to keep its lane.
"""

import math
from collections.abc import Iterable, Mapping, Set
from typing import NamedTuple, Self, TypeGuard

import numpy as np

from dro_edl_controllers.geometry import Points, unit
from dro_edl_controllers.interface import Task
from dro_edl_controllers.planning.corridor import BlockedInterval, FrenetStations, blocked_interval
from dro_edl_controllers.planning.settings import PlannerSettings
from dro_edl_controllers.planning.speed_profile import (
    SpeedProfile,
    planned_acceleration,
    stoppable_speed,
)
from dro_edl_controllers.prediction import RoadPredictor
from dro_edl_controllers.safety.keepout import Hull, Keepout
from dro_edl_controllers.safety.moving import MovingKeepout
from dro_edl_perception.arrays import BoolArray, FloatArray


def moves(keepout: Keepout, settings: PlannerSettings) -> TypeGuard[MovingKeepout]:
    """Whether it is too fast to be passed as if it stood."""
    return isinstance(keepout, MovingKeepout) and abs(keepout.velocity) > settings.static_speed


class DynamicObstacle(NamedTuple):
    """A moving keep-out in the Frenet frame, at constant velocity."""

    centre: complex
    reach: float
    hull: Hull
    cover: Points
    velocity: complex

    @classmethod
    def of(
        cls, keepout: MovingKeepout, road: RoadPredictor, station: float, settings: PlannerSettings
    ) -> Self:
        """`station` is the ego's."""
        own, offset, direction = road.locate(keepout.centre)
        centre, turn = complex(own - station, offset), direction.conjugate()
        velocity, drift = keepout.velocity * turn, 0j
        driving = abs(velocity.real) > settings.lane_keeping_speed
        if driving and abs(velocity.imag) < settings.lane_keeping_drift:
            velocity, drift = complex(velocity.real), settings.drift_duration * 1j * velocity.imag
        normals, supports = keepout.hull
        supports = supports - (normals.conj() * keepout.centre).real
        normals = normals * turn
        supports += (normals.conj() * centre).real + np.maximum((normals.conj() * drift).real, 0)
        reach = keepout.reach + abs(drift)
        return cls(centre, reach, Hull(normals, supports), keepout.cover, velocity)

    def occupancy(self, places: Points, tangents: Points) -> tuple[FloatArray, FloatArray]:
        """From when to when an ego at each place would be within it [s]; ∞ and −∞ for never."""
        facing = self.hull.normals.conj()[:, None]
        room = self.hull.supports[:, None] - (facing * places).real
        room += self.cover[-1].real * np.abs((facing * tangents).real)
        rate = (facing * self.velocity).real + 1e-12
        first = np.where(rate > 0, -room / rate, -np.inf).max(axis=0)
        last = np.where(rate < 0, -room / rate, np.inf).min(axis=0)
        occupied = (first < last) & (last > 0)
        return np.where(occupied, first, np.inf), np.where(occupied, last, -np.inf)

    def blocked(
        self, stations: FrenetStations, times: FloatArray, tolerance: float
    ) -> BlockedInterval | None:
        """What it blocks of each station, within `tolerance` [s] of when the ego gets there."""
        straight = stations._replace(tangent=np.ones(len(times), complex))
        places = (
            stations.ahead - self.velocity * np.maximum(times + lag, 0)
            for lag in (-tolerance, 0.0, tolerance)
        )
        found = [
            interval
            for at in places
            if (interval := blocked_interval(self, 0, straight._replace(centre=at)))
        ]
        if not found:
            return None
        low, high, entry, exit_ = zip(*found, strict=True)
        return BlockedInterval(np.min(low, axis=0), np.max(high, axis=0), min(entry), max(exit_))


def following_speed(
    obstacles: Iterable[DynamicObstacle],
    stations: FrenetStations,
    offsets: FloatArray,
    task: Task,
    settings: PlannerSettings,
) -> float:
    """From which the ego can stop behind each vehicle on its path, however hard that brakes.

    This is the safe longitudinal distance of RSS (Shalev-Shwartz et al., 2017), solved for speed.
    """
    path, room = stations.ahead + 1j * offsets, math.inf
    for each in obstacles:
        if each.centre.real > 0 and each.velocity.real > settings.lane_keeping_speed:
            now = each.occupancy(path, np.ones(len(path), complex))[0] <= 0
            if now.any():
                stop = each.velocity.real**2 / (2 * settings.lead_braking)
                room = min(room, float(stations.ahead[now.argmax()]) + stop)
    return stoppable_speed(room, settings.following_delay, task, settings)


class YieldDecision(NamedTuple):
    earliest: FloatArray
    """The time before which the ego may not be at each knot of the speed profile [s]."""
    arrival: FloatArray
    """About when it will be there [s]."""
    yielded: frozenset[int]
    unavoidable: frozenset[int]
    """The obstacles that it can neither wait for nor get clear of on this path."""


def decide_yielding(
    path: Points,
    profile: SpeedProfile,
    obstacles: Mapping[int, DynamicObstacle],
    previous: Set[int],
    task: Task,
    settings: PlannerSettings,
) -> YieldDecision:
    """The ego yields to the first obstacle that it would meet, and so on until it meets none.

    `path` has a point for each knot of `profile`. `previous` are those yielded to a step ago.
    """
    _, tangents = unit(np.gradient(path))
    occupancy = {key: obstacle.occupancy(path, tangents) for key, obstacle in obstacles.items()}
    earliest, arrival = np.zeros(len(path)), profile.times
    yielded, unavoidable = set[int](), set[int]()

    def conflicts(key: int, gap: float) -> BoolArray:
        leaving = np.append(arrival[1:], arrival[-1] + settings.stop_duration * profile.stops)
        first, last = occupancy[key]
        knots: BoolArray = (arrival < last + min(gap, settings.headway)) & (leaving > first - gap)
        return knots

    undecided = set(obstacles)
    while True:
        found = {
            key: conflicts(
                key, settings.time_gap_when_yielding if key in previous else settings.time_gap
            )
            for key in undecided
        }
        met = [(int(knots.argmax()), key) for key, knots in found.items() if knots.any()]
        if not met:
            return YieldDecision(earliest, arrival, frozenset(yielded), frozenset(unavoidable))
        undecided.remove(key := min(met)[1])
        _, last = occupancy[key]
        if (last > _latest_arrival(profile, task)).any():
            if not conflicts(key, 0.0).any():
                continue
            unavoidable.add(key)
            if obstacles[key].centre.real < 0:
                continue  # There is no yielding to what comes from behind.
        yielded.add(key)
        earliest = np.maximum(earliest, last + settings.headway)
        arrival = _delayed_arrival(profile, earliest, planned_acceleration(task, settings))


def _latest_arrival(profile: SpeedProfile, task: Task) -> FloatArray:
    """When the ego gets to each knot under full braking; ∞ where it never does."""
    speed = profile.speeds[0]
    squares = speed**2 - 2 * task.max_acceleration * profile.knots
    return np.where(squares > 0, (speed - np.sqrt(abs(squares))) / task.max_acceleration, np.inf)


def _delayed_arrival(
    profile: SpeedProfile, earliest: FloatArray, acceleration: float
) -> FloatArray:
    """A wait delays all that comes after it, and so does gathering speed again."""
    delay = np.maximum.accumulate(np.maximum(earliest - profile.times, 0))
    restart = profile.allowed / (2 * acceleration)
    arrival: FloatArray = profile.times + delay + np.minimum(delay, restart)
    return arrival
