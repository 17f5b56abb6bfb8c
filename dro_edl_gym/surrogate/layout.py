"""What each number of the surrogate's networks and memory stands for.

A change to an input or a channel needs a new `FORMAT_VERSION`.
"""

import math
from dataclasses import astuple

import numpy as np

from dro_edl_gym.world.scene import Scene
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled, jitable

FORMAT_VERSION = 1

MISSED, STANDING, DOUBTFUL, MOVING = range(4)
"""A track's mode. A doubtful one has no velocity, but a standard deviation for it."""
MODES = 4

FACE_ERROR, HEADING_ERROR, VELOCITY_ERROR = 0, 4, 5
FACE_STD, CENTRE_STD, SIZE_STD, HEADING_STD, ALPHA, VELOCITY_STD, GROWTH = 7, 11, 13, 15, 16, 18, 20
CHANNELS = 22
"""A track's channels. From `FACE_STD` on they are logarithms; `ALPHA` is that of α − 1.

The faces are the near and the far one along the heading, then across it. Pairs are along and
across. `GROWTH` is the rate at which a belief widens between updates [m/s].
"""
SCALED_BY = np.array([*range(FACE_STD, FACE_STD + 4), HEADING_STD, VELOCITY_STD, VELOCITY_STD + 1])
"""For each error, the channel of the standard deviation in which it is measured."""

GROUP_EDGES = np.radians([-32.0, -20, -10, -5, -2, 0, 2, 5, 10, 20, 32])
"""The bearings that divide the field of view into groups, each with one free range."""
GROUPS = len(GROUP_EDGES) + 1

CODES = 10
GEOMETRY_INPUTS = CODES + 23
TRACK_INPUTS, VIEW_INPUTS = GEOMETRY_INPUTS + MODES + 5, CODES + 7
NETWORKS = {
    "modes": (TRACK_INPUTS, MODES),
    "tracks": (TRACK_INPUTS, 2 * CHANNELS),
    "view": (VIEW_INPUTS, 2 * GROUPS + 1),
}
"""Their numbers of inputs and outputs. Channels have means, then the logarithms of their scales.

The view's last output is the logarithm of the number of false rows that an update starts.
"""
SCORES = np.linspace(-3, 3, 25)
"""The normal scores at which a channel's residuals have their quantiles tabled."""

LIFETIME, AHEAD, ASIDE, TURN, SIZE, VELOCITY = (CODES + k for k in (0, 1, 2, 3, 4, 6))
FALSE_STDS = CODES + 8
FALSE_WIDTH = FALSE_STDS + CHANNELS - FACE_STD
"""A recorded false row: the conditions' codes, its place by the route, and its belief."""

SEED, DT, RATE, LATENCY, HALF_FIELD, EYE, SETTING_CODES = range(7)
SETTING_WIDTH = SETTING_CODES + CODES


def setting_of(scene: Scene, dt: float, rate: float) -> FloatArray:
    """What stays the same through an episode."""
    setting, levels = np.empty(SETTING_WIDTH), np.array(astuple(scene.conditions), float)
    rig = float(scene.lidar.fov_deg), float(scene.lidar.height)
    write_setting(setting, scene.appearance_seed, float(dt), float(rate), rig, levels)
    return setting


@compiled
def write_setting(
    setting: FloatArray,
    seed: int,
    dt: float,
    rate: float,
    rig: tuple[float, float],
    levels: FloatArray,
) -> None:
    """`rig` is the LiDAR's field [°] and height, and `levels` are the fields of `Conditions`.

    Each condition's code is 0 if it is off, and about 1 if it is severe.
    """
    fog, rain, snow, light, dirt, beams, returns, turn, latency, _, pose_noise, artefacts = levels
    values = (
        *(float(seed), dt, rate, latency, math.radians(rig[0]) / 2, rig[1]),
        *(40 / fog, math.sqrt(rain / 75), math.sqrt(snow / 4), -math.log10(max(light, 0.01)) / 1.5),
        *(2 * dirt, beams**2, -math.log10(max(1 - returns, 0.005)) / 1.7),
        *(turn / 3, 2 * pose_noise, artefacts),
    )
    for k in range(len(values)):
        setting[k] = values[k]


@jitable
def aside_of(across: float, left: float, right: float) -> float:
    """The share of the way to the edge, or beyond that 1 plus the metres. Left is above 0."""
    edge = left if across > 0 else right
    return across / edge if abs(across) < edge else math.copysign(1 + abs(across) - edge, across)


@jitable
def across_of(aside: float, left: float, right: float) -> float:
    """The inverse of `aside_of`."""
    edge = left if aside > 0 else right
    return aside * edge if abs(aside) < 1 else math.copysign(edge + abs(aside) - 1, aside)
