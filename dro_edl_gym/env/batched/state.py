"""The state of a batch of episodes, as compiled code takes it."""

from typing import Any, NamedTuple, Self

import numpy as np
from numba import float64
from numba.typed import List

from dro_edl_controllers import Task
from dro_edl_gym.backends.embedded.vehicle import STATE_SIZE, Chassis, substeps
from dro_edl_gym.env.config import EnvConfig
from dro_edl_gym.surrogate.layout import SETTING_WIDTH
from dro_edl_gym.world.beliefs import WIDTH
from dro_edl_gym.world.scene import Footprint
from dro_edl_perception.arrays import FloatArray, IntArray
from dro_edl_perception.compiled import compiled, inlined

EPISODE = np.dtype(
    [
        *((name, np.float64) for name in ("cruise", "time_limit", "frames_lost", "pose_noise")),
        *((name, np.float64) for name in ("along", "reported_along", "throttle", "steering")),
        *((name, np.float64) for name in ("reward", "cost")),
        *((name, np.int64) for name in ("seed", "steps", "outcome", "lost", "count", "case")),
        ("drift", np.complex128),
    ]
)
"""`throttle` and `steering` are the last action, and `count` is the number of beliefs."""
TABLES = 4
"""Each environment has so many: of its route, its actors, their waypoints and the pose's drift."""
_TABLE = float64[:, ::1]


class Rules(NamedTuple):
    """What all the environments share."""

    chassis: Chassis
    substeps: int
    dt: float
    body: tuple[float, float]
    limits: tuple[float, float, float]
    """Of the acceleration, the drive and the steering angle."""
    safe_distance: float
    rate: float
    by_threat: bool

    @classmethod
    def of(cls, task: Task, config: EnvConfig) -> Self:
        body = float(task.half_length), float(task.half_width)
        limits = float(task.max_acceleration), float(task.max_drive), float(task.max_steering)
        options = float(config.safe_distance), float(config.rate), config.by_threat
        return cls(Chassis.of(task), substeps(task), float(task.dt), body, limits, *options)


class BatchState(NamedTuple):
    """The first axis of each is the environment."""

    episodes: Any
    cars: FloatArray
    settings: FloatArray
    beliefs: FloatArray
    keys: IntArray
    holders: IntArray
    sources: IntArray

    @classmethod
    def empty(cls, envs: int, beliefs: int, rows: int) -> Self:
        floats = (np.zeros((envs, *s)) for s in ((STATE_SIZE,), (SETTING_WIDTH,), (beliefs, WIDTH)))
        whole = (np.zeros((envs, size), np.int64) for size in (beliefs, rows, rows))
        return cls(np.zeros(envs, EPISODE), *floats, *whole)


@compiled
def empty_tables(count: int) -> Any:
    """A list, so that scenes of any size need no padding, and environments can share a route."""
    tables = List.empty_list(_TABLE)
    for _ in range(count):
        tables.append(np.empty((0, 0)))
    return tables


@compiled
def repeated(item: Any, count: int) -> Any:
    return List([item for _ in range(count)])


@compiled
def put(items: Any, index: int, item: Any) -> None:
    """Numba would compile a list's own method anew in every process."""
    items[index] = item


@inlined
def body_of(car: FloatArray, rules: Rules) -> Footprint:
    return Footprint(car[0], car[1], car[2], rules.body[0], rules.body[1])
