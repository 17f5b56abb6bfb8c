"""Version 2 of the features, in the road's frame. docs/reference/environment.md lists them."""

import math

import numpy as np

from dro_edl_controllers.learned.ego_features import (
    BEHIND,
    fill_slots,
    spreads,
    squashed,
    turned,
    within_half_a_turn,
)
from dro_edl_perception.arrays import FloatArray, Points
from dro_edl_perception.compiled import compiled

OWN, SLOTS, PER_OBSTACLE, PER_BELIEF = 18, 6, 14, 7
_SPACING = 2.5  # [m] between the points of `road`
_BENDS = (10.0, 25.0, 50.0)  # [m] ahead, at which the road's direction is read
_LINES = (0.0, 3.0, -3.0)  # [m] to the left of the ego, along which the sight is measured
_NEAREST, _FURTHEST = 7.5, 80.0  # [m] of that sight
_SOON = 3.0  # [s] of an obstacle's way towards the ego's line, which count for its rank
_LATEST = 6.0  # [s] at which the ego is taken to reach an obstacle


@compiled
def write_road_features(obs: tuple[FloatArray, ...], uncertainty: bool, out: FloatArray) -> None:
    """As `write_ego_features`."""
    egos, steering, actions, references, corridors, tables, masks, shape_stds, motions = obs[:9]
    roads, ranges, ages = obs[9:]
    entries = np.zeros((masks.shape[1], 1 + PER_OBSTACLE + uncertainty * PER_BELIEF))
    road = np.empty(roads.shape[1], np.complex128)
    for env in range(len(out)):
        ego, vector = egos[env].astype(np.float64), out[env]
        for k in range(len(road)):
            road[k] = complex(roads[env, k, 0] - ego[0], roads[env, k, 1] - ego[1])
        along, across, heading = _frenet(road, 0j, len(road) // 3)
        turn, speed, cruise = within_half_a_turn(ego[2] - heading), ego[3], references[env, 0, 3]
        own = (
            speed / 10,
            cruise / 10.0,
            (speed - cruise) / 3,
            steering[env, 0] / 0.15,
            across / 3,
            turn / 0.2,
            speed * math.sin(turn) / 2,
            (corridors[env, 0, 0] - across) / 3,
            (corridors[env, 0, 1] + across) / 3,
            ages[env, 0] / 1.0,
        )
        for k in range(len(own)):
            vector[k] = math.tanh(own[k])
        for k in range(2):
            vector[10 + k] = min(max(actions[env, k], -1.0), 1.0)
        for k in range(3):
            row = min(int((along + _BENDS[k]) / _SPACING), len(road) - 2)
            step = road[row + 1] - road[row]
            vector[12 + k] = math.tanh(
                2 * within_half_a_turn(math.atan2(step.imag, step.real) - heading)
            )
            vector[15 + k] = math.tanh(
                _sight(road, along, across + _LINES[k], ego[2], ranges[env]) / 40
            )
        count = 0
        for taken in np.flatnonzero(masks[env]):
            box, motion = (
                tables[env, taken].astype(np.float64),
                motions[env, taken].astype(np.float64),
            )
            station, offset, direction = _frenet(
                road, complex(box[0] - ego[0], box[1] - ego[1]), len(road)
            )
            _obstacle(
                box, motion, station - along, offset, across, direction, speed, entries[count]
            )
            if uncertainty:
                shape = shape_stds[env, taken].astype(np.float64)
                _belief(box, motion, shape, direction, entries[count, 1 + PER_OBSTACLE :])
            count += 1
        fill_slots(entries[:count], vector[OWN:])


@compiled
def _frenet(road: Points, place: complex, points: int) -> tuple[float, float, float]:
    """The station, the offset and the road's direction, at the nearest of its first `points`."""
    best, least = 0, math.inf
    for k in range(points - 1):
        offset = (road[k] + road[k + 1]) / 2 - place
        if offset.real**2 + offset.imag**2 < least:
            best, least = k, offset.real**2 + offset.imag**2
    step = road[best + 1] - road[best]
    local = (place - road[best]) * step.conjugate() * (1 / max(abs(step), 1e-9))
    return best * _SPACING + local.real, local.imag, math.atan2(step.imag, step.real)


@compiled
def _sight(road: Points, along: float, across: float, heading: float, ranges: FloatArray) -> float:
    """How far ahead the first hidden point lies, on the line at this offset [m]."""
    for row in range(max(int((along + _NEAREST) / _SPACING), 0), len(road) - 1):
        ahead = row * _SPACING - along
        place = road[row] + (road[row + 1] - road[row]) * (1j * across / _SPACING)
        turns = (math.atan2(place.imag, place.real) - heading) / math.tau + 0.5
        reach = ranges[math.floor(turns * len(ranges)) % len(ranges)]
        if ahead > _FURTHEST or place.real**2 + place.imag**2 > reach * reach:
            return min(ahead, _FURTHEST)
    return _FURTHEST


@compiled
def _obstacle(
    box: FloatArray,
    motion: FloatArray,
    ahead: float,
    offset: float,
    across: float,
    direction: float,
    speed: float,
    entries: FloatArray,
) -> None:
    """Its rank, then its entries. `across` and `speed` are the ego's."""
    turn = complex(math.cos(box[2] - direction), math.sin(box[2] - direction))
    length = abs(turn.real) * box[4] + abs(turn.imag) * box[5]
    width = abs(turn.real) * box[5] + abs(turn.imag) * box[4]
    velocity, gap, aside = complex(box[3], motion[0]) * turn, ahead - length, offset - across
    arrival = min(max(gap, 0.0) / max(speed - velocity.real, 1.0), _LATEST)
    apart = max(min(abs(aside), abs(aside) + _SOON * velocity.imag * np.sign(aside)) - width, 0.0)
    entries[0] = math.hypot(max(gap, -BEHIND * (ahead + length), 0.0), BEHIND * apart) + 0.01 * abs(
        ahead
    )
    values = (
        gap / 25,
        gap / 8,
        (aside - width) / 3,
        (aside + width) / 3,
        aside / 20,
        offset / 3,
        length / 4,
        velocity.real / 10,
        (velocity.real - speed) / 8,
        velocity.imag / 2,
        velocity.imag / 8,
        (aside + velocity.imag * arrival) / 4,
        arrival / 3,
    )
    entries[1] = 1.0
    for k in range(len(values)):
        entries[2 + k] = math.tanh(values[k])


@compiled
def _belief(
    box: FloatArray, motion: FloatArray, shape: FloatArray, direction: float, entries: FloatArray
) -> None:
    centre = spreads(box, direction)
    size = turned(shape[0] ** 2, shape[1] ** 2, box[2] - direction)
    velocity = turned(motion[1] ** 2, motion[2] ** 2, box[6] - direction)
    for k in range(2):
        entries[k] = squashed(math.hypot(centre[k], centre[k + 2]))
        entries[2 + k], entries[4 + k] = squashed(size[k]), squashed(velocity[k])
    entries[6] = 1 / max(min(box[8], box[11]), 1.0)
