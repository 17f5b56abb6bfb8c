"""Open-loop replay: a controller is shown a recorded drive, and its actions move nothing."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dro_edl_controllers import Controller, Diagnostics, Task
from dro_edl_controllers.interface import checked_action
from dro_edl_gym.drives.conditions import RecordedConditions
from dro_edl_gym.drives.driver import Driver
from dro_edl_gym.drives.truth import DriveTruth
from dro_edl_gym.env.observation import route_keys, visibility_keys
from dro_edl_gym.env.obstacle_slots import ObstacleSlots
from dro_edl_gym.env.perception import shifted
from dro_edl_gym.env.sensing import DelayLine
from dro_edl_gym.env.user_code import describe
from dro_edl_gym.evaluation.runner.worker import seed_global_generators
from dro_edl_gym.plugins.factory import build_controller, reset_controller
from dro_edl_gym.plugins.loader import find_factory
from dro_edl_gym.plugins.spec import Spec
from dro_edl_gym.world.scene import Actor, Footprint, Snapshot
from dro_edl_perception import InputError, SensorFrame
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.tracking.recorded import SequenceTracker

_SLOWEST = 1.0  # [m/s] of the reference
_TRAIL = 4.0  # [m] between the points of the path that is drawn


class ReplayStep(NamedTuple):
    """One step of the controller."""

    frame: str
    """The name of the newest frame that has been recorded."""
    obs: dict[str, Any]
    drift: complex
    """The reported position less the true one [m]."""
    snapshot: Snapshot


def step_times(times: FloatArray, period: float, dt: float) -> FloatArray:
    """The frames' own times, thinned out or filled in to about `dt` apart.

    >>> step_times(np.array([0, 0.01, 0.1, 0.4]), 0.1, 0.1).round(2).tolist()
    [0.0, 0.1, 0.2, 0.3, 0.4]
    """
    steps = [0.0]
    for time in times.tolist():
        if count := int((time - steps[-1] + min(period, dt) / 2) / dt):
            steps += np.linspace(steps[-1], time, count + 1)[1:].tolist()
    return np.array(steps)


class Replay:
    """The observations that a controller would have had in the driver's seat."""

    def __init__(
        self,
        names: Sequence[str],
        tracker: SequenceTracker,
        driver: Driver,
        truth: DriveTruth | None,
        conditions: Mapping[str, Any],
        seed: int,
    ) -> None:
        self._names, self._tracker, self._driver, self._truth = names, tracker, driver, truth
        self._conditions = RecordedConditions(
            conditions, seed, driver, tracker.read(0), bool(truth)
        )
        self.times = step_times(driver.times, driver.period, driver.task.dt)

    def __iter__(self) -> Iterator[ReplayStep]:
        driver, task, tracker = self._driver, self._driver.task, self._tracker
        scene, degradation = self._conditions.scene, self._conditions.degradation
        slots = ObstacleSlots(task.max_obstacles, faces=True, by_threat=True)
        delay = DelayLine[tuple[int, SensorFrame, complex]](scene.conditions.latency)
        read, path = 0, [driver.state(0.0)[:2]]
        for time in self.times.tolist():
            while read < len(driver.times) and (taken := driver.times[read]) <= time + 1e-9:
                frame = self._conditions(
                    tracker.read(read), driver.state(taken), self._actors(taken)
                )
                if not degradation.lost:
                    delay.send(taken, (read, frame, degradation.drift))
                read += 1
            for index, arrived, drift in delay.receive(time):
                tracker.update(index, arrived, drift)
            ego, drift = driver.state(time), degradation.drift
            reported = ego._replace(x=ego.x + drift.real, y=ego.y + drift.imag)
            body, along = (
                Footprint(*reported[:3], task.half_length, task.half_width),
                driver.along(time),
            )
            slots.update(tracker.beliefs(time), driver.route, body, along, ego.speed)
            # The driver's own pace, so that only obstacles and bends are a reason to brake.
            cruise = max(float(driver.speeds(driver.ahead(time)).max()), _SLOWEST)
            acceleration = min(max(driver.acceleration(time) / task.max_acceleration, -1.0), 1.0)
            action = acceleration, ego.steering / task.max_steering
            obs = {
                **route_keys(driver.route, task, reported, along, cruise, action),
                **slots.observation(),
                **visibility_keys(tracker.visible_range(reported[:3]), max(time - arrived.time, 0)),
                "camera": arrived.image.copy(),
                "lidar": arrived.points.copy(),
            }
            if np.hypot(ego.x - path[-1][0], ego.y - path[-1][1]) >= _TRAIL:
                path.append(ego[:2])
            snapshot = Snapshot(
                scene=scene,
                time=time,
                ego=driver.footprint(time),
                speed=ego.speed,
                actors=self._actors(time),
                estimates=shifted(slots.estimates(), -drift),
                frame=frame,
                path=np.array([*path, ego[:2]]),
            )
            yield ReplayStep(self._names[read - 1], obs, drift, snapshot)

    def _actors(self, time: float) -> list[Actor]:
        return [
            Actor(kind=each.kind, footprint=each.footprint(time), height=each.height)
            for each in (self._truth.objects if self._truth else ())
            if each.known(time)
        ]


def passenger(spec: Spec, task: Task, seed: int) -> Controller:
    """The controller, built and reset."""
    seed_global_generators(seed)
    controller = build_controller(spec.name, find_factory(spec.name), task, spec.options)
    try:
        reset_controller(controller, seed)
    except (Exception, SystemExit) as error:
        raise InputError(f"{spec.text}: reset raised {describe(error)}. Repair it.") from error
    return controller


def decide(
    controller: Controller, name: str, step: ReplayStep
) -> tuple[tuple[float, float], Diagnostics | None]:
    """The controller's action, and its diagnostics in the true frame."""
    try:
        action = checked_action(controller.act(step.obs))
        if not isinstance(diagnostics := getattr(controller, "diagnostics", None), Diagnostics):
            return action, None
        shift = np.array([step.drift.real, step.drift.imag])
        plan = np.array(diagnostics.plan, float)
        if plan.size:
            plan[:, :2] -= shift
        keepouts = tuple(np.asarray(each) - shift for each in diagnostics.keepouts)
        return action, replace(diagnostics, plan=plan, keepouts=keepouts)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{name} at frame {step.frame}: {describe(error)}. Add --debug to see the traceback."
        ) from error
