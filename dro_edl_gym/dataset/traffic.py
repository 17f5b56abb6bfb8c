"""Drives for training the tracker: a street with parked, moving and crossing traffic."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dro_edl_controllers import Task
from dro_edl_gym.scenarios.ranges import draw_appearance_seed
from dro_edl_gym.world.geometry import gap
from dro_edl_gym.world.kinds import COMMON_KINDS
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Actor, EgoState, Footprint, Scene
from dro_edl_gym.world.trajectory import ActorTrajectory

DURATION = 6.0  # [s]
_LANE, _LENGTH = 3.5, 260.0  # [m]
_LEAST_GAP = 0.3  # [m]
_MOMENTS = np.arange(0.0, DURATION + 0.75, 0.1)  # [s] of the waypoints
_VEHICLES = ("car", "car", "car", "van", "truck", "motorcycle", "cyclist")
_CROSSING_SPEEDS = {"pedestrian": (0.8, 2.6), "cyclist": (2.5, 6.0), "car": (3.0, 10.0)}


def varied_drive(rng: np.random.Generator) -> Scene:
    """A clear scene of the seven common kinds, in which no two actors ever touch."""
    headings = rng.choice([0.0, rng.uniform(-1, 1) / 60]) * np.arange(0.0, _LENGTH, 3.0)
    steps = 3.0 * np.column_stack([np.cos(headings.clip(-2, 2)), np.sin(headings.clip(-2, 2))])
    left, right = rng.uniform(1.9, 9.0), rng.uniform(1.9, 4.5)
    route = Route(np.vstack([(0, 0), steps.cumsum(axis=0)]), left, right)
    speed, task = rng.uniform(3.0, 20.0), Task()
    reach = 25 + speed * DURATION
    actors: list[Actor] = []
    paths = [[Footprint(0.0, 0.0, 0.0, task.half_length + speed, task.half_width)]]
    for actor in (*_standing(rng, route, reach), *_moving(rng, route, reach, speed)):
        path = [actor.at(time).footprint for time in _MOMENTS[::4]]
        if all(gap(*pair) > _LEAST_GAP for each in paths for pair in zip(path, each, strict=False)):
            actors.append(actor)
            paths.append(path)
    return Scene(
        route=route,
        start=(0.0, 0.0, 0.0),
        speed=speed,
        time_limit=DURATION,
        actors=tuple(actors),
        kerbs=rng.random() < 0.8,
        appearance_seed=draw_appearance_seed(rng),
    )


def follow(scene: Scene, task: Task, ego: EgoState, actors: Sequence[Actor]) -> tuple[float, float]:
    """Pure pursuit of a weaving line, braking for what is in the way. It sees the truth."""
    along, _ = scene.route.locate(ego.x, ego.y, near=math.hypot(ego.x, ego.y))
    ahead = 4 + 0.8 * ego.speed
    x, y, _ = scene.route.place(along + ahead, 0.6 * math.sin(along / scene.speed))
    bearing = math.atan2(y - ego.y, x - ego.x) - ego.heading
    steering = math.atan(2 * task.wheelbase * math.sin(bearing) / ahead)
    room = ego.speed**2 / 24 + 0.2 * ego.speed + 1
    x, y, heading = scene.route.place(along + room)
    way = Footprint(x, y, heading, room + task.half_length, task.half_width + 0.3)
    blocked = any(gap(way, each.footprint) <= 0 for each in actors)
    acceleration = -task.max_acceleration if blocked else min(scene.speed - ego.speed, 2.0)
    return acceleration, min(max(steering, -task.max_steering), task.max_steering)


def _standing(rng: np.random.Generator, route: Route, reach: float) -> Iterator[Actor]:
    """Rows of parked vehicles, and single objects at any heading."""
    for side, edge in ((1, route.left[0]), (-1, route.right[0])):
        along, across = rng.uniform(5, reach), side * max(edge + rng.uniform(-2.2, 1.5), 2.6)
        for _ in range(rng.choice([0, 0, 2, 5])):
            kind = rng.choice(_VEHICLES)
            along += COMMON_KINDS[kind].length[1] / 2
            yield _actor(rng, route, kind, along, across + rng.normal(0, 0.1), rng.normal(0, 0.04))
            along += COMMON_KINDS[kind].length[1] / 2 + rng.exponential(1.5)
    for _ in range(rng.integers(1, 5)):
        kind, along = rng.choice(sorted(COMMON_KINDS)), rng.uniform(10, reach)
        across = rng.uniform(-route.right[0] - 2, route.left[0] + 2)
        yield _actor(rng, route, kind, along, across, rng.choice([0, rng.uniform(-3, 3)]))


def _moving(rng: np.random.Generator, route: Route, reach: float, pace: float) -> Iterator[Actor]:
    """Traffic that may brake, speed up or change lane; walkers; and those who cross or stop."""
    since = (_MOMENTS - rng.uniform(0, DURATION, (4, 1))).clip(min=0)
    for _ in range(rng.integers(4)):
        across, oncoming = rng.choice([0, 0, _LANE]) + rng.normal(0, 0.3), rng.random() < 0.3
        change = rng.choice([0, 0, rng.uniform(-7, 3)]) * rng.choice(since)
        speeds = (pace * rng.uniform(0.4, 1.2) + change).clip(min=0) * (-1 if oncoming else 1)
        stations = rng.uniform(10, 45) + oncoming * rng.uniform(0, reach) + _travel(speeds)
        shift = (rng.random() < 0.3) * (_LANE - 2 * across) * (rng.choice(since) / 2).clip(max=1)
        offsets = np.full(len(speeds), _LANE) if oncoming else across + shift * (speeds.min() > 3)
        yield _traveller(rng, route, rng.choice(_VEHICLES), stations, offsets)
    for _ in range(rng.integers(3)):
        kind = rng.choice(["pedestrian", *_CROSSING_SPEEDS])
        speeds = rng.uniform(*_CROSSING_SPEEDS[kind]) * np.ones(len(_MOMENTS))
        speeds *= rng.choice(since) > 0 if kind == "pedestrian" and rng.random() < 0.6 else 1
        speeds *= rng.choice(since) == 0 if kind == "pedestrian" and rng.random() < 0.4 else 1
        side, along = rng.choice([-1, 1]), rng.uniform(12, reach)
        start, angle = rng.uniform(2.5, 4 + 3 * speeds.max()), rng.choice([0, rng.uniform(-2, 2)])
        way = _travel(speeds) * complex(math.sin(angle), -side * math.cos(angle))
        yield _traveller(rng, route, kind, along + way.real, side * start + way.imag)


def _travel(speeds: np.ndarray) -> np.ndarray:
    return np.append(0, (np.diff(_MOMENTS) * speeds[:-1]).cumsum())


def _traveller(
    rng: np.random.Generator, route: Route, kind: str, along: np.ndarray, across: np.ndarray
) -> Actor:
    path = ActorTrajectory(route, tuple(_MOMENTS), tuple(along), tuple(across), 0.0)
    heading = math.atan2(across[-1] - across[0], along[-1] - along[0])
    return replace(_actor(rng, route, kind, along[0], across[0], heading), trajectory=path).at(0)


def _actor(
    rng: np.random.Generator, route: Route, kind: str, along: float, across: float, turn: float
) -> Actor:
    length, width, height = (rng.uniform(*limits) for limits in COMMON_KINDS[kind])
    x, y, heading = route.place(along, across)
    footprint = Footprint(x, y, heading + turn, length / 2, width / 2)
    seed = draw_appearance_seed(rng)
    return Actor(kind=str(kind), footprint=footprint, height=height, appearance_seed=seed)
