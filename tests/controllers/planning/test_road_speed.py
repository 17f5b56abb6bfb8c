"""At road speed and with real brakes: staying stable, braking in time, and what is hidden."""

import numpy as np
import pytest

from dro_edl_gym import make_controller

BEARINGS = np.radians(np.arange(-179.5, 180))
BRAKES = 8.0


def scene(speed, length=150, left=5.6, right=1.9, rest="", route=None):
    return (
        f'keepout = "footprint"\n[ego]\nspeed = {speed}\nmax_acceleration = {BRAKES}\n'
        f"[road]\nroute = {route or [[0, 0], [length, 0]]}\nleft = {left}\nright = {right}\n{rest}"
    )


def car(along, across=0.0, more=""):
    return f"[[obstacles]]\nalong = {along}\nacross = {across}\nlength = 4.4\nwidth = 1.8\n{more}\n"


def seeing(reach, *boxes):
    """Adds a visible range of `reach`, cut short by boxes of x and y limits."""

    def tamper(_, obs):
        x, y, heading, _ = obs["ego"]
        ranges = np.full(360, float(reach))
        rays = np.array([np.cos(heading + BEARINGS), np.sin(heading + BEARINGS)]).T
        for limits in boxes:
            sides = (np.transpose(limits) - (x, y))[:, None] / rays
            enters, leaves = sides.min(axis=0).max(axis=1), sides.max(axis=0).min(axis=1)
            ranges = np.where((enters > 0) & (enters < leaves), np.minimum(enters, ranges), ranges)
        obs["visible_range"], obs["visible_age"] = ranges, np.zeros(1)

    return tamper


@pytest.mark.parametrize(("speed", "radius"), [(30, None), (40, None), (30, 400), (40, -600)])
def test_it_passes_a_parked_car_and_settles(world, drive, speed, radius):
    route = None
    if radius:
        angles = np.linspace(0, 600 / radius, 200)
        route = np.column_stack([radius * np.sin(angles), radius * (1 - np.cos(angles))]).tolist()
    env = world(scene(speed, 600, rest=car(230), route=route))
    run = drive(env, make_controller("dro-edl-mpc", env))
    assert run.outcome == "success"
    x, y = run.ego[-20:, :2].T
    offsets = np.hypot(x, y - radius) - abs(radius) if radius else y
    assert np.abs(offsets).max() < 0.3


def test_it_follows_so_that_the_lead_may_brake_as_hard_as_it_can(world, drive):
    lead = car(
        12, more="speed = 20\nwaypoints = [{time = 6, speed = 20}, {after = 2.5, speed = 0}]"
    )
    weaker = scene(25, 400, left=1.9, rest=lead).replace(f"= {BRAKES}", "= 4")
    env = world(weaker, perceive="continuous")
    run = drive(env, make_controller("single-estimate", env), steps=160)
    assert run.outcome is None
    assert run.ego[-1, 3] < 1.5
    assert 12 + 20 * 6 - run.ego[60, 0] - 4.5 > 20**2 / (2 * 4) - 20**2 / (2 * BRAKES)


def test_it_keeps_to_the_road_before_a_sudden_wide_belief(world, drive, belief):
    def widen(step, obs):
        if step >= 15:
            wide = belief(x=46.0, std=(1.0, 1.0))
            obs["obstacles"][0], obs["obstacle_mask"][0] = wide.row(), 1

    env = world(scene(14))
    run = drive(env, make_controller("dro-edl-mpc", env), steps=45, tamper=widen)
    assert run.outcome is None
    assert np.abs(run.ego[:, 1]).max() < 1


def test_it_comes_nearer_to_a_belief_that_shuts_the_road_and_passes_once_that_narrows(
    world, drive, belief
):
    def narrowing(_, obs):
        std = 0.05 if obs["ego"][0] > 49 else 1.0
        obs["obstacles"][0] = belief(x=60.0, std=(0.05, std)).row()

    env = world(scene(14, 90, rest=car(60)))
    assert drive(env, make_controller("dro-edl-mpc", env), tamper=narrowing).outcome == "success"


def test_on_the_way_to_a_belief_that_shuts_the_road_it_goes_round_a_nearer_margin(
    world, drive, belief
):
    long = belief(x=50.0, std=(0.05, 0.15), half_length=10.0)
    env = world(scene(10, 90), believed=[long, belief(x=63.0, std=(0.05, 1.5))])
    x, y, _, speed = drive(env, make_controller("dro-edl-mpc", env), steps=110).ego[-1]
    assert speed < 0.5
    assert 45 < x < 63 - 2.2 - 2.3, "it waits beside the long one, whose tail is at 40"
    assert y > 0.9 + 0.95


@pytest.mark.parametrize("reach", [15, 30])
def test_it_can_stop_within_what_the_sensors_vouch_for(world, drive, reach):
    env = world(scene(25, 400))
    runs = (
        drive(env, make_controller("cvar", env, occlusion=on), steps=70, tamper=seeing(reach))
        for on in (True, False)
    )
    speed, unlimited = (run.ego[-1, 3] for run in runs)
    stop = 0.4 * speed + speed**2 / (2 * BRAKES) + 2.3
    assert 0.75 * reach < stop < reach
    assert unlimited == pytest.approx(25, abs=0.2)


@pytest.mark.parametrize("gap", [1.3, 1.8])
def test_past_a_parked_car_it_can_stop_for_someone_who_steps_out(world, drive, gap):
    side = -0.95 - gap
    env = world(scene(17, 110, right=6, rest=car(70, side - 0.9)))
    hiding = seeing(200, ((67.8, 72.2), (side - 1.8, side)))
    run = drive(env, make_controller("cvar", env), tamper=hiding)
    assert run.outcome == "success"
    # Whoever steps out at 1.5 m/s just beyond the car reaches the ego's path after `seconds`.
    room, speed, seconds = 72.2 - 2.3 - run.ego[:, 0], run.ego[:, 3], gap / 1.5
    stops = room > 0.4 * speed + speed**2 / (2 * BRAKES)
    assert (stops | (room < 1.1 * speed * seconds)).all()
    assert speed.min() < 13 < speed[:15].min()
    assert speed[-1] > speed.min() + 3


def test_a_plan_at_speed_never_gives_up_the_last_of_the_edges_margin(world, drive):
    env = world(scene(12, 80, left=3.6, rest=car(40, 0.2)))
    run = drive(env, make_controller("single-estimate", env))
    assert run.outcome == "success"
    y, heading = run.ego[:, 1], run.ego[:, 2]
    assert (y + 0.95 + 2.3 * np.abs(np.sin(heading))).max() < 3.6 - 0.08
