"""The parts of an observation that the MPC uses, checked."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dro_edl_controllers.interface import Task, steps_in
from dro_edl_controllers.observation import EXTRA_KEYS, FACES_KEY, Observation, Visibility
from dro_edl_controllers.prediction import RoadPredictor
from dro_edl_controllers.safety.keepout import Keepout
from dro_edl_controllers.safety.moving import MovingKeepout
from dro_edl_controllers.safety.rules import Rule
from dro_edl_controllers.safety.shapes import Shape
from dro_edl_perception import Estimate, InputError
from dro_edl_perception.arrays import FloatArray

_FURTHEST, _FASTEST = 1e8, 150.0  # [m], [m/s]: more is a corrupt value
_STEERING_LEAD = 0.3  # [s] of turning by which the command may be ahead of the wheels


class UnusableObservationError(Exception):
    """The observation holds a value that no plan can be made from."""


def initial_state(obs: Observation, task: Task) -> tuple[FloatArray, float]:
    """The MPC's first state, and the acceleration last commanded, as far as the engine gives it."""
    _check(obs, "ego", "steering", "last_action")
    x, y, heading, speed = obs.ego
    if abs(speed) > _FASTEST:
        raise UnusableObservationError(f"ego has a speed of {speed:g} m/s.")
    acceleration, steering = obs.last_action.clip(-1, 1).tolist()
    # A command from elsewhere, such as a shield's, may be far from where the wheels have got to.
    lead = steps_in(_STEERING_LEAD, task) * task.max_steering_rate * task.dt
    steering = min(max(steering * task.max_steering, obs.steering - lead), obs.steering + lead)
    steering = min(max(steering, -task.max_steering), task.max_steering)
    acceleration = min(acceleration * task.max_acceleration, task.max_drive)
    return np.array([x, y, heading, max(speed, 0), steering]), acceleration


def cruising_speed(obs: Observation) -> float:
    _check(obs, "reference", "corridor")
    cruise = float(np.abs(np.asarray(obs.raw["reference"]))[:, 3].max())
    if cruise > _FASTEST:
        raise UnusableObservationError(f"reference has a speed of {cruise:g} m/s.")
    return cruise


def checked_visibility(obs: Observation) -> Visibility | None:
    if "visible_range" in obs.raw:
        _check(obs, "visible_range", "visible_age")
    return obs.visibility


def _check(obs: Observation, *keys: str) -> None:
    for key in keys:
        if not np.abs(np.asarray(obs.raw[key])).max() < _FURTHEST:
            raise UnusableObservationError(
                f"{key} holds a value that is not finite or is out of all range."
            )


def obstacle_rows(raw: Mapping[str, Any]) -> dict[int, FloatArray]:
    """The numbers of each row in use, then those of `EXTRA_KEYS` and of any faces."""
    _check(Observation(raw), "obstacle_mask")
    used = np.asarray(raw["obstacle_mask"]).nonzero()[0]
    table = np.zeros((len(used), 19))
    table[:, :13] = np.asarray(raw["obstacles"])[used]
    for first, name in zip((13, 16), EXTRA_KEYS, strict=True):
        if name in raw:
            table[:, first : first + 3] = np.asarray(raw[name])[used]
    if FACES_KEY in raw:
        faces = np.asarray(raw[FACES_KEY])
        table = np.hstack([table, faces.reshape(len(faces), -1)[used]])
    return dict(zip(used.tolist(), table, strict=True))


def checked_estimate(row: int, values: FloatArray) -> Estimate:
    """From one of `obstacle_rows`."""
    try:
        numbers, faces = values.tolist(), values[19:].reshape(-1, 3).tolist()
        estimate = Estimate.from_row(numbers[:13], numbers[13:16], numbers[16:19], faces)
    except InputError as error:
        raise UnusableObservationError(f"obstacles[{row}]: {error}") from None
    if max(np.abs(values[:7]).max(), values[13:].max()) >= _FURTHEST:
        raise UnusableObservationError(f"obstacles[{row}] holds a value that is out of all range.")
    if max(abs(estimate.velocity), *estimate.velocity_std) > _FASTEST:
        raise UnusableObservationError(f"obstacles[{row}] has a speed that is out of all range.")
    return estimate


class KeepoutCache:
    """Each obstacle row's keep-out, made anew only when it moves or its row changes."""

    def __init__(self, rule: Rule, shape: Shape, task: Task, grows_for: float = math.inf) -> None:
        self._rule, self._shape, self._task, self._grows_for = rule, shape, task, grows_for
        self._made: dict[bytes, Keepout] = {}

    def __call__(
        self, raw: Mapping[str, Any], road: RoadPredictor, horizon: int
    ) -> dict[int, Keepout]:
        keepouts, made = {}, {}
        for row, values in obstacle_rows(raw).items():
            key = values.tobytes()
            keepouts[row] = self._made.get(key) or self._make(row, values, road, horizon)
            if not isinstance(keepouts[row], MovingKeepout):
                made[key] = keepouts[row]
        self._made = made
        return keepouts

    def _make(self, row: int, values: FloatArray, road: RoadPredictor, horizon: int) -> Keepout:
        estimate = checked_estimate(row, values)
        now = self._rule.keepout(estimate, self._shape, self._task)
        if estimate.stays:
            return now
        seconds = horizon * self._task.dt
        later = self._rule.keepout(estimate.after(seconds), self._shape, self._task)
        return MovingKeepout(now, later, seconds, self._task.dt, road, self._grows_for)
