"""Starts a batch's episodes. A scenario file's scenes are drawn without leaving compiled code."""

import math
from dataclasses import astuple
from typing import Any, NamedTuple

import numpy as np

from dro_edl_gym.backends.embedded.vehicle import STATE_SIZE, start_state
from dro_edl_gym.env.batched.kernels import sense_pose
from dro_edl_gym.env.batched.state import TABLES, BatchState, Rules, empty_tables, put, repeated
from dro_edl_gym.env.outcome import RUNNING
from dro_edl_gym.scenarios.conditions import ConditionsTable
from dro_edl_gym.scenarios.sampling import DrawnSetting, Ranges, draw_levels, draw_scene
from dro_edl_gym.scenarios.schema import Scenario
from dro_edl_gym.scenarios.suite import first_case
from dro_edl_gym.sensors.timing import drift_waves
from dro_edl_gym.surrogate.layout import write_setting
from dro_edl_gym.world.actor_table import actor_tables
from dro_edl_gym.world.conditions import FRAMES_LOST, POSE_NOISE
from dro_edl_gym.world.route import LEFT, RIGHT, Route, project
from dro_edl_gym.world.scene import Case
from dro_edl_perception.arrays import FloatArray, IntArray
from dro_edl_perception.compiled import compiled

_PARTS = len(Ranges._fields) + 1


class _Suite(NamedTuple):
    """A plain scenario is a suite of one case, which has no variants to choose from."""

    plans: Any
    """For each variant, the tables of its `Ranges` and of its route."""
    cases: IntArray
    """Rows of the first plan of its family, the number of that family's variants, and its level."""
    levels: FloatArray


class Resets:
    """Holds each environment's random generator, and its place in a suite."""

    def __init__(
        self,
        state: BatchState,
        tables: Any,
        rules: Rules,
        scenario: Scenario,
        conditions: ConditionsTable,
    ) -> None:
        self._batch, self._scenario, self._conditions = (state, tables, rules), scenario, conditions
        self._count, self._generators = len(scenario.cases), dict[int, np.random.Generator]()
        self._rngs = repeated(np.random.default_rng(0), len(state.cars))
        self._suite = _suite_of(scenario, conditions) if type(scenario) is Scenario else None

    def is_seeded(self, env: int) -> bool:
        return env in self._generators

    def seed(self, env: int, rng: np.random.Generator, seed: int | None) -> None:
        """`rng` is that of `seed`."""
        self._generators[env] = rng
        put(self._rngs, env, rng)
        if self._count:
            self._batch[0].episodes["case"][env] = first_case(self._count, seed, rng)

    def start(self, which: IntArray) -> None:
        if self._suite:
            _start_drawn(*self._batch, which, self._rngs, *self._suite)
            return
        for env in which.tolist():
            scene = self._scenario.draw(self._generators[env], None, self._conditions)
            speeds = float(scene.speed), float(scene.initial_speed), float(scene.time_limit)
            rig = scene.lidar.height, scene.lidar.fov_deg, scene.camera.fov_deg
            setting = DrawnSetting(0.0, 0.0, scene.start, *speeds, *rig, scene.appearance_seed)
            world = scene.route.table, *actor_tables(scene.actors)
            _begin(*self._batch, env, setting, world, np.array(astuple(scene.conditions), float))


def _suite_of(scenario: Scenario, conditions: ConditionsTable) -> _Suite:
    plans, levels, cases = list[Scenario](), list[FloatArray](), []
    families, known = dict[str, tuple[int, int]](), dict[tuple[str, int], int]()
    for case in scenario.cases or [Case()]:
        if case.family not in families:
            variants = scenario.variants_of(case) if case.family else []
            families[case.family] = len(plans), len(variants)
            plans += [scenario.with_variant(each) for each in variants] or [scenario]
        if case[1:] not in known:
            known[case[1:]] = len(levels)
            levels.append(scenario.conditions_of(case).overridden_by(conditions).ranges())
        cases.append((*families[case.family], known[case[1:]]))
    tables, routes = empty_tables(_PARTS * len(plans)), dict[object, FloatArray]()
    for index, plan in enumerate(plans):
        road = plan.road
        if road not in routes:
            routes[road] = Route(road.in_world_frame()[0], road.left.low, road.right.low).table
        for part, table in enumerate([*plan.ranges(), routes[road]]):
            put(tables, _PARTS * index + part, table)
    return _Suite(tables, np.array(cases), np.array(levels))


@compiled
def _start_drawn(
    state: BatchState,
    tables: Any,
    rules: Rules,
    which: IntArray,
    rngs: Any,
    plans: Any,
    cases: IntArray,
    levels: FloatArray,
) -> None:
    for env in which:
        now, rng = state.episodes[env], rngs[env]
        plan, variants, level = cases[now.case]
        now.case = (now.case + 1) % len(cases)
        first = _PARTS * (plan + (int(rng.random() * variants) if variants else 0))
        ranges = Ranges(
            plans[first], plans[first + 1], plans[first + 2], plans[first + 3], plans[first + 4]
        )
        route = plans[first + 5]
        setting, actors, waypoints = draw_scene(rng, ranges, route)
        if setting.left != route[0, LEFT] or setting.right != route[0, RIGHT]:
            route = route.copy()
            for row in route:
                row[LEFT], row[RIGHT] = setting.left, setting.right
        drawn = draw_levels(levels[level], setting.appearance_seed)
        _begin(state, tables, rules, env, setting, (route, actors, waypoints), drawn)


@compiled
def _begin(
    state: BatchState,
    tables: Any,
    rules: Rules,
    env: int,
    setting: DrawnSetting,
    world: tuple[FloatArray, FloatArray, FloatArray],
    levels: FloatArray,
) -> None:
    now, seed = state.episodes[env], setting.appearance_seed
    own = (*world, drift_waves(seed, levels[POSE_NOISE]))
    for k in range(TABLES):
        tables[TABLES * env + k] = own[k]
    speed = setting.speed if math.isnan(setting.start_speed) else setting.start_speed
    car = start_state(setting.start, speed)
    for k in range(STATE_SIZE):
        state.cars[env, k] = car[k]
    now.cruise, now.time_limit = setting.speed, setting.time_limit
    now.frames_lost, now.pose_noise = levels[FRAMES_LOST], levels[POSE_NOISE]
    now.seed, now.steps, now.outcome, now.lost = seed, 0, RUNNING, 0
    now.throttle = now.steering = now.reward = now.cost = 0.0
    now.along = project(own[0], car[0], car[1], 0.0)[0]
    sense_pose(now, state.cars[env], own[0], own[3], 0.0)
    rig = setting.lidar_fov_deg, setting.lidar_height
    write_setting(state.settings[env], seed, rules.dt, rules.rate, rig, levels)
