"""Valid observations that one episode may not bring, made from one that it did."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

_TURN, _SHIFT = 3.0, 120 - 70j  # [rad], [m]


def edge_cases(obs: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each observation, with the words that name it in a message."""
    empty, full, stopped = (copy.deepcopy(dict(obs)) for _ in range(3))
    keys = [key for key in obs if key.startswith("obstacle")]
    for key in keys:
        empty[key][:] = 0
    yield "with no obstacle in sight", empty
    if used := np.flatnonzero(obs["obstacle_mask"]).tolist():
        for key in keys:
            full[key][:] = obs[key][used[0]]
        offsets = 8 * np.exp(1j * obs["ego"][2]) * np.arange(len(full["obstacles"]))
        full["obstacles"][:, :2] += np.column_stack([offsets.real, offsets.imag])
        yield "with every obstacle row in use", full
    stopped["ego"][3] = 0
    yield "at a standstill", stopped


def transformed(obs: Mapping[str, Any]) -> dict[str, Any]:
    """The same scene after a rigid transform of the world frame. The sensors see no difference."""
    result = copy.deepcopy(dict(obs))
    used = np.flatnonzero(obs["obstacle_mask"])
    result["ego"] = _transformed(obs["ego"][None], [2])[0]
    result["reference"] = _transformed(obs["reference"], [2])
    if "road" in obs:
        result["road"] = _transformed(obs["road"], [])
    result["obstacles"][used] = _transformed(obs["obstacles"][used], [2, 6])
    return result


def _transformed(rows: np.ndarray, angles: list[int]) -> np.ndarray:
    result = rows.copy()
    places = (rows[:, 0].astype(float) + 1j * rows[:, 1]) * np.exp(1j * _TURN) + _SHIFT
    result[:, 0], result[:, 1] = places.real, places.imag
    result[:, angles] = (rows[:, angles] + _TURN + np.pi) % (2 * np.pi) - np.pi
    return result
