"""A rule-based driver after PDM-Closed (Dauner et al., 2023), on the intelligent driver model."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from dro_edl_controllers.interface import Diagnostics, Task
from dro_edl_controllers.sampling.driver import Choice, RolloutDriver
from dro_edl_controllers.sampling.forecast import Forecast
from dro_edl_controllers.sampling.options import NotNegative, Positive, SamplingOptions
from dro_edl_controllers.sampling.rollout import FrenetModel, Policy
from dro_edl_controllers.settings import number, whole
from dro_edl_perception.arrays import BoolArray, FloatArray

_UNSAFE = 1e3  # on the severity: so much that no progress makes up for a centimetre
_SETTLING_TIME = 0.5  # [s]; a lagging drive that is asked to settle sooner overshoots its speed
_LEFT_FIRST = 1e-4  # for each metre, so that rounding does not choose between two equal sides


class IdmOptions(SamplingOptions):
    margin: NotNegative = 0.1
    acceleration: Positive = 3.0
    """IDM's a, as far as the engine gives it [m/s²]."""
    braking: Positive = 3.0
    """IDM's comfortable b, as far as the brakes give it [m/s²]."""
    exponent: Annotated[float, PlainValidator(number(1, 20))] = 10.0
    """IDM's δ."""
    speeds: Annotated[int, PlainValidator(whole(1, 20))] = 5
    """The number of desired speeds, evenly spread up to the limit. Full braking is added."""
    offset_step: Annotated[float, PlainValidator(number(0.05, 10))] = 0.25
    """Between the proposals' offsets [m]."""
    passing_time: NotNegative = 3.5
    """Before it reaches an obstacle, at which a proposal moves out to its offset [s]."""
    anticipation: NotNegative = 1.5
    """Before it enters a proposal's lane, from which a crossing obstacle is a leader [s]."""
    clearance_weight: NotNegative = 0.3
    """On giving up all of the clearance."""
    switching_weight: NotNegative = 0.01
    """On each metre between a proposal's offset and the last one chosen."""


class Idm:
    """Rolls out a proposal for each desired speed and offset, and follows the best safe one.

    It reads no uncertainty. `diagnostics` tells how the last action came about.
    """

    def __init__(self, task: Task, options: IdmOptions) -> None:
        self.task, self.options = task, options
        self._driver = RolloutDriver(task, options)
        self.reset()

    def reset(self) -> None:
        """Forget everything, and so act exactly like a new controller."""
        self.diagnostics: Diagnostics | None = None
        self._driver.reset()
        self._offset = 0.0

    def act(self, obs: Mapping[str, Any]) -> FloatArray:
        """Acceleration and steering angle as fractions of their limits; always finite."""
        action, self.diagnostics = self._driver(obs, self._choose)
        return action

    def _choose(self, model: FrenetModel, forecast: Forecast) -> Choice:
        options, in_the_way = self.options, self._in_the_way(model, forecast)
        shares, offsets = (
            each.ravel()
            for each in np.meshgrid(
                np.linspace(1, 0, options.speeds + 1), self._offsets(model, forecast, in_the_way)
            )
        )
        policy = self._policy(model, forecast, in_the_way, shares, offsets)
        rollouts = model.roll_out(policy, len(shares))
        gaps = forecast.gaps(rollouts)
        crowding = (1 - (gaps.least[:, 1:] - options.margin) / options.clearance).clip(0, 1) ** 2
        crowding = crowding.max(axis=0, initial=0)
        cost = (
            _UNSAFE * forecast.severity(rollouts, gaps)
            - forecast.progress(rollouts)
            + options.clearance_weight * (crowding.max(axis=0) + crowding.mean(axis=0)) / 2
            + options.offset_weight * abs(rollouts.offset).mean(axis=0)
            + options.switching_weight * abs(offsets - self._offset)
            - _LEFT_FIRST * offsets
        )
        best = int(cost.argmin())
        self._offset = offsets[best]
        outlines = forecast.outlines(np.full((len(forecast.estimates), 2), options.margin))
        return Choice(rollouts, gaps, best, outlines)

    def _in_the_way(self, model: FrenetModel, forecast: Forecast) -> BoolArray:
        """At each step, the obstacles that are near the route or bar the ego's way back to it."""
        wanted = self.task.half_width + self.options.margin + self.options.clearance
        middle = np.where(forecast.oncoming, 0.0, model.offset / 2)
        near: BoolArray = (
            abs(forecast.offset - middle) < forecast.half_across + abs(middle) + wanted
        )
        return near

    def _offsets(self, model: FrenetModel, forecast: Forecast, in_the_way: BoolArray) -> FloatArray:
        """Only the route's own if there is nothing to pass."""
        ahead = forecast.station + forecast.half_along + 2 * self.task.half_length > model.station
        if not (in_the_way & ahead).any():
            return np.zeros(1)
        step, (lowest, highest) = self.options.offset_step, model.offset_range()
        return step * np.arange(lowest // step, math.ceil(highest / step) + 1)

    def _policy(
        self,
        model: FrenetModel,
        forecast: Forecast,
        in_the_way: BoolArray,
        shares: FloatArray,
        offsets: FloatArray,
    ) -> Policy:
        """A proposal holds its offset while it passes what is in the way, and else the route's."""
        task, options = self.task, self.options
        most = min(options.acceleration, task.max_drive)
        braking = min(options.braking, task.max_acceleration)
        soon = forecast.lateral_speed * options.anticipation / 2
        lane = forecast.half_across + abs(soon) + task.half_width + options.margin
        leads = abs((forecast.offset + soon)[..., None] - offsets) < lane[..., None]
        leads &= (in_the_way | ~forecast.oncoming)[..., None]
        lengths = forecast.half_along + task.half_length
        rears = forecast.station - lengths
        closing = np.maximum(max(model.speed, model.cruise) - forecast.speed, 0)
        approach = 2 * forecast.min_gap + options.passing_time * closing
        passed, comfort = -2 * lengths, 2 * math.sqrt(most * braking)
        time_gaps = options.headway - forecast.speed / comfort
        ceiling = np.where(shares == 0, -task.max_acceleration, most)
        shares = np.where(shares == 0, 1.0, shares)

        def policy(
            step: int, station: FloatArray, speed: FloatArray, limit: FloatArray
        ) -> tuple[FloatArray, FloatArray]:
            gap, near = rears[:, step, None] - station, in_the_way[:, step, None]
            out = (near & (gap < approach) & (gap > passed)).any(axis=0)
            desired = forecast.min_gap + speed * np.maximum(time_gaps + speed / comfort, 0)
            leading = leads[:, step] & (gap > 0) & (near | out)
            interaction = (leading * desired / np.maximum(gap, 0.1)).max(axis=0, initial=0) ** 2
            wanted = shares * limit
            room = abs(wanted - speed) / _SETTLING_TIME
            free = np.minimum(most * (1 - (speed / wanted) ** options.exponent), room)
            free = np.minimum(np.maximum(free, -np.minimum(room, braking)), ceiling)
            # IDM+ (Schakel et al.) takes the lesser term. Their sum would hang far back.
            return np.minimum(free, most * (1 - interaction)), offsets * out

        return policy
