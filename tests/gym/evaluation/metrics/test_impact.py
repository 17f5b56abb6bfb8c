"""The speed of a collision, and nuPlan's five cases of fault."""

import numpy as np
import pytest

from dro_edl_controllers import Task
from dro_edl_gym.evaluation import run_episode
from dro_edl_gym.evaluation.metrics.impact import impact
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Footprint

CAR = "length = 4.0, width = 2.0"
# It keeps abreast of the ego's middle, and moves to the right at 2 m/s.
SIDESWIPE = (
    "along = 0, across = 6, length = 1, width = 1, "
    "waypoints = [{time = 4, along = 20, across = -2}]"
)


class Constant:
    def __init__(self, acceleration=0.0):
        self.acceleration = acceleration

    def act(self, obs):
        return self.acceleration, 0.0


@pytest.mark.parametrize(
    ("ego", "other", "speed", "at_fault"),
    [
        ("start_speed = 0", f"along = 20, heading_deg = 180, speed = 7, {CAR}", 7, 0),
        ("", f"along = 20, {CAR}", 5, 1),
        ("", f"along = -12, speed = 9, {CAR}", 4, 0),
        ("", f"along = 12, speed = 2, {CAR}", 3, 1),
        ("", f"along = 40, heading_deg = 180, speed = 7, {CAR}", 12, 1),
        ("", f"along = 23.3, across = -12, heading_deg = 90, speed = 3, {CAR}", 34**0.5, 1),
        ("", SIDESWIPE, 2, 0),
        ("across = 0.75", SIDESWIPE, 2, 0),
        ("across = 0.85", SIDESWIPE, 2, 1),
        ("across = 3.5", SIDESWIPE, 2, 0),
    ],
    ids=[
        *("the ego stands", "the other stands", "from behind"),
        *("front: a slower car", "front: head on", "front: a crossing car"),
        *("side: in its lane", "side: just within", "side: astride two", "side: in the next"),
    ],
)
def test_fault_and_relative_speed(make_env, ego, other, speed, at_fault):
    episode = run_episode(make_env(f"ego = {{{ego}}}\nobstacles = [{{{other}}}]"), Constant())
    assert episode.outcome == "collision"
    assert (episode.impact_speed, episode.at_fault) == (pytest.approx(speed, abs=0.01), at_fault)


@pytest.mark.parametrize("gap", [10.0, 10.4, 15.1, 24.0])
def test_a_braking_car_hits_at_the_speed_of_first_contact(make_env, gap):
    ego, states = "ego = {speed = 20, max_acceleration = 8}\n", []
    free = make_env(f"{ego}time_limit = 3\ndt = 0.05")
    run_episode(free, Constant(-1.0), watch=lambda obs, _: states.append(obs["ego"]))
    places, _, _, speeds = np.transpose(states)
    blocked = make_env(f"{ego}obstacles = [{{along = {gap + 4.3}, {CAR}}}]")
    episode = run_episode(blocked, Constant(-1.0))
    assert episode.impact_speed == pytest.approx(np.interp(gap, places, speeds), abs=0.03)


def hit(ego_shift, *others):
    """Each of `others` is a footprint and how far it moves along x and y in the step."""
    ego = Footprint(20, 0, 0, 2.3, 0.95)
    before = [ego, *(box for box, _, _ in others)]
    after = [ego._replace(x=20 + ego_shift)]
    after += [box._replace(x=box.x + x, y=box.y + y) for box, x, y in others]
    speeds = (10 * ego_shift,) * 2
    return impact(before, after, speeds, Task(), Route([(0, 0), (80, 0)], 9, 9), 20.0)


def test_the_first_of_two_contacts_in_one_step_decides():
    ahead, behind = Footprint(24.7, 0, 0, 2, 1), Footprint(15.6, 0, 0, 2, 1)
    assert hit(0.5, (ahead, 0, 0), (behind, 1.2, 0)) == (pytest.approx(7), False)
    assert hit(0.5, (ahead, 0, 0), (behind, 0.61, 0)) == (pytest.approx(5), True)


def test_a_towns_scenery_is_a_standing_object():
    assert hit(0.5, (Footprint(50, 0, 0, 2, 1), 1, 0)) == hit(0.5) == (pytest.approx(5), True)


def test_a_creeping_ego_counts_as_standing():
    oncoming = Footprint(24.4, 0, 0, 2, 1), -0.5, 0
    assert (hit(0.004, oncoming).at_fault, hit(0.006, oncoming).at_fault) == (False, True)
