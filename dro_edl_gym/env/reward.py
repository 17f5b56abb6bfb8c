"""The reward. docs/environment.md gives the reasons for its terms."""

import math

PROGRESS = 0.1
OFFSET_SHARE = 0.5
OFFSET_SCALE = 10.0  # [m]
ACTION_CHANGE = 0.005
ENDINGS = {"success": 10.0, "collision": -10.0, "off_road": -10.0}


def reward(pace: float, across: float, action_change: float, outcome: str | None) -> float:
    """One step's reward.

    `pace` is the progress along the route as a share of that at cruising speed, `across` the
    distance from the route [m], and `action_change` the squared change of the action.
    """
    # The offset only lessens a gain. A charge for each step would add up to more than a crash.
    worth = 1 - OFFSET_SHARE * math.tanh(abs(across) / OFFSET_SCALE)
    progress = min(pace, 1.0) * worth if pace > 0 else pace
    return PROGRESS * progress - ACTION_CHANGE * action_change + ENDINGS.get(outcome or "", 0.0)
