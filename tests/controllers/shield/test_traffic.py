"""The shield among traffic: where its backup plans end, and how fast it lets a driver go."""

import numpy as np
import pytest

from dro_edl_controllers.shield import Shielded

ROAD = 'keepout = "footprint"\n[road]\nroute = [[0, 0], [200, 0]]\nleft = 5.25\nright = 1.75\n'
CAR = "[[obstacles]]\nlength = 4.4\nwidth = 1.8\n"


class Towards:
    """Keeps to a lateral offset at a speed, whatever comes."""

    def __init__(self, offset=0.0, speed=5.0):
        self.offset, self.speed = offset, speed

    def act(self, obs):
        _, y, heading, speed = obs["ego"]
        return np.clip([self.speed - speed, 0.25 * (self.offset - y) - 1.5 * heading], -1, 1)


@pytest.mark.parametrize("start", [70, 100])
def test_it_does_not_let_the_car_into_the_lane_of_an_oncoming_one(world, drive, start):
    oncoming = f"{CAR}along = {start}\nacross = 3.5\nheading_deg = 180\nspeed = 6\n"
    env = world(f"{ROAD}{CAR}along = 25\n{oncoming}", perceive="continuous")
    run = drive(env, Shielded(Towards(3.5), env.unwrapped.task), steps=200)
    assert run.outcome is None
    assert any(each.intervened for each in run.diagnostics)


def test_it_does_not_stop_the_car_where_traffic_will_cross(world, drive):
    wall = f"{CAR}along = 36\nacross = 1.75\nheading_deg = 90\n".replace("4.4", "9")
    crossing = f"{CAR}along = 31\nacross = -60\nheading_deg = 90\nspeed = 5\n"
    env = world(ROAD + wall + crossing, perceive="continuous")
    assert drive(env, Shielded(Towards(), env.unwrapped.task), steps=150).outcome is None


def test_it_holds_the_speed_to_what_the_sensors_vouch_for(world, drive):
    def fog(_, obs):
        obs["visible_range"], obs["visible_age"] = np.full(360, 15.0), np.zeros(1)

    env = world(f"{ROAD}[ego]\nspeed = 15\nmax_acceleration = 8")
    limited, free = (
        drive(env, Shielded(Towards(speed=15), env.unwrapped.task, occlusion=on), 0, 40, fog)
        for on in (True, False)
    )
    speed = limited.ego[-1, 3]
    assert 10 < 0.4 * speed + speed**2 / 16 + 2.3 < 15
    assert free.ego[-1, 3] > 14


def test_a_margin_that_has_grown_over_the_car_does_not_open_the_way_into_the_obstacle(
    world, drive, belief
):
    env = world(f"{ROAD}[ego]\nstart_speed = 0\n{CAR}along = 10", [belief(x=10, std=(3.0, 0.05))])
    run = drive(env, Shielded(Towards(), env.unwrapped.task), steps=80)
    assert run.diagnostics[0].violation > 1
    assert run.outcome is None


def test_it_brakes_in_lane_before_a_margin_that_no_swerve_could_keep(world, drive, belief):
    ego = "[ego]\nspeed = 11\nmax_acceleration = 8\n"
    env = world(f"{ROAD}{ego}{CAR}along = 30", [belief(x=30, y=-0.8, std=(4.0, 0.6))])
    run = drive(env, Shielded(Towards(speed=11), env.unwrapped.task), steps=15)
    assert run.diagnostics[0].status.name != "SOLVED"
    assert abs(run.ego[:, 1]).max() + 0.95 < 1.75
    assert run.ego[-1, 3] < 2
