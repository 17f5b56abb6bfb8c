"""What each number of the surrogate's networks and memory stands for.

A change to an input or a channel needs a new `FORMAT_VERSION`.
"""

import math

import numpy as np

from dro_edl_gym.world.scene import Scene
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import jitable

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
    """What stays the same through an episode. Each condition's code is 0 if off, 1 if severe."""
    now, lidar = scene.conditions, scene.lidar
    codes = (
        *(40 / now.fog, math.sqrt(now.rain / 75), math.sqrt(now.snow / 4)),
        *(-math.log10(max(now.light, 0.01)) / 1.5, 2 * now.lens_dirt, now.beams_lost**2),
        -math.log10(max(1 - now.returns_lost, 0.005)) / 1.7,
        *(now.misalignment_deg / 3, 2 * now.pose_noise, now.artefacts),
    )
    rig = math.radians(lidar.fov_deg) / 2, lidar.height
    return np.array([scene.appearance_seed, dt, rate, now.latency, *rig, *codes], float)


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
