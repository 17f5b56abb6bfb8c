"""Controllers that ignore the observation, for `dro-edl bench` to put behind the shield."""

from collections.abc import Mapping
from typing import Any

import numpy as np


class Straight:
    needs_sensors = False

    def act(self, obs: Mapping[str, Any]) -> np.ndarray:
        return np.zeros(2)


class Random(Straight):
    def act(self, obs: Mapping[str, Any]) -> np.ndarray:
        return np.random.uniform(-1, 1, 2)  # noqa: NPY002 - bench seeds it for each episode
