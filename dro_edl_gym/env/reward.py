"""The reward and the cost. docs/reference/environment.md gives the reasons for their terms."""

import math

from dro_edl_gym.env.outcome import COLLISION, OFF_ROAD, SUCCESS
from dro_edl_perception.compiled import jitable

PROGRESS = 0.1
OFFSET_SHARE = 0.5
OFFSET_SCALE = 10.0  # [m]
ACTION_CHANGE = 0.005
TERMINAL = 10.0


@jitable
def reward(progress_ratio: float, across: float, action_change: float, outcome: int) -> float:
    """One step's reward.

    `progress_ratio` is the progress along the route divided by that at cruising speed, `across` the
    lateral offset [m], and `action_change` the squared change of the action.
    """
    # The offset only scales a gain. A penalty on each step would add up to more than a crash.
    offset_factor = 1 - OFFSET_SHARE * math.tanh(abs(across) / OFFSET_SCALE)
    progress = min(progress_ratio, 1.0) * offset_factor if progress_ratio > 0 else progress_ratio
    ending = TERMINAL if outcome == SUCCESS else -TERMINAL if _crashed(outcome) else 0.0
    return PROGRESS * progress - ACTION_CHANGE * action_change + ending


@jitable
def cost(outcome: int, clearance: float, safe_distance: float, dt: float) -> float:
    """1 for a crash, and up to 1 a second for a `clearance` below `safe_distance` [m]."""
    dense = dt * (1 - clearance / safe_distance) if clearance < safe_distance else 0.0
    return _crashed(outcome) + dense


@jitable
def _crashed(outcome: int) -> bool:
    return outcome in (COLLISION, OFF_ROAD)
