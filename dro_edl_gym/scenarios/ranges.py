"""A scenario's numbers, each fixed or drawn anew in every episode."""

import math
from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import PlainValidator

from dro_edl_controllers.settings import brief, number
from dro_edl_perception import InputError

MAX_ROUTE_LENGTH = 20_000.0
MAX_TIME = 100_000.0


class UniformRange(NamedTuple):
    """A number drawn uniformly each episode. A fixed one has equal ends."""

    low: float
    high: float


def ends(*ranges: tuple[float, float] | None) -> list[float]:
    """Side by side, with NaN for one that is left out."""
    return [end for each in ranges for end in each or (math.nan, math.nan)]


def range_within(low: float, high: float) -> Callable[[object], UniformRange]:
    """A validator that turns a number or `[low, high]` within these limits into a range."""

    def validate(value: object) -> UniformRange:
        pair = value if isinstance(value, list | tuple) else (value, value)
        if len(pair) != 2:
            raise InputError(f"{brief(value)} is not a range. Give a number or [low, high].")
        given = UniformRange(*map(number(low, high), pair))
        if given.low > given.high:
            raise InputError(f"{brief(value)} runs backwards. Put the lower end first.")
        return given

    return validate


def draw_appearance_seed(rng: np.random.Generator) -> int:
    """The seed for what only the sensors see: shapes, colours, scenery, light and noise."""
    return int(rng.integers(2**32))


Offset = Annotated[UniformRange, PlainValidator(range_within(-1000, 1000))]
Degrees = Annotated[UniformRange, PlainValidator(range_within(-360, 360))]
TimeLimit = Annotated[UniformRange | None, PlainValidator(range_within(0.1, MAX_TIME))]
