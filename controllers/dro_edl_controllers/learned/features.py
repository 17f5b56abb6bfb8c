"""The observation as one vector in the ego's frame. docs/reference/environment.md has it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dro_edl_controllers.observation import Ego
from dro_edl_controllers.settings import brief
from dro_edl_perception import InputError
from dro_edl_perception.arrays import FloatArray

VERSION = 1
"""Goes up with any change to an entry, a scale or the order, as each would spoil saved policies."""
ROUTE_ROWS = (0, 10, 20, 40)
SLOTS = 4

_OWN, _PER_ROUTE_ROW, _PER_OBSTACLE, _PER_BELIEF = 6, 5, 9, 7
_BEHIND = 3.0  # An obstacle that is passed gives way to one this many times as far ahead.
_SHAPES: dict[str, tuple[int | None, ...]] = {
    "ego": (4,),
    "steering": (1,),
    "last_action": (2,),
    "reference": (None, 4),
    "corridor": (None, 2),
    "obstacles": (None, 13),
    "obstacle_mask": (None,),
    "obstacle_shape_std": (None, 3),
}


class NotFiniteError(InputError):
    """A number that the features rest on is NaN or infinite."""


@dataclass(frozen=True)
class Features:
    """Turns an observation into `size` numbers in [−1, 1].

    They are the same wherever the scene lies, whichever way it faces, and in whatever order and
    number the obstacles' rows come.
    """

    uncertainty: bool = True

    @property
    def size(self) -> int:
        return _OWN + len(ROUTE_ROWS) * _PER_ROUTE_ROW + SLOTS * self._slot_size

    @property
    def _slot_size(self) -> int:
        return _PER_OBSTACLE + self.uncertainty * _PER_BELIEF

    def record(self) -> dict[str, Any]:
        """What a policy's file says of its features."""
        return {"version": VERSION, "uncertainty": self.uncertainty}

    @classmethod
    def from_record(cls, record: object) -> Self:
        version = record.get("version") if isinstance(record, Mapping) else None
        if isinstance(version, int) and version > VERSION:
            raise InputError(
                f"features: version {version} is newer than {VERSION}, which this release "
                "computes. Upgrade dro-edl-gym."
            )
        for features in (cls(True), cls(False)):
            if record == features.record():
                return features
        raise InputError(f"features: {brief(record)} is not a known kind. Train the policy anew.")

    def check(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        """Refuse an observation, given by each key's shape, that the features cannot come from."""
        rows: dict[bool, int] = {}
        for key, pattern in _SHAPES.items():
            if key == "obstacle_shape_std" and not self.uncertainty:
                continue
            if key not in shapes:
                raise InputError(
                    f'the features need "{key}", but the observation has {", ".join(shapes)}. '
                    "Leave out the wrapper that removes it."
                )
            shape = shapes[key]
            count = rows.setdefault("obstacle" in key, shape[0]) if None in pattern and shape else 1
            wanted = tuple(count if size is None else size for size in pattern)
            if shape != wanted:
                raise InputError(
                    f'the features need "{key}" with shape {wanted}, but the observation\'s is '
                    f"{shape}. Leave out the wrapper that changes it."
                )
        check_preview(shapes["reference"][0])

    def __call__(self, obs: Mapping[str, Any]) -> FloatArray:
        # Plain floats: on so few numbers they are several times as fast as arrays.
        ego = Ego(*_finite(obs["ego"], "ego"))
        route = [_finite(obs["reference"][row], "reference") for row in ROUTE_ROWS]
        (steering,), cruise = _finite(obs["steering"], "steering"), route[0][3]
        values = [
            math.tanh(ego.speed / 10),
            math.tanh(cruise / 10),
            math.tanh((ego.speed - cruise) / 2),
            math.tanh(steering / 0.3),
            *(min(max(each, -1.0), 1.0) for each in _finite(obs["last_action"], "last_action")),
        ]
        for row, point in zip(ROUTE_ROWS, route, strict=True):
            values += _route_point(ego, point, _finite(obs["corridor"][row], "corridor"))
        used = np.flatnonzero(obs["obstacle_mask"]).tolist()
        for _, entries in sorted(self._obstacle(ego, obs, row) for row in used)[:SLOTS]:
            values += entries
        vector = np.zeros(self.size, np.float32)
        vector[: len(values)] = values
        return vector

    def _obstacle(self, ego: Ego, obs: Mapping[str, Any], row: int) -> tuple[float, list[float]]:
        """Its distance, for ranking, and its entries."""
        columns = obs["obstacles"][row][: None if self.uncertainty else 6]
        x, y, heading, speed, half_length, half_width, *belief = _finite(columns, "obstacles")
        ahead, left = _place(ego, x, y)
        turn = heading - ego.heading
        motion = obs.get("obstacle_motion")  # A recorded observation may lack it.
        sideways = 0.0 if motion is None else _finite(motion[row][:1], "obstacle_motion")[0]
        entries = [
            1.0,
            math.tanh(ahead / 20),
            math.tanh(left / 5),
            math.tanh((speed * math.cos(turn) - sideways * math.sin(turn)) / 10),
            math.tanh((speed * math.sin(turn) + sideways * math.cos(turn)) / 5),
            # A box looks the same from both ends, so its heading is known up to half a turn.
            math.cos(2 * turn),
            math.sin(2 * turn),
            math.tanh(half_length / 4),
            math.tanh(half_width / 2),
        ]
        if self.uncertainty:
            shape_std = _finite(obs["obstacle_shape_std"][row], "obstacle_shape_std")
            entries += [1 - 0.3 / (0.3 + abs(std)) for std in (*_spreads(ego, belief), *shape_std)]
        return math.hypot(ahead if ahead > 0 else _BEHIND * ahead, left), entries


def check_preview(rows: int) -> None:
    if rows <= ROUTE_ROWS[-1]:
        needed = ROUTE_ROWS[-1] + 1
        raise InputError(
            f'the features need {needed} rows of "reference", but the preview has {rows}. '
            f"Make the environment with preview={needed}."
        )


def _finite(given: Any, key: str) -> list[float]:
    values: list[float] = np.asarray(given).tolist()
    if not math.isfinite(sum(values)):
        raise NotFiniteError(f'observation: "{key}" holds NaN or infinity. Give finite numbers.')
    return values


def _place(ego: Ego, x: float, y: float) -> tuple[float, float]:
    """Metres ahead of the ego, and to its left."""
    cos, sin, dx, dy = math.cos(ego.heading), math.sin(ego.heading), x - ego.x, y - ego.y
    return cos * dx + sin * dy, cos * dy - sin * dx


def _route_point(ego: Ego, point: list[float], edges: list[float]) -> list[float]:
    ahead, left = _place(ego, point[0], point[1])
    return [
        math.tanh(ahead / 20),
        math.tanh(left / 5),
        math.tanh(2 * math.remainder(point[2] - ego.heading, math.tau)),
        math.tanh((edges[0] + left) / 10),
        math.tanh((edges[1] - left) / 10),
    ]


def _spreads(ego: Ego, belief: list[float]) -> list[float]:
    """The centre's aleatoric, then epistemic standard deviation [m], ahead and to the left."""
    axis_angle, lam_1, alpha_1, beta_1, lam_2, alpha_2, beta_2 = belief
    if min(lam_1, lam_2, alpha_1 - 1, alpha_2 - 1, beta_1, beta_2) <= 0:
        return [math.inf] * 4  # This is no NIG, so nothing is known.
    first, second = beta_1 / (alpha_1 - 1), beta_2 / (alpha_2 - 1)
    aligned = math.cos(axis_angle - ego.heading) ** 2
    return [
        math.sqrt(share * one + (1 - share) * two)
        for one, two in ((first, second), (first / lam_1, second / lam_2))
        for share in (aligned, 1 - aligned)
    ]
