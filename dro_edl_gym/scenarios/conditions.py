"""A scenario file's `[conditions]`, which are also keywords of the environment."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, StrictBool

from dro_edl_controllers.settings import Settings
from dro_edl_gym.scenarios.ranges import UniformRange, range_within
from dro_edl_gym.scenarios.sampling import draw_levels
from dro_edl_gym.world.conditions import CLEAR, Conditions
from dro_edl_perception.arrays import FloatArray

Level = UniformRange | None


def _level(low: float, high: float) -> PlainValidator:
    """`false` switches a condition off."""
    within: Callable[[object], Level] = range_within(low, high)
    return PlainValidator(lambda value: None if value is False else within(value))


class ConditionsTable(Settings):
    """The `[conditions]` table. `Conditions` describes the keys."""

    fog: Annotated[Level, _level(10, 100_000)] = None
    rain: Annotated[Level, _level(0, 150)] = None
    snow: Annotated[Level, _level(0, 20)] = None
    light: Annotated[Level, _level(0, 1)] = None
    lens_dirt: Annotated[Level, _level(0, 1)] = None
    beams_lost: Annotated[Level, _level(0, 1)] = None
    returns_lost: Annotated[Level, _level(0, 1)] = None
    misalignment_deg: Annotated[Level, _level(0, 10)] = None
    latency: Annotated[Level, _level(0, 2)] = None
    frames_lost: Annotated[Level, _level(0, 1)] = None
    pose_noise: Annotated[Level, _level(0, 5)] = None
    artefacts: StrictBool = False

    def ranges(self) -> FloatArray:
        """For each field of `Conditions`. One that is off has its value on a clear day."""
        given = {key: level for key, level in self if level} | {"artefacts": [self.artefacts] * 2}
        return np.array([given.get(key, (off, off)) for key, off in vars(CLEAR).items()], float)

    def draw(self, appearance_seed: int) -> Conditions:
        """Each key has a draw of its own, whichever others are set."""
        levels: dict[str, Any] = dict(
            zip(vars(CLEAR), draw_levels(self.ranges(), appearance_seed).tolist(), strict=True)
        )
        return Conditions(**levels | {"artefacts": self.artefacts})
