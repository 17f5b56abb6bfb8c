"""The check of an action that came from someone else's code."""

import math
from typing import Any

import numpy as np

from dro_edl_controllers.settings import brief
from dro_edl_perception import InputError


def checked_action(action: Any) -> tuple[float, float]:
    """The action's two numbers, clipped to [−1, 1]."""
    try:
        values = np.asarray(action)
    except (TypeError, ValueError, RuntimeError):
        values = np.empty(0)
    if values.shape != (2,) or values.dtype.kind not in "fiu":
        raise InputError(
            f"action: {' '.join(brief(action).split())} has the wrong shape or type. "
            "Give two numbers, shape (2,): acceleration and steering."
        )
    acceleration, steering = values.tolist()
    if not (math.isfinite(acceleration) and math.isfinite(steering)):
        raise InputError(
            f"action: [{acceleration}, {steering}] holds NaN or infinity. Give finite numbers."
        )
    return min(max(acceleration, -1.0), 1.0), min(max(steering, -1.0), 1.0)
