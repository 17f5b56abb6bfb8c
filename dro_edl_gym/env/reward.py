"""The reward. docs/reference/environment.md gives the reasons for its terms."""

import math

PROGRESS = 0.1
OFFSET_SHARE = 0.5
OFFSET_SCALE = 10.0  # [m]
ACTION_CHANGE = 0.005
TERMINAL_REWARDS = {"success": 10.0, "collision": -10.0, "off_road": -10.0}


def reward(
    progress_ratio: float, across: float, action_change: float, outcome: str | None
) -> float:
    """One step's reward.

    `progress_ratio` is the progress along the route divided by that at cruising speed, `across` the
    lateral offset [m], and `action_change` the squared change of the action.
    """
    # The offset only scales a gain. A penalty on each step would add up to more than a crash.
    offset_factor = 1 - OFFSET_SHARE * math.tanh(abs(across) / OFFSET_SCALE)
    progress = min(progress_ratio, 1.0) * offset_factor if progress_ratio > 0 else progress_ratio
    return (
        PROGRESS * progress
        - ACTION_CHANGE * action_change
        + TERMINAL_REWARDS.get(outcome or "", 0.0)
    )
