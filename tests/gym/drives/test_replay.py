"""What a controller that rides along is shown, and how its answers are judged."""

import numpy as np
import pytest

from dro_edl_controllers import Diagnostics
from dro_edl_gym.drives.driver import Driver
from dro_edl_gym.drives.replay import Replay, decide, passenger
from dro_edl_gym.drives.truth import DriveTruth
from dro_edl_gym.drives.verdicts import judge
from dro_edl_gym.plugins.spec import Spec


class Given:
    """In the tracker's place, it believes what it is told, and notes what it gets."""

    def __init__(self, sequence, beliefs=lambda time: {}):
        self._sequence, self.beliefs, self.updates = sequence, beliefs, []

    def read(self, index):
        return self._sequence.folder.frame(self._sequence.names[index])

    def update(self, index, frame, drift):
        self.updates.append(index)

    def visible_range(self, pose):
        return np.full(360, 100.0)


def replay(sequence, tracker, **conditions):
    driver = Driver(sequence.times, sequence.poses, 3.5)
    return driver, Replay(sequence.names, tracker, driver, DriveTruth(sequence), conditions, 0)


def verdicts(sequence, name, beliefs):
    driver, steps = replay(sequence, Given(sequence, beliefs))
    controller, truth = passenger(Spec.parse(name), driver.task, 0), DriveTruth(sequence)
    return [
        judge(driver, truth, step.frame, step.snapshot.time, *decide(controller, name, step))
        for step in steps
    ]


def test_the_mpc_brakes_only_for_a_phantom_and_touches_only_what_it_is_not_told_of(record, box):
    sequence = record(lambda time: 45 + 0j, frames=12)
    blind = verdicts(sequence, "dro-edl-mpc", lambda time: {})
    assert not any(each.braked for each in blind)
    # Its 4 s at 10 m/s end with the nose 42.3 m on, and the car's rear is at 43 m.
    assert [each.touches for each in blind] == ["", *["car"] * 11]
    misled = verdicts(sequence, "dro-edl-mpc", lambda time: {0: box(12 + 10 * time, 0)})
    assert all(each.braked and not each.touches for each in misled)


def test_a_plan_meets_an_object_only_where_it_was_at_that_time(record):
    sequence = record(lambda time: 10 + 10 * time + 0j)
    driver, truth = Driver(sequence.times, sequence.poses, 3.5), DriveTruth(sequence)
    plans = [np.outer(speed * 0.1 * np.arange(19), [1, 0]) for speed in (10, 15)]
    judged = [judge(driver, truth, "", 0.0, (0, 0), Diagnostics(plan=plan)) for plan in plans]
    assert [each.touches for each in judged] == ["", "car"]


def test_braking_with_the_driver_is_no_disagreement():
    times = 0.1 * np.arange(81)
    places = np.cumsum(0.1 * np.clip(25 - 5 * times, 0, 10))  # From 3 s to 5 s, it stops.
    driver = Driver(times, np.outer(places, [1, 0, 0]), 3.5)
    braked = [judge(driver, None, "", time, (-0.6, 0), None).braked for time in (1, 2.8, 3.5, 7)]
    assert braked == [True, False, False, False]


@pytest.mark.parametrize(
    ("period", "frames", "dt"), [(0.5, 3, 0.167), (0.02, 31, 0.06), (0.01, 31, 0.05)]
)
def test_any_frame_rate_gives_steps_that_a_controller_can_take(record, period, frames, dt):
    sequence = record(frames=frames, period=period)
    driver, steps = replay(sequence, tracker := Given(sequence))
    places = [step.obs["ego"][0] for step in steps]
    assert driver.task.dt == dt
    assert np.diff(places).mean() == pytest.approx(10 * dt, rel=0.05)
    assert tracker.updates == list(range(frames))


def test_late_and_lost_frames_reach_the_tracker_so(record):
    sequence = record()
    _, steps = replay(sequence, tracker := Given(sequence), latency=0.3)
    assert [tracker.updates[-1] for _ in steps] == [0, 0, 0, *range(17)]
    _, steps = replay(sequence, tracker := Given(sequence), frames_lost=1)
    assert (len(list(steps)), tracker.updates) == (20, [0])


def test_a_plan_from_a_drifting_pose_is_judged_where_the_car_really_is(record):
    class Stay:
        def act(self, obs):
            self.diagnostics = Diagnostics(plan=obs["ego"][None])
            return 0, 0

    sequence = record(frames=1)
    (step,) = replay(sequence, Given(sequence), pose_noise=2)[1]
    assert np.hypot(*step.obs["ego"][:2]) > 0.2
    assert decide(Stay(), "", step)[1].plan[0, :2] == pytest.approx([0, 0], abs=1e-5)
