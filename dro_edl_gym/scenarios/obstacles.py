"""A scenario file's obstacles, and how an actor is drawn from each."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, PlainValidator, StrictBool, field_validator, model_validator

from dro_edl_controllers.settings import Settings
from dro_edl_gym.scenarios.ranges import (
    MAX_ROUTE_LENGTH,
    MAX_TIME,
    Degrees,
    Offset,
    UniformRange,
    draw_appearance_seed,
    range_within,
)
from dro_edl_gym.world.kinds import KINDS
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Actor, Footprint
from dro_edl_gym.world.trajectory import ActorTrajectory
from dro_edl_perception.validation.errors import InputError, known_name

MAX_OBSTACLES = 500
MAX_WAYPOINTS = 1000
_RAMP_STEP = 0.05  # [s] of constant speed, in a change of speed


def table_list(most: int, form: str) -> BeforeValidator:
    """A validator for a list of at most `most` TOML tables. `form` says how one is written."""

    def validate(value: object) -> object:
        if not isinstance(value, list | tuple):
            raise InputError(f"this is not a list. {form}")
        if len(value) > most:
            raise InputError(f"{len(value)} are over the limit of {most}. Split the scenario.")
        return value

    return BeforeValidator(validate)


def _kinds(value: object) -> tuple[str, ...]:
    names = value if isinstance(value, list | tuple) and value else [value]
    return tuple(known_name(name, KINDS, "kind") for name in names)


Size = Annotated[UniformRange | None, PlainValidator(range_within(0.1, 30))]
Along = Annotated[UniformRange, PlainValidator(range_within(-1000, MAX_ROUTE_LENGTH + 1000))]
Seconds = Annotated[UniformRange | None, PlainValidator(range_within(0.01, MAX_TIME))]
_Point = tuple[float, float, float]  # time, along, across


class WaypointTable(Settings):
    """One entry of an obstacle's `waypoints`."""

    time: Seconds = None
    after: Seconds = None
    along: Annotated[
        UniformRange | None, PlainValidator(range_within(-1000, MAX_ROUTE_LENGTH + 1000))
    ] = None
    across: Annotated[UniformRange | None, PlainValidator(range_within(-1000, 1000))] = None
    speed: Annotated[UniformRange | None, PlainValidator(range_within(0, 50))] = None

    @model_validator(mode="after")
    def _timed(self) -> Self:
        if (self.time is None) == (self.after is None):
            raise InputError(
                "a waypoint needs one time. Give either time, in seconds from the start, or after, "
                "in seconds from the waypoint before."
            )
        if self.along and self.speed:
            raise InputError("along follows from speed. Give one of the two.")
        return self

    def draw(self, rng: np.random.Generator, before: _Point, route_speed: float) -> _Point:
        """The time, along and across, from those `before` and the speed along the route."""
        then, along, across = before
        time = (
            self.time.draw(rng)
            if self.time
            else then + (self.after or UniformRange(0, 0)).draw(rng)
        )
        along += route_speed * (time - then)
        return (
            time,
            (self.along or UniformRange(along, along)).draw(rng),
            (self.across or UniformRange(across, across)).draw(rng),
        )


class ObstacleTable(Settings):
    """One `[[obstacles]]` table."""

    kind: Annotated[tuple[str, ...], PlainValidator(_kinds)] = ("car",)
    along: Along = UniformRange(25, 35)
    across: Offset = UniformRange(0, 0)
    heading_deg: Degrees = UniformRange(0, 0)
    speed: Annotated[UniformRange, PlainValidator(range_within(0, 50))] = UniformRange(0, 0)
    length: Size = None
    width: Size = None
    height: Size = None
    follow_route: StrictBool = False
    waypoints: Annotated[
        tuple[WaypointTable, ...],
        table_list(MAX_WAYPOINTS, "Write [{ time = 2.0, across = 1.0 }, ...]."),
    ] = ()

    @field_validator("waypoints")
    @classmethod
    def _in_order(cls, waypoints: tuple[WaypointTable, ...]) -> tuple[WaypointTable, ...]:
        latest = 0.0
        for index, waypoint in enumerate(waypoints):
            if waypoint.time and waypoint.time.low <= latest:
                raise InputError(
                    f"the time of waypoint {index} may be {waypoint.time.low:g} s, which is not "
                    f"after the {latest:g} s before it. Give a later time, or use after."
                )
            latest = waypoint.time.high if waypoint.time else latest + max(waypoint.after or ())
        return waypoints

    @property
    def moves(self) -> bool:
        """Whether an actor drawn from it may move."""
        return bool(self.speed.high or self.waypoints)

    def offsets(self) -> list[float]:
        """The ends of the ranges of its own `across` and its waypoints'."""
        return [*self.across, *(end for each in self.waypoints for end in each.across or ())]

    def _start(self, rng: np.random.Generator, route: Route) -> "_Start":
        kind = self.kind[int(rng.random() * len(self.kind))]
        along, across = self.along.draw(rng), self.across.draw(rng)
        x, y, heading = route.place(along, across)
        turn_deg = self.heading_deg.draw(rng)
        heading = math.remainder(heading + math.radians(turn_deg), math.tau)
        length, width, height = (
            (given or UniformRange(*usual)).draw(rng)
            for given, usual in zip(
                (self.length, self.width, self.height), KINDS[kind], strict=True
            )
        )
        actor = Actor(
            kind=kind,
            footprint=Footprint(x, y, heading, length / 2, width / 2),
            height=height,
            speed=self.speed.draw(rng),
            appearance_seed=draw_appearance_seed(rng),
        )
        backwards = abs(math.remainder(turn_deg, 360)) > 90
        return _Start(actor, along, across, -actor.speed if backwards else actor.speed)

    def _with_trajectory(self, rng: np.random.Generator, route: Route, start: "_Start") -> Actor:
        if not (self.follow_route or self.waypoints):
            return start.actor
        points = [(0.0, start.along, start.across)]
        speed, most = start.route_speed, MAX_WAYPOINTS // max(len(self.waypoints), 10)
        for waypoint in self.waypoints:
            point = waypoint.draw(rng, points[-1], speed)
            if waypoint.speed:
                # A speed of -0.0 still says that the actor faces backwards.
                final = math.copysign(waypoint.speed.draw(rng), speed)
                points += _ramp(points[-1], point, final - speed, most)
                speed = final
            else:
                points.append(point)
        times, along, across = zip(*points, strict=True)
        trajectory = ActorTrajectory(route, times, along, across, speed)
        return replace(start.actor, trajectory=trajectory).at(0.0)


def _ramp(first: _Point, last: _Point, change: float, most: int) -> list[_Point]:
    """Up to `most` points after `first`, at constant acceleration. None would lead to `last`."""
    duration = last[0] - first[0]
    shares = np.linspace(0, 1, min(math.ceil(duration / _RAMP_STEP), most) + 1)[1:]
    points = np.add(first, np.outer(shares, np.subtract(last, first)))
    points[:, 1] += change * duration * shares**2 / 2
    return [(time, along, across) for time, along, across in points.tolist()]


class _Start(NamedTuple):
    actor: Actor
    along: float
    across: float
    route_speed: float


def draw_actors(
    rng: np.random.Generator,
    route: Route,
    obstacles: Sequence[ObstacleTable],
    variants: Sequence[Sequence[ObstacleTable]],
) -> tuple[Actor, ...]:
    """Waypoints are drawn last, so that giving an obstacle some changes no other's start."""
    starts = [(each, each._start(rng, route)) for each in obstacles]
    if variants:
        variant = variants[int(rng.random() * len(variants))]
        starts += [(each, each._start(rng, route)) for each in variant]
    return tuple(each._with_trajectory(rng, route, start) for each, start in starts)
