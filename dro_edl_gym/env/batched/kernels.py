"""Loops over a batch's environments. All that they compute is in the single one's kernels."""

import math
from typing import Any

import numpy as np

from dro_edl_gym.backends.embedded.traffic import any_hit
from dro_edl_gym.backends.embedded.vehicle import WHEELS, integrate, speed_of
from dro_edl_gym.env.batched.state import TABLES, BatchState, Rules, body_of
from dro_edl_gym.env.observation import write_route
from dro_edl_gym.env.obstacle_slots import VACANT, assign_rows, write_rows
from dro_edl_gym.env.outcome import outcome_of
from dro_edl_gym.env.reward import cost, reward
from dro_edl_gym.sensors.timing import drift_at, is_lost
from dro_edl_gym.surrogate.episode import SurrogateMemory, perceive, write_visible
from dro_edl_gym.surrogate.model import ErrorModel
from dro_edl_gym.world.actor_table import clock, state_of, waypoints_of
from dro_edl_gym.world.beliefs import HEADING, SPEED, X, Y, write_truth
from dro_edl_gym.world.geometry import gap
from dro_edl_gym.world.recorded_trajectory import AWAY
from dro_edl_gym.world.route import STATION, project
from dro_edl_gym.world.scene import Footprint
from dro_edl_perception.arrays import FloatArray, IntArray
from dro_edl_perception.compiled import compiled, inlined, nonallocating


@compiled
def advance(
    state: BatchState, tables: Any, rules: Rules, which: IntArray, actions: FloatArray
) -> None:
    """One step of the physics, with its outcome, reward and cost."""
    path, dt = np.empty((rules.substeps + 1, 3)), rules.dt
    max_acceleration, max_drive, max_steering = rules.limits
    for env in which:
        now, car = state.episodes[env], state.cars[env]
        route, actors, waypoints = _world(tables, env)
        throttle, steering = (
            min(max(actions[env, 0], -1.0), 1.0),
            min(max(actions[env, 1], -1.0), 1.0),
        )
        acceleration = min(throttle * max_acceleration, max_drive)
        integrate(car, rules.chassis, acceleration, steering * max_steering, path)
        collided = any_hit(route, actors, waypoints, path, rules.body, now.steps * dt, dt)
        now.steps += 1
        body, (along, across) = body_of(car, rules), project(route, car[0], car[1], now.along)
        to_go, time_left = route[-1, STATION] - along, now.time_limit - now.steps * dt
        now.outcome = outcome_of(route, body, along, collided, to_go, time_left)
        change = (throttle - now.throttle) ** 2 + (steering - now.steering) ** 2
        now.reward = reward((along - now.along) / (now.cruise * dt), across, change, now.outcome)
        clearance = math.inf
        for actor in actors[: len(actors) * (rules.safe_distance > 0)]:
            other, _ = state_of(route, actor, waypoints_of(actor, waypoints), clock(now.steps, dt))
            clearance = min(clearance, gap(body, other))
        now.cost = cost(now.outcome, clearance, rules.safe_distance, dt)
        now.along, now.throttle, now.steering = along, throttle, steering
        if now.frames_lost:
            now.lost = is_lost(now.seed, now.frames_lost, now.steps, dt, now.lost > 0)
        sense_pose(now, car, route, tables[TABLES * env + 3], now.steps * dt)


@compiled
def perceive_truth(state: BatchState, tables: Any, rules: Rules, which: IntArray) -> None:
    """The oracle's beliefs. If it looks only once, they go on at their first velocity."""
    for env in which:
        now, beliefs, keys = state.episodes[env], state.beliefs[env], state.keys[env]
        route, actors, waypoints = _world(tables, env)
        time = clock(now.steps, rules.dt) if rules.rate else 0.0
        drift = now.drift
        if not rules.rate:
            drift = drift_at(tables[TABLES * env + 3], now.pose_noise, 0.0)
        now.count = 0
        for index, actor in enumerate(actors):
            box, speed = state_of(route, actor, waypoints_of(actor, waypoints), time)
            if box.x < AWAY:
                belief, keys[now.count] = beliefs[now.count], index
                write_truth(belief, box, speed)
                shift = drift
                if speed and not rules.rate:
                    direction = complex(math.cos(belief[HEADING]), math.sin(belief[HEADING]))
                    shift += now.steps * rules.dt * belief[SPEED] * direction
                belief[X] += shift.real
                belief[Y] += shift.imag
                now.count += 1


@compiled
def perceive_surrogate(
    state: BatchState,
    tables: Any,
    rules: Rules,
    which: IntArray,
    model: ErrorModel,
    memory: SurrogateMemory,
) -> None:
    for env in which:
        now, car = state.episodes[env], state.cars[env]
        now.count = perceive(
            model,
            memory,
            env,
            _world(tables, env),
            state.settings[env],
            now.steps,
            body_of(car, rules),
            speed_of(car),
            now.reported_along,
            now.lost > 0,
            now.drift,
            state.beliefs[env],
            state.keys[env],
        )


@compiled
def give_rows(state: BatchState, tables: Any, rules: Rules, which: IntArray) -> None:
    for env in which:
        now, car, holders = state.episodes[env], state.cars[env], state.holders[env]
        if not now.steps:
            holders[:] = VACANT
        ego = Footprint(car[0] + now.drift.real, car[1] + now.drift.imag, car[2], *rules.body)
        assign_rows(
            holders,
            state.sources[env],
            state.keys[env, : now.count],
            state.beliefs[env, : now.count],
            tables[TABLES * env],
            ego,
            now.reported_along,
            speed_of(car),
            rules.by_threat,
        )


@compiled
def observe_road(
    state: BatchState,
    tables: Any,
    dt: float,
    which: IntArray,
    ego: FloatArray,
    steering: FloatArray,
    last_action: FloatArray,
    reference: FloatArray,
    corridor: FloatArray,
    road: FloatArray,
) -> None:
    """Like the other two, it writes a row of its arrays for each of `which`."""
    for k, env in enumerate(which):
        now, car = state.episodes[env], state.cars[env]
        ego[k, 0], ego[k, 1] = car[0] + now.drift.real, car[1] + now.drift.imag
        ego[k, 2], ego[k, 3], steering[k, 0] = car[2], speed_of(car), car[WHEELS]
        last_action[k, 0], last_action[k, 1] = now.throttle, now.steering
        route, along = tables[TABLES * env], now.reported_along
        write_route(route, along, now.cruise, dt, reference[k], corridor[k], road[k])


@nonallocating
def observe_obstacles(
    state: BatchState,
    tracked: bool,
    which: IntArray,
    table: FloatArray,
    shape_std: FloatArray,
    motion: FloatArray,
    mask: FloatArray,
    faces: FloatArray,
) -> None:
    for k, env in enumerate(which):
        sources, beliefs = state.sources[env], state.beliefs[env]
        write_rows(sources, beliefs, tracked, table[k], shape_std[k], motion[k], mask[k], faces[k])


@nonallocating
def observe_view(
    state: BatchState,
    own: FloatArray,
    dt: float,
    which: IntArray,
    ranges: FloatArray,
    age: FloatArray,
) -> None:
    for k, env in enumerate(which):
        now, car = state.episodes[env], state.cars[env]
        x, y = car[0] + now.drift.real, car[1] + now.drift.imag
        age[k, 0] = max(now.steps * dt - write_visible(own[env], x, y, car[2], ranges[k]), 0.0)


@inlined
def _world(tables: Any, env: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    return tables[TABLES * env], tables[TABLES * env + 1], tables[TABLES * env + 2]


@nonallocating
def sense_pose(
    now: Any, car: FloatArray, route: FloatArray, waves: FloatArray, time: float
) -> None:
    now.drift, now.reported_along = 0j, now.along
    if now.pose_noise:
        now.drift = drift_at(waves, now.pose_noise, time)
        now.reported_along = project(
            route, car[0] + now.drift.real, car[1] + now.drift.imag, now.along
        )[0]
