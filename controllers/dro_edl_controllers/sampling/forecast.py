"""Where the obstacles will be, and how near each rollout comes to them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.geometry import Points, rows
from dro_edl_controllers.interface import Task, turning_radius
from dro_edl_controllers.sampling.dynamics import STEP
from dro_edl_controllers.sampling.options import SamplingOptions
from dro_edl_controllers.sampling.rollout import FrenetModel, Rollouts
from dro_edl_perception import Estimate
from dro_edl_perception.arrays import FloatArray

# An obstacle drives along the road if it is this near [m], this fast [m/s], and no steeper.
_ROADSIDE, _DRIVING_SPEED, _STEEPEST_DRIFT = 10.0, 1.0, 0.6
_DEEPEST = 0.5  # [m], beyond which only the speed makes a collision worse
_EDGE_WEIGHT = 3.0  # An edge is certain, and a forecast is not.
_CORNERS = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])


class Gaps(NamedTuple):
    """From the ego's box to each obstacle's, by separating axes: (obstacles, steps, rollouts)."""

    least: FloatArray
    """The widest gap along any axis, which is negative where they overlap [m]."""
    along: FloatArray
    """That along the obstacle's length; `across` is that along its width."""
    across: FloatArray
    ahead: FloatArray
    """The ego's centre in the obstacle's frame, with `left`."""
    left: FloatArray
    impact: FloatArray
    """What a contact would weigh: 1, plus the relative speed in m/s."""


class Forecast:
    """Each obstacle at constant velocity. Arrays have the shape (obstacles, steps or 1).

    One that drives along the road follows its bends. Its drift across the road soon ends, and
    takes it no further than onto the route.
    """

    def __init__(
        self,
        estimates: Sequence[Estimate],
        model: FrenetModel,
        task: Task,
        options: SamplingOptions,
    ) -> None:
        self._task, self._options, self.estimates = task, options, estimates
        times, road = model.times, model.road
        boxes = np.array([each.row()[:6] for each in estimates]).reshape(-1, 6)
        x, y, heading, _, length, width = boxes.T[:, :, None]
        place, facing = x + 1j * y, np.exp(1j * heading)
        velocity = np.array([each.velocity for each in estimates], complex)[:, None]
        velocity = velocity * (abs(velocity) > options.static_speed)
        located = np.array([road.locate(each) for each in place[:, 0]], complex).reshape(-1, 3)
        station, offset, tangent = located[:, :1].real, located[:, 1:2].real, located[:, 2:]
        own = velocity / tangent
        drives = (abs(own.real) > _DRIVING_SPEED) & (abs(offset) < _ROADSIDE)
        drives &= abs(own.imag) < _STEEPEST_DRIFT * abs(own.real)
        drift = own.imag * np.minimum(times, options.drift_time)
        cuts_in = (offset * drift < 0) & (abs(drift) > abs(offset))
        drift = np.where(drives, np.where(cuts_in, -offset, drift), own.imag * times)
        self.station, self.offset = station + own.real * times, offset + drift
        self.speed = own.real
        """Along the route."""
        self.lateral_speed = np.where(drives, 0.0, own.imag)
        """Of those that cross."""
        self.oncoming = drives & (own.real < 0)
        self.min_gap = options.min_gap + (velocity == 0) * options.pull_out * turning_radius(task)
        """At which to wait behind it [m]."""
        turn = facing / tangent
        self.half_along = length * abs(turn.real) + width * abs(turn.imag)
        self.half_across = length * abs(turn.imag) + width * abs(turn.real)

        followed = drives & (own.real >= options.overtaking * model.cruise)
        followed &= (station > model.station) & (
            abs(self.offset[:, -1:]) < self.half_across + task.half_width
        )
        behind = self.station[:, -1:] - self.half_along - task.half_length - self.min_gap
        self._start, self._cruising = model.station, model.cruise * times[-1]
        self._furthest = (behind - options.headway * own.real)[followed].min(initial=np.inf)

        centre, tangents = road.frames(self.station)
        lane = centre + 1j * self.offset * tangents
        turns = np.where(drives, tangents / tangent, 1)
        self._place = place + np.where(drives, lane - lane[:, :1], velocity * times)
        self._facing, self._velocity = facing * turns, velocity * turns
        slack = velocity / facing * ~drives * np.minimum(times, options.crossing_gap)
        self._length, self._width = length + abs(slack.real), width + abs(slack.imag)
        # At the last step, oncoming traffic covers all the road that it is about to.
        soon = (self._velocity * self.oncoming)[:, -1] * options.oncoming_gap / 2
        self._place[:, -1] += soon
        self._length[:, -1] += abs(soon)
        self._facing[:, -1] = np.where(soon == 0, self._facing[:, -1], tangents[:, -1])

    def progress(self, rollouts: Rollouts) -> FloatArray:
        """As a share of cruising's. Overtaking a vehicle that is not slow gains nothing."""
        reached = np.minimum(rollouts.station[-1], self._furthest)
        progress: FloatArray = (reached - self._start) / self._cruising
        return progress

    def gaps(self, rollouts: Rollouts) -> Gaps:
        """The ego's box is stretched over each step's travel, so that nothing slips between two."""
        task, origin = self._task, rollouts.place[0, 0]
        x, y = _parts(rollouts.place - origin)
        ego_cos, ego_sin = _parts(rollouts.direction)
        own_x, own_y = _parts(self._place[..., None] - origin)
        own_cos, own_sin = _parts(self._facing[..., None])
        own_vx, own_vy = _parts(self._velocity[..., None])
        length, width = _parts((self._length + 1j * self._width)[..., None])
        x, y = x - own_x, y - own_y
        ahead, left = x * own_cos + y * own_sin, y * own_cos - x * own_sin
        closing = abs(rollouts.speed.astype(np.float32) - own_vx * ego_cos - own_vy * ego_sin)
        half = task.half_length + closing * (STEP / 2)
        half[:, 0] = task.half_length
        cos = abs(ego_cos * own_cos + ego_sin * own_sin)
        sin = abs(ego_sin * own_cos - ego_cos * own_sin)
        along = abs(ahead) - length - half * cos - task.half_width * sin
        across = abs(left) - width - half * sin - task.half_width * cos
        by_ego = np.maximum(
            abs(x * ego_cos + y * ego_sin) - half - length * cos - width * sin,
            abs(y * ego_cos - x * ego_sin) - task.half_width - length * sin - width * cos,
        )
        least = np.maximum(np.maximum(along, across), by_ego)
        impact = 1 + closing + abs(own_vy * ego_cos - own_vx * ego_sin)
        return Gaps(least, along, across, ahead, left, impact)

    def severity(self, rollouts: Rollouts, gaps: Gaps) -> FloatArray:
        """For each rollout, its worst depth within a margin times the impact; 0 if it is safe.

        Where the ego is within a margin already, it may go no deeper.
        """
        options, edge = self._options, rollouts.edge_clearance
        depth = np.minimum(gaps.least[:, :1], options.margin) - gaps.least
        hit = (np.minimum(depth, _DEEPEST) * gaps.impact).max(axis=(0, 1), initial=0)
        off = (np.minimum(edge[0], options.edge_margin) - edge) * (1 + rollouts.speed)
        severity: FloatArray = hit + _EDGE_WEIGHT * off.max(axis=0, initial=0)
        return severity

    def outlines(self, growth: FloatArray) -> tuple[FloatArray, ...]:
        """The boxes now, each grown by its row of `growth` along its length and width."""
        length, width = self._length[:, :1] + growth[:, :1], self._width[:, :1] + growth[:, 1:]
        corners = length * _CORNERS.real + 1j * width * _CORNERS.imag
        return tuple(map(rows, self._place[:, :1] + self._facing[:, :1] * corners))


def _parts(values: Points) -> tuple[FloatArray, FloatArray]:
    """Real and imaginary, in single precision, on which the gaps take a fraction of the time."""
    return values.real.astype(np.float32), values.imag.astype(np.float32)
