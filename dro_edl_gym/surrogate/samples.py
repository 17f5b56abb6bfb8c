"""From recorded runs to what the surrogate's networks are to predict."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from dro_edl_gym.surrogate import inputs, layout
from dro_edl_gym.surrogate.runs import RecordedRun, Update
from dro_edl_gym.surrogate.view import fill_reach
from dro_edl_gym.world.actor_table import actor_tables
from dro_edl_gym.world.beliefs import estimate_of
from dro_edl_gym.world.geometry import gap
from dro_edl_gym.world.scene import Footprint, Scene
from dro_edl_perception import Estimate
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.lidar.scan import MAX_RANGE
from dro_edl_perception.lidar.visibility import SECTORS, ranges_from

_GATE = 1.0  # [m] between a row's box and the footprint of the actor that it stands for
_FORBIDDEN = 1e9
_NARROWEST = 1e-3
_BEARINGS = np.radians(np.arange(-179.5, 180))
_GROUP_OF = layout.GROUP_EDGES.searchsorted(_BEARINGS)
_AHEAD = math.radians(10)
"""Within this bearing a group has its least range, which limits the speed; beyond, its median."""


class Sample(NamedTuple):
    """One row of inputs and targets. A target that is unknown is NaN."""

    run: int
    series: int
    """Samples of one track, or of one run's view, share it."""
    time: float
    inputs: FloatArray
    targets: FloatArray


@dataclass
class Samples:
    modes: list[Sample] = field(default_factory=list)
    tracks: list[Sample] = field(default_factory=list)
    view: list[Sample] = field(default_factory=list)
    false_rows: list[FloatArray] = field(default_factory=list)


def samples_of(runs: Iterable[RecordedRun]) -> Samples:
    """Each track's history is the recorded one."""
    samples = Samples()
    for number, run in enumerate(runs):
        _add_run(samples, number, run)
    return samples


def match(estimates: list[Estimate], rows: FloatArray) -> tuple[dict[int, int], FloatArray]:
    """For each surveyed actor that has one, its estimate; and the gaps between all of them [m]."""
    boxes = [Footprint(e.x, e.y, e.heading, e.half_length, e.half_width) for e in estimates]
    truths = [Footprint(*row) for row in rows[:, :5].tolist()]
    shape = len(truths), len(boxes)
    gaps = np.reshape([gap(truth, box) for truth in truths for box in boxes], shape)
    apart = np.reshape([math.dist(truth[:2], box[:2]) for truth in truths for box in boxes], shape)
    pairs = zip(*linear_sum_assignment(np.where(gaps < _GATE, apart, _FORBIDDEN)), strict=True)
    return {int(actor): int(row) for actor, row in pairs if gaps[actor, row] < _GATE}, gaps


def _add_run(samples: Samples, number: int, run: RecordedRun) -> None:
    scene = run.scene
    route, (actors, waypoints) = scene.route.table, actor_tables(scene.actors)
    setting, histories = layout.setting_of(scene, 0, 0), np.zeros((len(actors), inputs.HISTORY))
    false, true = defaultdict[int, list[tuple[Update, int]]](list), set[int]()
    for update in run.updates:
        at, estimates = update.at, [estimate_of(each) for each in update.beliefs]
        rows = inputs.survey(route, actors, waypoints, setting, at)
        pairs, gaps = match(estimates, rows)
        for k in np.flatnonzero(rows[:, inputs.RANGE] < MAX_RANGE).tolist():
            values = np.empty(layout.TRACK_INPUTS)
            inputs.geometry_inputs(route, actors[k], waypoints, setting, at, rows[k], values)
            inputs.history_inputs(histories[k], values)
            if k not in pairs and (gaps[k] == 0).any():
                continue  # It shares a neighbour's row, so it is neither missed nor tracked.
            mode = _mode(estimates[pairs[k]]) if k in pairs else layout.MISSED
            samples.modes.append(Sample(number, k, at.time, values.copy(), np.array([mode])))
            inputs.remember(histories[k], mode, rows[k])
            if k in pairs:
                inputs.history_inputs(histories[k], values)
                targets = _channels(estimates[pairs[k]], update.growth[pairs[k]], rows[k], at)
                samples.tracks.append(Sample(number, k, at.time, values, targets))
        for index, key in enumerate(update.keys):
            if (gaps[:, index] < _GATE).any():
                true.add(key)
            elif key not in true:
                false[key].append((update, index))
        births = sum(seen[0][0] is update for seen in false.values())
        values = np.empty(layout.VIEW_INPUTS)
        inputs.view_inputs(route, setting, at, values)
        targets = np.r_[_free_ranges(update, rows, setting[layout.HALF_FIELD]), births]
        samples.view.append(Sample(number, 0, at.time, values, targets))
    samples.false_rows += [_false_row(scene, setting, seen) for seen in false.values()]


def _mode(estimate: Estimate) -> int:
    return (
        layout.STANDING
        if estimate.stays
        else layout.MOVING
        if estimate.velocity
        else layout.DOUBTFUL
    )


def _channels(
    estimate: Estimate, growth: FloatArray, row: FloatArray, at: inputs.Viewpoint
) -> FloatArray:
    """The estimate's box is taken at that quarter turn which is nearest to the true heading."""
    turn = math.remainder(estimate.heading - row[inputs.HEADING], math.pi / 2)
    quarters = round((row[inputs.HEADING] + turn - estimate.heading) / (math.pi / 2))
    back, sides = cmath.rect(1, -row[inputs.HEADING] - turn), inputs.near_sides(row, at)
    offset = complex(estimate.x - row[inputs.X], estimate.y - row[inputs.Y]) * back
    halves = np.roll((estimate.half_length, estimate.half_width), quarters)
    larger, nearer = (
        halves - inputs.extents(row, turn),
        np.multiply((offset.real, offset.imag), sides),
    )
    slip = estimate.velocity * back - cmath.rect(row[inputs.SPEED], -turn)
    slips = (slip.real, slip.imag) if estimate.velocity else (math.nan, math.nan)
    faces = np.c_[larger + nearer, larger - nearer].ravel()
    return np.asarray(np.r_[faces, turn, slips, _log_stds(estimate, growth, quarters, sides)])


def _log_stds(
    estimate: Estimate, growth: FloatArray, quarters: int, sides: tuple[float, float]
) -> FloatArray:
    """The channels from `FACE_STD` on, for the box turned by `quarters`."""
    stds = np.roll([face.std for face in estimate.faces], -quarters)
    faces = [stds[axis::2][:: int(sides[axis])] for axis in range(2)]
    velocity = (math.nan, math.nan) if estimate.stays else estimate.velocity_std
    pairs = estimate.centre_std, estimate.shape_std[:2], np.subtract(estimate.alpha, 1), velocity
    centre, size, alpha, speed, grown = (np.roll(each, quarters) for each in (*pairs, growth))
    values = np.concatenate([*faces, centre, size, estimate.shape_std[2:], alpha, speed, grown])
    return np.asarray(np.log(np.maximum(values, _NARROWEST)))


def _free_ranges(update: Update, rows: FloatArray, half_field: float) -> FloatArray:
    """The logarithm of each group's range, over the sectors in which no actor stands."""
    reach, ranges = np.empty((2, SECTORS))
    fill_reach(reach, np.full(layout.GROUPS, _FORBIDDEN), half_field, rows, update.at)
    ranges_from(reach, 0j, update.at.heading, ranges)
    clear = np.convolve(ranges < 2 * MAX_RANGE, np.ones(3), "same") == 0
    free = np.full(layout.GROUPS, math.nan)
    for group in np.unique(_GROUP_OF[clear]):
        own = clear & (group == _GROUP_OF)
        ahead = np.abs(_BEARINGS[own]).max() < _AHEAD
        free[group] = update.ranges[own].min() if ahead else np.median(update.ranges[own])
    return np.asarray(np.log(np.maximum(free, 0.1)))


def _false_row(scene: Scene, setting: FloatArray, seen: list[tuple[Update, int]]) -> FloatArray:
    """It starts where it was first seen, with the belief that it had halfway through its life."""
    first, (update, index) = seen[0][0].at, seen[len(seen) // 2]
    estimate, route = estimate_of(update.beliefs[index]), scene.route
    start = complex(estimate.x, estimate.y) - estimate.velocity * (update.at.time - first.time)
    near = first.along + ((start - complex(first.x, first.y)) * cmath.rect(1, -first.heading)).real
    along, across = route.locate(start.real, start.imag, near)
    aside = layout.aside_of(across, *route.edges(np.array([along]))[0])
    turn = math.remainder(estimate.heading - route.place(along)[2], math.tau)
    life = seen[-1][0].at.time - first.time + 0.01
    box = estimate.half_length, estimate.half_width, estimate.speed, estimate.sideways_speed
    stds = np.nan_to_num(_log_stds(estimate, update.growth[index], 0, (1, 1)))
    place = life, along - first.along, aside, turn
    return np.asarray(np.r_[setting[layout.SETTING_CODES :], place, box, stds])
