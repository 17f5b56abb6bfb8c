"""Weather and sensor faults for training perception, drawn at random."""

import math
from dataclasses import replace

import numpy as np

from dro_edl_gym.world.conditions import Conditions
from dro_edl_gym.world.scene import Scene

SEVERITIES = {
    "fog": (30.0, 600.0),
    "rain": (2.0, 100.0),
    "snow": (0.2, 5.0),
    "light": (0.02, 0.6),
    "lens_dirt": (0.05, 0.6),
    "beams_lost": (0.3, 0.9),
    "returns_lost": (0.6, 0.99),
    "misalignment_deg": (0.3, 3.5),
}
"""The range of each condition that shows in a single frame, in the units of `Conditions`."""
_OVER_TIME = {"frames_lost": (0.2, 0.85), "pose_noise": (0.05, 0.6)}
_CHANCE = 0.12  # of each, so that a third of the frames have none, and a quarter have several
_ARTEFACTS_CHANCE = 0.3


def under_drawn_conditions(
    scene: Scene, rng: np.random.Generator, over_time: bool = False
) -> Scene:
    """The scene under independent draws of each condition, with a log-uniform severity.

    `over_time` adds those that show only in a sequence of frames.
    """
    drawn = {
        name: math.exp(rng.uniform(math.log(low), math.log(high)))
        for name, (low, high) in (SEVERITIES | _OVER_TIME if over_time else SEVERITIES).items()
        if rng.random() < _CHANCE
    }
    artefacts = bool(rng.random() < _ARTEFACTS_CHANCE)
    return replace(scene, conditions=Conditions(**drawn, artefacts=artefacts))
