"""Version 1 of the features, in the ego's frame. docs/reference/environment.md lists them."""

import math

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled, inlined

ROUTE_ROWS = (0, 10, 20, 40)
OWN, SLOTS, PER_OBSTACLE, PER_BELIEF = 6 + 5 * len(ROUTE_ROWS), 4, 9, 7
BEHIND = 3.0
"""An obstacle that is passed gives way to one this many times as far ahead."""


@compiled
def write_ego_features(obs: tuple[FloatArray, ...], uncertainty: bool, out: FloatArray) -> None:
    """`obs` has the arrays of `Features.keys`. They and `out` have a row for each environment."""
    egos, steering, actions, references, corridors, tables, masks, shape_stds, motions = obs
    size = PER_OBSTACLE + uncertainty * PER_BELIEF
    entries = np.zeros((masks.shape[1], 1 + size))
    for env in range(len(out)):
        ego, vector = egos[env].astype(np.float64), out[env]
        place, back = complex(ego[0], ego[1]), complex(math.cos(ego[2]), -math.sin(ego[2]))
        cruise = np.float64(references[env, 0, 3])
        vector[0], vector[1] = math.tanh(ego[3] / 10), math.tanh(cruise / 10)
        vector[2], vector[3] = math.tanh((ego[3] - cruise) / 2), math.tanh(steering[env, 0] / 0.3)
        for k in range(2):
            vector[4 + k] = min(max(actions[env, k], -1.0), 1.0)
        for k, row in enumerate(ROUTE_ROWS):
            point, own = references[env, row].astype(np.float64), vector[6 + 5 * k :]
            local = (complex(point[0], point[1]) - place) * back
            own[0], own[1] = math.tanh(local.real / 20), math.tanh(local.imag / 5)
            own[2] = math.tanh(2 * within_half_a_turn(point[2] - ego[2]))
            own[3] = math.tanh((corridors[env, row, 0] + local.imag) / 10)
            own[4] = math.tanh((corridors[env, row, 1] - local.imag) / 10)
        count = 0
        for taken in np.flatnonzero(masks[env]):
            box, own = tables[env, taken].astype(np.float64), entries[count]
            local, turn = (complex(box[0], box[1]) - place) * back, box[2] - ego[2]
            velocity = complex(box[3], motions[env, taken, 0]) * complex(
                math.cos(turn), math.sin(turn)
            )
            own[0] = math.hypot(local.real * (1.0 if local.real > 0 else BEHIND), local.imag)
            own[1], own[2], own[3] = 1.0, math.tanh(local.real / 20), math.tanh(local.imag / 5)
            own[4], own[5] = math.tanh(velocity.real / 10), math.tanh(velocity.imag / 5)
            # A box looks the same from both ends, so its heading is known up to half a turn.
            own[6], own[7] = math.cos(2 * turn), math.sin(2 * turn)
            own[8], own[9] = math.tanh(box[4] / 4), math.tanh(box[5] / 2)
            if uncertainty:
                for k, std in enumerate(spreads(box, ego[2])):
                    own[10 + k] = squashed(std)
                for k in range(3):
                    own[14 + k] = squashed(shape_stds[env, taken, k])
            count += 1
        fill_slots(entries[:count], vector[OWN:])


@compiled
def fill_slots(entries: FloatArray, slots: FloatArray) -> None:
    """With the rows whose first column is least, less that column. The others decide a tie."""
    size = entries.shape[1] - 1
    for slot in range(min(len(slots) // size, len(entries))):
        best = 0
        for row in range(1, len(entries)):
            k = 0
            while k < size and entries[row, k] == entries[best, k]:
                k += 1
            if entries[row, k] < entries[best, k]:
                best = row
        for k in range(size):
            slots[slot * size + k] = entries[best, k + 1]
        entries[best, 0] = np.inf


@compiled
def spreads(box: FloatArray, heading: float) -> tuple[float, float, float, float]:
    """The centre's aleatoric, then epistemic standard deviation [m], along `heading` and across."""
    if min(box[7], box[8] - 1, box[9], box[10], box[11] - 1, box[12]) <= 0:
        return math.inf, math.inf, math.inf, math.inf  # This is no NIG, so nothing is known.
    first, second, angle = box[9] / (box[8] - 1), box[12] / (box[11] - 1), box[6] - heading
    aleatoric = turned(first, second, angle)
    epistemic = turned(first / box[7], second / box[10], angle)
    return aleatoric[0], aleatoric[1], epistemic[0], epistemic[1]


@inlined
def turned(first: float, second: float, angle: float) -> tuple[float, float]:
    """From the variances on two axes to the standard deviations on two at `angle` to them."""
    share = math.cos(angle) ** 2
    return math.sqrt(share * first + (1 - share) * second), math.sqrt(
        (1 - share) * first + share * second
    )


@inlined
def squashed(std: float) -> float:
    return 1 - 0.3 / (0.3 + abs(std))


@inlined
def within_half_a_turn(angle: float) -> float:
    return float(angle - math.tau * np.rint(angle / math.tau))
