"""Where a controller that rides along disagrees with the driver, or with the labels."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from dro_edl_controllers import Diagnostics, Status
from dro_edl_gym.drives.driver import STANDING, Driver
from dro_edl_gym.drives.report import share
from dro_edl_gym.drives.truth import DriveTruth, LabelledObject
from dro_edl_gym.perception_eval.report import shown
from dro_edl_gym.world.geometry import radius, touching
from dro_edl_gym.world.scene import Footprint
from dro_edl_perception.arrays import FloatArray

_HARDER = 2.0  # [m/s²] than the driver, from which braking is reported
_REACTION = 1.0  # [s] within which the driver may follow suit
_LISTED = 12  # stretches of a kind


class Verdict(NamedTuple):
    """One step. Its fields are the columns of replay's CSV file."""

    frame: str
    time: float
    speed: float
    driver_acceleration: float
    acceleration: float
    """The controller's [m/s²]."""
    steering: float
    """The controller's [rad]."""
    status: str
    """Empty for a controller without diagnostics."""
    driver_went_on: bool
    braked: bool
    touches: str | None
    """The class of the first labelled object that the plan meets. None without plan or labels."""
    reason: str


def judge(
    driver: Driver,
    truth: DriveTruth | None,
    frame: str,
    time: float,
    action: tuple[float, float],
    diagnostics: Diagnostics | None,
) -> Verdict:
    """`diagnostics` are in the true frame."""
    task, soon = driver.task, driver.ahead(time, _REACTION)
    speeds, acceleration = driver.speeds(soon), action[0] * task.max_acceleration
    hardest = min(0.0, *map(driver.acceleration, soon.tolist()))
    went_on = bool(speeds[-1] >= STANDING)
    touches = None
    if truth and diagnostics and len(diagnostics.plan):
        touches = _first_touch(driver, truth, time, _poses(diagnostics.plan))
    return Verdict(
        frame=frame,
        time=time,
        speed=float(speeds[0]),
        driver_acceleration=driver.acceleration(time),
        acceleration=min(acceleration, task.max_drive),
        steering=action[1] * task.max_steering,
        status=str(diagnostics.status) if diagnostics else "",
        driver_went_on=went_on,
        braked=went_on and acceleration <= hardest - _HARDER,
        touches=touches,
        reason=diagnostics.reason if diagnostics else "",
    )


def verdict_lines(verdicts: Sequence[Verdict], labelled: bool) -> list[str]:
    """Each kind of disagreement, with its stretches of frames."""

    def kind(title: str, key: Callable[[Verdict], object]) -> list[str]:
        runs = [(what, list(run)) for what, run in groupby(verdicts, key) if what]
        lines = [f"{title}: {share(sum(len(run) for _, run in runs), len(verdicts), 'steps')}."]
        lines += [_stretch(run, what) for what, run in runs[:_LISTED]]
        return lines + [f"  and {len(runs) - _LISTED:,} more; see --csv"] * (len(runs) > _LISTED)

    lines = kind("Braked although the driver went on", lambda each: each.braked)
    if any(each.status for each in verdicts):
        fallbacks = sum(each.status == Status.FALLBACK for each in verdicts)
        lines.append(f"In fallback: {share(fallbacks, len(verdicts), 'steps')}.")
        lines += kind(
            "Fell back although the driver went on",
            lambda each: each.driver_went_on and each.status == Status.FALLBACK,
        )
    if any(each.touches is not None for each in verdicts):
        return lines + kind("The plan touches a labelled object", lambda each: each.touches)
    lacking = "the controller's diagnostics hold no plan" if labelled else "there are no labels"
    return [*lines, f"Plans were not checked against objects, since {lacking}."]


def _stretch(run: Sequence[Verdict], what: object) -> str:
    first, last = run[0], run[-1]
    detail = f": {shown(what)}" if isinstance(what, str) else ""
    if len(run) == 1:
        return f"  {first.time:.1f} s, frame {shown(first.frame)}{detail}"
    frames = f"frames {shown(first.frame)} to {shown(last.frame)}"
    return f"  {first.time:.1f}-{last.time:.1f} s, {frames}{detail}"


def _poses(plan: FloatArray) -> list[list[float]]:
    """Rows of x, y and heading, as far as they are finite. A plan may hold places alone."""
    if plan.shape[1] == 2:
        steps = np.gradient(plan, axis=0) if len(plan) > 1 else plan * 0
        plan = np.column_stack([plan, np.arctan2(steps[:, 1], steps[:, 0])])
    poses: list[list[float]] = plan[np.isfinite(plan[:, :3]).all(axis=1).cumprod() > 0, :3].tolist()
    return poses


def _first_touch(driver: Driver, truth: DriveTruth, time: float, plan: list[list[float]]) -> str:
    """Each row of the plan against where the objects really were at its time."""
    task, places = driver.task, np.reshape(plan, (-1, 3))[:, :2]

    def may_meet(each: LabelledObject) -> bool:
        if not each.parked:
            return bool(each.times[0] <= time + len(plan) * task.dt and time <= each.times[-1])
        box = each.footprint(time)
        reach = task.half_length + task.half_width + radius(box)
        return bool((np.hypot(*(places - box[:2]).T) < reach).any())

    objects = list(filter(may_meet, truth.objects))
    for step, (x, y, heading) in enumerate(plan):
        ego, then = (
            Footprint(x, y, heading, task.half_length, task.half_width),
            time + step * task.dt,
        )
        for each in objects:
            if each.known(then) and touching(ego, each.footprint(then)):
                return each.kind
    return ""
