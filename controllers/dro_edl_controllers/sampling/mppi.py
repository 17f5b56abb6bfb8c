"""Model predictive path integral control (Williams et al., 2017), with a CVaR penalty."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from dro_edl_controllers.interface import Diagnostics, Task
from dro_edl_controllers.mpc.options import Epsilon
from dro_edl_controllers.sampling.driver import Choice, RolloutDriver
from dro_edl_controllers.sampling.forecast import Forecast, Gaps
from dro_edl_controllers.sampling.options import NotNegative, Positive, SamplingOptions
from dro_edl_controllers.sampling.rollout import FrenetModel, Rollouts, rollout_times
from dro_edl_controllers.settings import whole
from dro_edl_perception import Estimate
from dro_edl_perception.arrays import FloatArray

_SPEED_TIME = 0.5  # [s] in which an error of speed is made good
_KNOT_TIME = 1.5  # [s] between the knots of the noise
_LOWEST_SHARE = -0.5  # of the speed limit: a target below 0 keeps the brakes on to the end
_STREAM = 0x6D707069  # The seed alone would repeat the numbers that drew the scene.
_FINEST = 0.05  # of the noise's full size


class MppiOptions(SamplingOptions):
    samples: Annotated[int, PlainValidator(whole(16, 10_000))] = 160
    """Rollouts a step."""
    temperature: Positive = 0.01
    """The λ of the weights, exp(−cost/λ). Standing still costs 1."""
    speed_noise: NotNegative = 0.3
    """The largest standard deviation, as a share of the speed limit."""
    offset_noise: NotNegative = 1.0
    """The largest standard deviation [m]."""
    epsilon: Epsilon = 0.9
    """The CVaR's level: the risk is the mean of the worst 1 − ε of the draws."""
    draws: Annotated[int, PlainValidator(whole(1, 10_000))] = 100
    """Of each obstacle from its belief."""
    growth_time: NotNegative = 1.5
    """For which a drawn error of velocity adds up; by then there is a newer estimate [s]."""
    risk_weight: NotNegative = 0.01
    """On the CVaR of a loss that is 1 where all of the clearance is given up, times the impact."""
    collision_weight: NotNegative = 20.0
    """On the severity of a collision with an obstacle as estimated, or of leaving the road."""
    headway_weight: NotNegative = 1.5
    """On the squared share of the gap to a leader that is given up."""
    comfort_weight: NotNegative = 0.005
    """On the mean squared acceleration, along and across, in m/s²."""


class Mppi:
    """Samples sequences of a target speed and a target offset, and follows their weighted mean.

    `diagnostics` tells how the last action came about.
    """

    def __init__(self, task: Task, options: MppiOptions) -> None:
        self.task, self.options = task, options
        self._driver = RolloutDriver(task, options)
        self._times = times = rollout_times(options)
        knots = np.linspace(0, times[-1], math.ceil(times[-1] / _KNOT_TIME) + 1)
        self._basis = np.array([np.interp(times, knots, each) for each in np.eye(len(knots))]).T
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        """Forget everything, and so act exactly like a new controller.

        Args:
            seed: For its own random numbers. None is 0.
        """
        self.diagnostics: Diagnostics | None = None
        self._driver.reset()
        self._rng = np.random.default_rng([seed or 0, _STREAM])
        # Two rows: the speed as a share of the limit, and the offset.
        self._nominal = np.array([np.ones_like(self._times), np.zeros_like(self._times)])

    def act(self, obs: Mapping[str, Any]) -> FloatArray:
        """Acceleration and steering angle as fractions of their limits; always finite."""
        action, self.diagnostics = self._driver(obs, self._choose)
        return action

    def _choose(self, model: FrenetModel, forecast: Forecast) -> Choice:
        options, times = self.options, self._times
        controls = self._sample(model)
        tails = worst_reaches(forecast.estimates, times, options, self._rng)
        *_, costs = self._evaluate(controls, model, forecast, tails)
        weights = np.exp((costs.min() - costs) / options.temperature)
        # The mean of a way round the left and one round the right is neither, so it is checked.
        finalists = np.stack(
            [controls @ weights / weights.sum(), controls[..., costs.argmin()]], -1
        )
        rollouts, gaps, costs = self._evaluate(finalists, model, forecast, tails)
        best = int(costs[0] > costs[1] + options.temperature)
        self._nominal = np.array(
            [np.interp(times + self.task.dt, times, each) for each in finalists[..., best]]
        )
        growth = tails[:, 0].mean(axis=-1).max(axis=-1).clip(0) + options.margin
        return Choice(rollouts, gaps, best, forecast.outlines(growth))

    def _sample(self, model: FrenetModel) -> FloatArray:
        """Shape (2, steps, samples). Half lie round the last sequence, and half are manoeuvres.

        A manoeuvre holds one speed and one offset for a while each, and then cruises on the route.
        """
        options, rng, times = self.options, self._rng, self._times[:, None]
        count, (lowest, highest) = options.samples // 2, model.offset_range()
        sizes = _FINEST ** rng.random((2, 1, count)) * (rng.random((2, 1, count)) < 0.8)
        sizes *= np.array([options.speed_noise, options.offset_noise])[:, None, None]
        noise = self._basis @ rng.standard_normal((2, self._basis.shape[1], count)) * sizes
        noise[..., 0] = 0
        fresh = options.samples - count
        slow_until, start, length = rng.uniform(-0.5, 1.5, (3, fresh)) * times[-1]
        start = start / 3 - times[-1] / 6
        shares = np.where(times < slow_until, rng.uniform(_LOWEST_SHARE, 1, fresh), 1.0)
        out = (times >= start) & (times < np.maximum(start, 0) + abs(length))
        offsets = out * rng.uniform(lowest, highest, fresh)
        # Cruising is always among them, and so is braking: on the route, in place and as planned.
        shares[:, 0], shares[:, 1:4], offsets[:, :2] = 1, _LOWEST_SHARE, 0
        offsets[:, 2], offsets[:, 3] = model.offset, self._nominal[1]
        shares[:, 4], offsets[:, 4] = 1, self._nominal[1]
        shares[:, 5], offsets[:, 5] = self._nominal[0], 0
        controls = np.concatenate([self._nominal[..., None] + noise, [shares, offsets]], axis=-1)
        return np.array([controls[0].clip(_LOWEST_SHARE, 1), controls[1].clip(lowest, highest)])

    def _evaluate(
        self, controls: FloatArray, model: FrenetModel, forecast: Forecast, tails: FloatArray
    ) -> tuple[Rollouts, Gaps, FloatArray]:
        options, (shares, offsets) = self.options, controls

        def policy(
            step: int, station: FloatArray, speed: FloatArray, limit: FloatArray
        ) -> tuple[FloatArray, FloatArray]:
            return (shares[step] * limit - speed) / _SPEED_TIME, offsets[step]

        rollouts = model.roll_out(policy, controls.shape[-1])
        gaps, speed = forecast.gaps(rollouts), rollouts.speed
        along = np.diff(speed, axis=0) / self._times[1]
        effort = (along**2).mean(axis=0) + ((speed**2 * rollouts.curvature) ** 2).mean(axis=0)
        costs = (
            options.collision_weight * forecast.severity(rollouts, gaps)
            + options.risk_weight * self._risk(gaps, tails)
            + options.headway_weight * self._tailgating(rollouts, forecast)
            + options.offset_weight * abs(rollouts.offset).mean(axis=0)
            + options.comfort_weight * effort
            - forecast.progress(rollouts)
        )
        return rollouts, gaps, costs

    def _risk(self, gaps: Gaps, tails: FloatArray) -> FloatArray:
        """The CVaR of each obstacle's loss at its worst step, summed."""
        options = self.options
        wanted = options.margin + options.clearance
        near = gaps.least < wanted + tails.max(axis=(2, 3, 4))[..., None]
        near[:, 0] = False  # Nothing can be done about the present.
        obstacle, step, _ = np.nonzero(near)
        along, across = gaps.along[near], gaps.across[near]
        spare = gaps.least[near] - np.maximum(along, across)
        # A draw is clear if either axis separates it, so the lesser CVaR is an upper bound.
        losses = []
        for axis, (gap, side) in enumerate(((along, gaps.ahead), (across, gaps.left))):
            reach = tails[obstacle, step, axis, (side[near] < 0).astype(int)]
            given_up = np.maximum(reach + (wanted - gap - spare)[:, None], 0) / options.clearance
            # A deep overlap is little worse than a touch, or one vague belief would outweigh all.
            loss = np.minimum(given_up, 1) ** 2 + 2 * np.log(np.maximum(given_up, 1))
            losses.append(loss.mean(axis=1))
        risks = np.zeros(near.shape)
        risks[near] = np.minimum(*losses) * gaps.impact[near]
        total: FloatArray = risks.max(axis=1).sum(axis=0)
        return total

    def _tailgating(self, rollouts: Rollouts, forecast: Forecast) -> FloatArray:
        task, options = self.task, self.options
        lane = forecast.half_across + task.half_width + options.margin
        gap = (forecast.station - forecast.half_along)[..., None] - task.half_length
        gap = gap - rollouts.station
        leads = (abs(forecast.offset[..., None] - rollouts.offset) < lane[..., None]) & (gap > 0)
        desired = forecast.min_gap[..., None] + options.headway * rollouts.speed
        shortfall = (leads * (1 - gap / desired)).max(axis=0, initial=0)
        cost: FloatArray = (shortfall**2).mean(axis=0) + shortfall[-1]
        return cost


def worst_reaches(
    estimates: Sequence[Estimate], times: FloatArray, options: MppiOptions, rng: np.random.Generator
) -> FloatArray:
    """How far the worst 1 − ε of the draws of each obstacle reach beyond each face of its box [m].

    The axes are the obstacle, the time, length or width, front or left and then the opposite face,
    and the draw. A NIG's draw of the centre has Student's t distribution.
    """
    count, kept = options.draws, max(round(options.draws * (1 - options.epsilon)), 1)
    seconds = np.minimum(times, options.growth_time)
    distinct, index = np.unique(seconds, return_inverse=True)
    tails = np.empty((len(estimates), len(distinct), 2, 2, kept))
    for tail, each in zip(tails, estimates, strict=True):
        lam, alpha, beta = np.array([each.lam, each.alpha, each.beta])
        centre = rng.standard_t(2 * alpha, (count, 2)) * np.sqrt(beta * (1 + 1 / lam) / alpha)
        normal = rng.standard_normal((count, 5)) * (*each.velocity_std, *each.shape_std)
        errors = centre + distinct[:, None, None] * normal[:, :2]
        shift = (errors @ (1, 1j)) * np.exp(1j * (each.axis_angle - each.heading))
        halves = np.maximum(normal[:, 2:4] + (each.half_length, each.half_width), 0).T
        halves = halves * abs(np.cos(normal[:, 4])) + halves[::-1] * abs(np.sin(normal[:, 4]))
        growth = halves - ((each.half_length,), (each.half_width,))
        shifts = np.stack([shift.real, shift.imag], axis=1)
        reaches = np.stack([growth + shifts, growth - shifts], axis=2)
        tail[:] = np.sort(reaches, axis=-1)[..., -kept:]
    return tails[:, index]
