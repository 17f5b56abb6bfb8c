"""A scenario file's obstacles."""

from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, PlainValidator, StrictBool, field_validator, model_validator

from dro_edl_controllers.settings import Settings
from dro_edl_gym.scenarios.ranges import (
    MAX_ROUTE_LENGTH,
    MAX_TIME,
    Degrees,
    Offset,
    UniformRange,
    ends,
    range_within,
)
from dro_edl_gym.scenarios.sampling import MAX_WAYPOINTS
from dro_edl_gym.world.kinds import KINDS
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.validation.errors import InputError, known_name

MAX_OBSTACLES = 500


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


def obstacle_ranges(groups: Sequence[Sequence[ObstacleTable]]) -> list[FloatArray]:
    """The tables of `Ranges` from `groups` on. The first group is the common obstacles."""
    spans, obstacles, kinds, waypoints = (list[list[float]]() for _ in range(4))
    for group in groups:
        spans.append([len(obstacles), len(obstacles) + len(group)])
        for each in group:
            own = (
                len(kinds),
                len(kinds) + len(each.kind),
                len(waypoints),
                len(waypoints) + len(each.waypoints),
            )
            start = ends(each.along, each.across, each.heading_deg, each.speed)
            obstacles.append([*start, *own, each.follow_route])
            for kind in each.kind:
                sizes = zip((each.length, each.width, each.height), KINDS[kind], strict=True)
                kinds.append(
                    [*ends(*(given or usual for given, usual in sizes)), list(KINDS).index(kind)]
                )
            waypoints += [ends(w.time, w.after, w.along, w.across, w.speed) for w in each.waypoints]
    tables = zip((spans, obstacles, kinds, waypoints), (2, 13, 7, 10), strict=True)
    return [np.array(rows, float).reshape(-1, width) for rows, width in tables]
