"""The surrogate through an episode: when it updates, and what it reports at each step."""

import math
from typing import NamedTuple, Self

import numpy as np

from dro_edl_gym.surrogate.draws import chance, evaluate, residual, wander
from dro_edl_gym.surrogate.inputs import (
    MODE,
    RANGE,
    Viewpoint,
    geometry_inputs,
    survey,
    view_inputs,
)
from dro_edl_gym.surrogate.layout import DT, GROUPS, HALF_FIELD, LATENCY, MISSED, RATE, SEED
from dro_edl_gym.surrogate.model import HIGH, LOW, WIDTH, ErrorModel
from dro_edl_gym.surrogate.tracks import (
    ENDS,
    KEY,
    TRACK_WIDTH,
    carry_on,
    start_false_row,
    update_track,
    write_belief,
)
from dro_edl_gym.surrogate.view import fill_reach
from dro_edl_gym.world.actor_table import clock
from dro_edl_gym.world.scene import Footprint
from dro_edl_perception.arrays import FloatArray, IntArray
from dro_edl_perception.compiled import compiled, nonallocating
from dro_edl_perception.lidar.scan import MAX_RANGE
from dro_edl_perception.lidar.visibility import SECTORS, ranges_from

MAX_FALSE_ROWS = 8
_DICE, _TAKEN, _KEYS, _TIME, _SENSOR, _DRIFT, _SCORES = 0, 2, 3, 4, 5, 7, 9
_REACH = _SCORES + GROUPS
"""The rest of the memory: the dice, the counts of frames and of track ids, and of the last update
its time, its reported place, the drift in that, and the view's normal scores and reach.
"""
_IN_FLIGHT, _FRAME = 42, 8
"""More frames than the longest latency holds back, and the numbers of each."""


class SurrogateMemory(NamedTuple):
    """The first axis of each is the environment. False rows come after the actors' tracks."""

    tracks: FloatArray
    own: FloatArray
    frames: FloatArray

    @classmethod
    def empty(cls, envs: int, actors: int) -> Self:
        shapes = (actors + MAX_FALSE_ROWS, TRACK_WIDTH), (_REACH + SECTORS,), (_IN_FLIGHT, _FRAME)
        return cls(*(np.zeros((envs, *shape)) for shape in shapes))


@compiled
def perceive(
    model: ErrorModel,
    memory: SurrogateMemory,
    env: int,
    world: tuple[FloatArray, FloatArray, FloatArray],
    setting: FloatArray,
    steps: int,
    ego: Footprint,
    speed: float,
    along: float,
    lost: bool,
    drift: complex,
    beliefs: FloatArray,
    keys: IntArray,
) -> int:
    """Take in the true ego after `steps`, and write the beliefs and their track ids.

    `world` has the tables of the route, the actors and their waypoints. Call it once a step, from
    step 0 on. Returns the number of beliefs.
    """
    tracks = memory.tracks[env, : len(world[1]) + MAX_FALSE_ROWS]
    own, frames, time = memory.own[env], memory.frames[env], steps * setting[DT]
    if not steps:
        tracks[:], own[:_REACH] = 0, 0
        own[_DICE] = setting[SEED]
    due = time * setting[RATE] >= own[_TAKEN] - 1e-9
    own[_TAKEN] += due
    sent = 1.0 if due and not lost else 0.0
    values = sent, ego.x, ego.y, ego.heading, speed, along, drift.real, drift.imag
    for k in range(_FRAME):
        frames[steps % _IN_FLIGHT, k] = values[k]
    taken = steps - math.ceil(setting[LATENCY] / setting[DT] - 1e-9) if steps else 0
    if (taken > 0 or not steps) and frames[taken % _IN_FLIGHT, 0]:
        _update(
            model,
            tracks,
            own,
            frames[taken % _IN_FLIGHT],
            clock(taken, setting[DT]),
            world,
            setting,
        )
    count, then = 0, complex(own[_DRIFT], own[_DRIFT + 1])
    for track in tracks:
        if track[MODE] != MISSED:
            write_belief(
                track, max(time - own[_TIME], 0.0), then, not setting[RATE], beliefs[count]
            )
            keys[count] = track[KEY]
            count += 1
    return count


@nonallocating
def write_visible(own: FloatArray, x: float, y: float, heading: float, ranges: FloatArray) -> float:
    """Fill the visible `ranges` round the reported pose. Returns the time of their frame [s]."""
    ranges_from(own[_REACH:], complex(x - own[_SENSOR], y - own[_SENSOR + 1]), heading, ranges)
    return float(own[_TIME])


@compiled
def _update(
    model: ErrorModel,
    tracks: FloatArray,
    own: FloatArray,
    frame: FloatArray,
    time: float,
    world: tuple[FloatArray, FloatArray, FloatArray],
    setting: FloatArray,
) -> None:
    (route, actors, waypoints), dice = world, own[_DICE : _DICE + 2]
    at = Viewpoint(time, frame[1], frame[2], frame[3], frame[4], frame[5], time - own[_TIME])
    own[_TIME], own[_DRIFT], own[_DRIFT + 1] = time, frame[6], frame[7]
    own[_SENSOR], own[_SENSOR + 1] = at.x + frame[6], at.y + frame[7]
    rows, values = survey(route, actors, waypoints, setting, at), np.zeros((4, WIDTH), np.float32)
    for k in range(len(actors)):
        if rows[k, RANGE] >= MAX_RANGE:
            tracks[k] = 0
            continue
        geometry_inputs(route, actors[k], waypoints, setting, at, rows[k], values[0])
        if update_track(model, tracks[k], rows[k], at, values, dice):
            own[_KEYS] = tracks[k, KEY] = own[_KEYS] + 1

    view_inputs(route, setting, at, values[0])
    evaluate(model.networks[2], values)
    noise, scores, free = model.view_noise, own[_SCORES:_REACH], np.empty(GROUPS)
    wander(noise, scores, at.since if time else math.inf, dice, values[1])
    for k in range(GROUPS):
        value = values[3, k] + math.exp(values[3, GROUPS + k]) * residual(noise, k, scores[k])
        free[k] = math.exp(min(max(value, noise[k, LOW]), noise[k, HIGH]))
    fill_reach(own[_REACH:], free, setting[HALF_FIELD], rows, at)

    # Births are a Poisson process: the next one is an exponential wait away.
    expected = math.exp(values[3, 2 * GROUPS]) + math.log(1 - chance(dice))
    for track in tracks[len(actors) :]:
        if track[ENDS] > time + 1e-9:
            carry_on(track, at.since)
        elif expected > 0 and len(model.false_rows):
            start_false_row(model.false_rows, track, route, setting, at, dice)
            own[_KEYS] = track[KEY] = own[_KEYS] + 1
            expected += math.log(1 - chance(dice))
        else:
            track[MODE] = MISSED
