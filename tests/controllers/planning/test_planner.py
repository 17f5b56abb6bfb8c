"""Closed-loop scenes that a solver left to itself gets stuck in."""

import math

import numpy as np
import pytest
from generated_scenes import blocked_scene, open_scene

from dro_edl_controllers import Status, Task
from dro_edl_controllers.mpc.controller import Mpc
from dro_edl_controllers.mpc.options import MpcOptions
from dro_edl_controllers.planning.settings import PlannerSettings
from dro_edl_controllers.safety.rules import DrEdlCvar

R_EGO = math.hypot(2.3, 0.95)
RADIUS = R_EGO + math.sqrt(2) * math.hypot(2.2, 0.9)  # the paper's, round a car known for sure


def cars(*places, length=4.4, width=1.8):
    return "".join(
        f"[[obstacles]]\nalong = {along}\nacross = {across}\nlength = {length}\nwidth = {width}\n"
        for along, across in places
    )


def road(route=((0, 0), (70, 0)), left=25, right=25, speed=5, limit=None):
    return (
        (f"time_limit = {limit}\n" if limit else "")
        + f"[road]\nroute = {np.array(route).tolist()}\nleft = {left}\nright = {right}\n"
        + f"[ego]\nspeed = {speed}\n"
    )


def arc(radius, degrees, heading=0.0, origin=0j):
    angles = np.radians(np.linspace(0, degrees, 80))
    bend = math.copysign(radius, degrees) * (np.sin(angles) + 1j * (1 - np.cos(angles)))
    places = origin + np.exp(1j * heading) * bend
    return np.column_stack([places.real, places.imag])


def assert_clean_pass(run, radius=RADIUS):
    assert run.outcome == "success"
    assert run.statuses == {Status.SOLVED}
    assert min(run.distances(each).min() for each in range(len(run.obstacles))) >= radius


def test_an_obstacle_dead_ahead_is_passed_closely_without_slowing(world, controller, drive):
    run = drive(world(road() + cars((30, 0))), controller())
    assert_clean_pass(run)
    assert run.distances().min() < RADIUS + 0.35
    assert run.ego[:, 3].min() > 4.5
    assert abs(run.ego[-1, 1]) < 0.1


@pytest.mark.parametrize("across", [-1.0, 1.0])
def test_the_nearer_side_is_taken(world, controller, drive, across):
    run = drive(world(road() + cars((30, across))), controller())
    assert run.ego[run.distances().argmin(), 1] * across < 0


def test_overlapping_keepouts_are_passed_as_one(world, controller, drive):
    assert_clean_pass(drive(world(road() + cars((30, 4), (31, -4.5))), controller()))


def test_the_far_side_is_taken_when_the_kerb_shuts_the_near_one(world, controller, drive):
    run = drive(world(road(right=4) + cars((30, 2))), controller())
    assert_clean_pass(run)
    assert run.ego[:, 1].max() > 2 + RADIUS


def test_a_slalom_between_kerbs(world, controller, drive):
    gates = cars((22, -3.5), (40, 3.5), (58, -3.5), (76, 3.5))
    assert_clean_pass(drive(world(road([(0, 0), (95, 0)], 6, 6) + gates), controller()))


def test_a_keepout_far_larger_than_the_horizon(world, controller, drive):
    scene = road([(0, 0), (130, 0)], 60, 60) + cars((60, 0), length=30, width=30)
    assert_clean_pass(drive(world(scene), controller()), R_EGO + 30)


def test_a_keepout_that_begins_just_ahead(world, controller, drive, belief):
    run = drive(world(road(), [belief(x=28, std=(3, 1))]), controller())
    assert run.outcome == "success"
    assert run.statuses == {Status.SOLVED}
    assert np.ptp(run.diagnostics[0].keepouts[0][:, 0]) / 2 > 16


@pytest.mark.parametrize(
    "route",
    [
        arc(30, 150),
        arc(25, -170),
        arc(60, 70, heading=math.radians(150)),
        arc(60, -70, heading=math.radians(-150)),
        [(0, 0), (-70, 0)],
        arc(60, 70, heading=2.0, origin=90_000 - 70_000j),
        [(0, 0), (35, 0), (35, 45)],
        [(0, 0), (35, 0), (5, -30)],
        [(0, 0), (30, 0), *(arc(12, 180)[1:] + np.array([30, 0])), (0, 24)],
    ],
    ids=["left", "right", "+pi", "-pi", "west", "far", "corner", "sharp corner", "u-turn"],
)
@pytest.mark.parametrize("along", [28, 48])
def test_routes_that_bend_or_lie_anywhere(world, controller, drive, route, along):
    assert_clean_pass(drive(world(road(route, 12, 12) + cars((along, 0))), controller()))


@pytest.mark.parametrize("speed", [1, 15, 25])
def test_slow_and_fast_cruising(world, controller, drive, speed):
    scene = road([(0, 0), (20 + 10 * speed, 0)], 5.25, 1.75, speed) + cars((12 + 4 * speed, 0))
    run = drive(world(scene), controller(keepout="footprint"))
    assert (run.outcome, run.statuses) == ("success", {Status.SOLVED})


def test_the_side_holds_while_the_estimate_jitters_across_the_route(world, controller, drive, rng):
    def jitter(step, obs):
        obs["obstacles"][0, 1] = rng.uniform(-0.15, 0.15)

    run = drive(world(road() + cars((45, 0))), controller(), tamper=jitter)
    swerves = [each.plan[:, 1] for each in run.diagnostics if abs(each.plan[:, 1]).max() > 0.5]
    assert len({np.sign(y[abs(y).argmax()]) for y in swerves}) == 1
    assert run.outcome == "success"


@pytest.mark.parametrize("speed", [2, 5, 12])
@pytest.mark.parametrize("wall", [[(45, 0)], [(44, -4), (46, 4)]])
def test_without_a_way_the_car_stops_outside_and_stays(world, controller, drive, wall, speed):
    run = drive(world(road(left=6, right=6, speed=speed, limit=30) + cars(*wall)), controller())
    nearest = min(run.distances(each).min() for each in range(len(wall)))
    assert (run.outcome, run.statuses) == ("timeout", {Status.SOLVED})
    assert RADIUS < nearest < RADIUS + 4
    assert np.all(run.ego[-60:] == run.ego[-1])


def test_the_car_drives_on_when_the_way_clears(world, controller, drive):
    def clear(step, obs):
        obs["obstacle_mask"][:] = step < 100

    run = drive(world(road(left=3, right=3) + cars((30, 4))), controller(), tamper=clear)
    assert run.ego[95, 3] == 0
    assert run.outcome == "success"


@pytest.mark.parametrize("bearing", [0, 30, 60, 85, 120])
@pytest.mark.parametrize("std", [8, 1e5])
def test_inside_a_keepout_it_goes_no_deeper_than_braking_would(
    world, controller, drive, belief, bearing, std
):
    centre = 15 * np.exp(1j * np.radians(bearing))
    env = world(road(limit=12), [belief(centre.real, centre.imag, std=(std, std))])
    run = drive(env, controller())

    class Brake:
        diagnostics = None
        reset = staticmethod(lambda: None)
        act = staticmethod(lambda obs: np.array([-1, 0], np.float32))

    nearest, by_braking = (
        abs(each.ego[:, 0] + 1j * each.ego[:, 1] - centre).min()
        for each in (run, drive(env, Brake()))
    )
    assert nearest >= by_braking - 0.05
    assert run.diagnostics[0].status != Status.SOLVED
    assert run.diagnostics[0].violation > 10
    if bearing > 90:
        assert run.ego[-1, 0] > 30


@pytest.mark.parametrize("speed", [3, 5, 8])
def test_a_gap_out_of_reach_ends_in_a_stop_outside(world, controller, drive, speed):
    ahead = RADIUS + speed**2 / 6 + 0.3 * speed + 0.5
    run = drive(world(road(right=3, speed=speed, limit=10) + cars((ahead, 2.5))), controller())
    assert run.outcome in ("success", "timeout")
    assert run.distances().min() >= RADIUS - 0.02


@pytest.mark.parametrize("seed", range(12))
def test_generated_scenes_with_a_way_through(world, controller, drive, tmp_path, seed):
    file, keepout = open_scene(seed, tmp_path)
    assert drive(world(file.read_text()), controller(keepout=keepout)).outcome == "success"


@pytest.mark.parametrize("seed", range(4))
def test_generated_scenes_without_one(world, controller, drive, tmp_path, seed):
    file, keepout = blocked_scene(seed, tmp_path)
    run = drive(world(file.read_text()), controller(keepout=keepout))
    assert (run.outcome, run.statuses) == ("timeout", {Status.SOLVED})
    assert not run.ego[-20:, 3].any()


def test_a_changed_setting_reaches_the_planner(world, drive):
    planner = PlannerSettings(path_clearance=1.0)
    run = drive(world(road() + cars((30, 0))), Mpc(Task(), DrEdlCvar(), MpcOptions(), planner))
    assert_clean_pass(run)
    assert run.distances().min() == pytest.approx(RADIUS + 1.0, abs=0.15)
