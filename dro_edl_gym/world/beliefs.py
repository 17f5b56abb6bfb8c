"""Estimates as compiled code takes them: a row each, with all the columns side by side."""

from collections.abc import Iterable

import numpy as np

from dro_edl_gym.world.scene import Footprint
from dro_edl_perception import Estimate
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import jitable
from dro_edl_perception.estimate import MAX_FACES

X, Y, HEADING, SPEED, HALF_LENGTH, HALF_WIDTH, AXIS_ANGLE, NIG = range(8)
SHAPE_STD, SIDEWAYS, VELOCITY_STD, FACES = 13, 16, 17, 19
"""Where each group of columns begins. `NIG` has λ, α and β for each axis."""
WIDTH = FACES + 3 * MAX_FACES
ORACLE_NIG = (100.0, 100.0, 1e-4)
"""λ, α and β, for a standard deviation of about a millimetre."""


def belief_table(estimates: Iterable[Estimate]) -> FloatArray:
    """A face that is not there has zeros."""
    values: list[float] = []
    for each in estimates:
        values += [*each.row(), *each.shape_std, *each.motion()]
        values += [value for face in each.faces for value in face]
        values += [0.0] * (3 * (MAX_FACES - len(each.faces)))
    return np.array(values, float).reshape(-1, WIDTH)


def estimate_of(belief: FloatArray) -> Estimate:
    """From one row."""
    row, faces = belief.tolist(), belief[FACES:].reshape(-1, 3).tolist()
    return Estimate.from_row(row[:SHAPE_STD], row[SHAPE_STD:SIDEWAYS], row[SIDEWAYS:FACES], faces)


@jitable
def centre_std(belief: FloatArray, axis: int) -> float:
    """As `Estimate.centre_std`."""
    lam, alpha, beta = (
        belief[NIG + 3 * axis],
        belief[NIG + 3 * axis + 1],
        belief[NIG + 3 * axis + 2],
    )
    return float(np.sqrt(beta / ((alpha - 1) * lam / (lam + 1))))


@jitable
def write_truth(belief: FloatArray, footprint: Footprint, speed: float) -> None:
    """Make a row the oracle's."""
    belief[:] = 0
    belief[X], belief[Y], belief[HEADING], belief[HALF_LENGTH], belief[HALF_WIDTH] = footprint
    belief[SPEED] = speed
    for column in range(6):
        belief[NIG + column] = ORACLE_NIG[column % 3]
