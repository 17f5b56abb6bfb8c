"""The observation as one vector. docs/reference/environment.md has it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dro_edl_controllers.learned import ego_features, road_features
from dro_edl_controllers.learned.ego_features import ROUTE_ROWS
from dro_edl_controllers.settings import brief
from dro_edl_perception import InputError
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled

VERSION = 2
"""The newest. A change to an entry, a scale or the order would spoil saved policies, so it needs
another.
"""
_SHAPES: dict[str, tuple[int | None, ...]] = {
    "ego": (4,),
    "steering": (1,),
    "last_action": (2,),
    "reference": (None, 4),
    "corridor": (None, 2),
    "obstacles": (None, 13),
    "obstacle_mask": (None,),
    "obstacle_shape_std": (None, 3),
    "obstacle_motion": (None, 3),
    "road": (64, 2),
    "visible_range": (360,),
    "visible_age": (1,),
}
_DEFAULTS = {"obstacle_shape_std": 0, "obstacle_motion": 0, "visible_range": 1e3, "visible_age": 0}
"""For keys that may be missing. A recorded observation may lack the motion."""


class NotFiniteError(InputError):
    """A number that the features rest on is NaN or infinite."""


@dataclass(frozen=True)
class Features:
    """Turns an observation into `size` numbers in [−1, 1].

    They are the same wherever the scene lies, whichever way it faces, and in whatever order and
    number the obstacles' rows come.
    """

    uncertainty: bool = True
    version: int = 1

    @classmethod
    def for_keys(cls, keys: Collection[str], uncertainty: bool) -> Self:
        """Version 2 where the observation has the visible range."""
        return cls(uncertainty, 2 if "visible_range" in keys else 1)

    @property
    def size(self) -> int:
        own = road_features if self.version == 2 else ego_features
        return int(own.OWN + own.SLOTS * (own.PER_OBSTACLE + self.uncertainty * own.PER_BELIEF))

    @property
    def keys(self) -> list[str]:
        """Those of the observation that it reads, if they are there."""
        return [*_SHAPES][: None if self.version == 2 else -3]

    def record(self) -> dict[str, Any]:
        """What a policy's file says of its features."""
        return {"version": self.version, "uncertainty": self.uncertainty}

    @classmethod
    def from_record(cls, record: object) -> Self:
        version = record.get("version") if isinstance(record, Mapping) else None
        if isinstance(version, int) and version > VERSION:
            raise InputError(
                f"features: version {version} is newer than {VERSION}, which this release "
                "computes. Upgrade dro-edl-gym."
            )
        for features in (cls(each, version) for each in (True, False) for version in (1, 2)):
            if record == features.record():
                return features
        raise InputError(f"features: {brief(record)} is not a known kind. Train the policy anew.")

    def check(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        """Refuse an observation, given by each key's shape, that the features cannot come from."""
        rows: dict[bool, int] = {}
        for key in self.keys:
            pattern, unread = _SHAPES[key], key == "obstacle_shape_std" and not self.uncertainty
            if unread or (key not in shapes and key in _DEFAULTS and key != "obstacle_shape_std"):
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
        if self.version == 1:
            check_preview(shapes["reference"][0])

    def __call__(self, obs: Mapping[str, Any]) -> FloatArray:
        batch, rows = {}, len(obs["obstacle_mask"])
        for key in self.keys:
            if key in obs and (self.uncertainty or key != "obstacle_shape_std"):
                values = np.array(np.asarray(obs[key]), float, order="C")
            else:
                values = np.full([size or rows for size in _SHAPES[key]], _DEFAULTS[key], float)
            if not _all_finite(values.ravel()) and not self._finite_where_read(key, values, obs):
                raise NotFiniteError(
                    f'observation: "{key}" holds NaN or infinity. Give finite numbers.'
                )
            batch[key] = values[None]
        return np.asarray(self.of_batch(batch)[0])

    def of_batch(self, obs: Mapping[str, FloatArray]) -> FloatArray:
        """For sound observations that have all of `keys`, each with a row for each environment."""
        out = np.zeros((len(obs["ego"]), self.size), np.float32)
        write = (
            road_features.write_road_features
            if self.version == 2
            else ego_features.write_ego_features
        )
        write(tuple(obs[key] for key in self.keys), self.uncertainty, out)
        return out

    def _finite_where_read(self, key: str, values: FloatArray, obs: Mapping[str, Any]) -> bool:
        if key in ("reference", "corridor"):
            values = values[list(ROUTE_ROWS) if self.version == 1 else 0]
        elif key in ("obstacles", "obstacle_shape_std", "obstacle_motion"):
            values = values[np.flatnonzero(obs["obstacle_mask"])]
            if key == "obstacles" and not self.uncertainty:
                values = values[:, :6]
            elif key == "obstacle_motion" and (self.version == 1 or not self.uncertainty):
                values = values[:, :1]
        return bool(np.isfinite(values).all())


def check_preview(rows: int) -> None:
    if rows <= ROUTE_ROWS[-1]:
        needed = ROUTE_ROWS[-1] + 1
        raise InputError(
            f'the features need {needed} rows of "reference", but the preview has {rows}. '
            f"Make the environment with preview={needed}."
        )


@compiled
def _all_finite(values: FloatArray) -> bool:
    return bool(np.isfinite(values).all())
