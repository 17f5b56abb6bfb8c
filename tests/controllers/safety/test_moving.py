"""Obstacles that move: the bound along the horizon, and waiting, following and passing."""

import cmath
import math

import numpy as np
import pytest
import shapely

from dro_edl_controllers import MPCS, Task
from dro_edl_controllers.safety.moving import MovingKeepout
from dro_edl_controllers.safety.rules import Cvar, DrEdlCvar, MomentEdl, SingleEstimate
from dro_edl_controllers.safety.shapes import SHAPES
from dro_edl_controllers.safety.wasserstein import WDroCvar
from dro_edl_controllers.shield import Shielded
from dro_edl_gym.evaluation import run_episode

TASK, STEPS = Task(), 40
SECONDS = STEPS * TASK.dt
CERTAIN = np.zeros((STEPS + 1, 3))
STREET = "[road]\nroute = [[0, 0], [60, 0]]\nleft = 5.25\nright = 1.75\n"
CROSSING = (
    '[[obstacles]]\nkind = "cyclist"\nalong = 25\nacross = 14\nheading_deg = -90\nspeed = 3\n'
)


class Straight:
    def act(self, obs):
        return [0.0, 0.0]


def moving(rule, estimate, shape):
    now, later = (rule.keepout(estimate.after(time), shape, TASK) for time in (0, SECONDS))
    return MovingKeepout(now, later, SECONDS, TASK.dt)


@pytest.fixture
def mover(belief):
    motion = {"speed": 3.0, "sideways_speed": 0.5, "velocity_std": (0.3, 0.1)}
    return belief(heading=0.4, axis_angle=0.7, **motion)


def test_a_belief_is_carried_along_and_its_standard_deviations_add(mover):
    later = mover.after(2.0)
    travel = 2 * complex(3.0, 0.5) * cmath.rect(1, 0.4)
    assert (later.x, later.y) == pytest.approx((30 + travel.real, travel.imag))
    before, after = (np.sqrt(e.belief.aleatoric + e.belief.epistemic) for e in (mover, later))
    assert after - before == pytest.approx([0.6, 0.2])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("rule", [SingleEstimate(), Cvar(), MomentEdl(), DrEdlCvar()])
def test_each_step_is_as_cautious_as_the_rules_own_keepout_and_hardly_more(mover, rule, shape, rng):
    places = 36 + rng.uniform(-14, 14, (STEPS + 1, 50, 2)) @ np.array([1, 1j])
    clearances, _ = moving(rule, mover, shape).clearance(places, CERTAIN)
    for step in range(0, STEPS + 1, 8):
        exact = rule.keepout(mover.after(step * TASK.dt), shape, TASK)
        [own], _ = exact.clearance(places[step][None], CERTAIN[:1])
        assert (clearances[step] <= own + 0.01).all()
        assert np.median((own - clearances[step])[own > 0]) < 0.3


def test_the_rules_widen_each_by_their_own_measure(mover):
    def widening(rule):
        far = 30 + 100 * cmath.rect(1, 0.7) + mover.velocity * TASK.dt * np.arange(STEPS + 1)
        clearances, _ = moving(rule, mover, "tight").clearance(far[:, None], CERTAIN)
        return (clearances[0, 0] - clearances[-1, 0]) / SECONDS

    data_std = 0.3 * math.sqrt(4 / 5)  # λ is 4
    assert widening(SingleEstimate()) == pytest.approx(0, abs=1e-9)
    assert widening(Cvar()) == pytest.approx(1.7549833 * data_std, rel=0.02)
    assert widening(WDroCvar()) == pytest.approx(3 * data_std, rel=0.02)
    assert widening(Cvar()) < widening(MomentEdl()) < widening(DrEdlCvar())


@pytest.mark.parametrize("correlation", [1.0, 0.0])
def test_the_boundary_at_the_horizon_has_no_positive_cvar(belief, rng, correlation):
    rule, estimate = DrEdlCvar(), belief(speed=2.0, velocity_std=(0.3, 0.1))
    cover_radius = math.hypot(TASK.half_length / 5, TASK.half_width)
    place = estimate.belief.region(math.sqrt(0.9))
    ratio = np.array([0.3, 0.1]) / np.sqrt(estimate.belief.aleatoric + estimate.belief.epistemic)
    first, other = rng.standard_normal((2, 20_000, 2))
    second = correlation * first + math.sqrt(1 - correlation**2) * other
    error = place.mu_max + place.sigma_max * first
    error += SECONDS * ratio * (place.mu_max + place.sigma_max * second)
    x, y = (np.array([30 + 2 * SECONDS, 0]) + error).T
    bodies = shapely.box(x - 2.2, y - 0.9, x + 2.2, y + 0.9)

    def cvar_at_boundary(keepout):
        far = np.full((STEPS + 1, 1), 38 + 50j)
        disc = shapely.Point(38, 50 - keepout.clearance(far, CERTAIN)[0][-1, 0])
        return np.sort(cover_radius - shapely.distance(bodies, disc))[-2000:].mean()

    assert cvar_at_boundary(moving(rule, estimate, "footprint")) < 0.02
    assert cvar_at_boundary(moving(rule, belief(speed=2.0), "footprint")) > 0.3


def test_a_keepout_that_stops_growing_keeps_the_size_that_it_had_then(belief):
    rule, estimate = DrEdlCvar(), belief(velocity_std=(0.3, 0.3))
    ends = [rule.keepout(each, "footprint", TASK) for each in (estimate, estimate.after(SECONDS))]
    far = np.full((STEPS + 1, 1), 30 + 50j)
    always, capped = (
        MovingKeepout(*ends, SECONDS, TASK.dt, None, seconds).clearance(far, CERTAIN)[0][:, 0]
        for seconds in (math.inf, 1.5)
    )
    assert always[-1] < always[15] - 1
    assert capped == pytest.approx(np.maximum(always, always[15]))


@pytest.mark.parametrize("name", MPCS)
def test_every_controller_lets_a_cyclist_cross(world, drive, controller, name):
    run = drive(world(STREET + CROSSING), controller(name, keepout="footprint"), steps=90)
    assert run.outcome is None
    assert run.ego[:, 3].min() < 4
    assert run.ego[-1, 0] > 28
    assert np.abs(run.ego[:, 1]).max() < 0.3


def test_it_keeps_going_where_the_cyclist_comes_too_late(world, drive, controller):
    scene = STREET + CROSSING.replace("14", "26")
    run = drive(world(scene), controller(keepout="footprint"), steps=70)
    assert run.ego[:, 3].min() > 4.8


def test_it_follows_a_slow_car_at_that_cars_speed(world, drive, controller):
    env = world(STREET + "[[obstacles]]\nalong = 15\nspeed = 3")
    run = drive(env, controller(keepout="footprint"), steps=120)
    assert run.ego[-30:, 3] == pytest.approx(3, abs=0.3)
    assert 7 < run.obstacles[0, 0] - run.ego[-1, 0] < 15
    assert np.abs(run.ego[:, 1]).max() < 0.1


def test_it_waits_in_its_lane_for_oncoming_traffic_and_then_passes(world, drive, controller):
    parked = "[[obstacles]]\nalong = 25\n"
    oncoming = "[[obstacles]]\nalong = 55\nacross = 3.5\nheading_deg = 180\nspeed = 5\n"
    run = drive(world(STREET + parked + oncoming), controller(keepout="footprint"))
    assert run.outcome == "success"
    still_ahead = 55 - 0.5 * np.arange(len(run.ego)) > run.ego[:, 0]
    assert run.ego[still_ahead, 1].max() < 1.2
    assert run.ego[:, 3].min() < 1.5


@pytest.mark.parametrize(
    "actor", ["along = 18\nspeed = 0.8", "along = 50\nheading_deg = 180\nspeed = 4"]
)
def test_it_goes_round_one_that_crawls_or_comes_head_on(world, controller, actor):
    episode = run_episode(world(f"{STREET}[[obstacles]]\n{actor}"), controller(keepout="footprint"))
    assert episode.outcome == "success"
    assert episode.steps < 150


def test_the_shield_holds_a_straight_driver_back_from_a_crossing_cyclist(world):
    env = world("time_limit = 8\n" + STREET + CROSSING)
    assert run_episode(env, Straight()).outcome == "collision"
    assert run_episode(env, Shielded(Straight(), TASK, keepout="footprint")).outcome == "timeout"


@pytest.mark.parametrize(("x", "y", "std"), [(8.1, 1.2, 0.1), (7.4, 1.6, 0.3), (8.0, 2.0, 0.4)])
def test_a_growing_keepout_does_not_push_the_shield_off_the_road(world, drive, belief, x, y, std):
    """No stop keeps out of it, and the least deep one lies beyond the kerb."""

    def lose_sight(step, obs):
        seconds = step * TASK.dt
        place = {"x": x, "y": y + 0.2 * seconds, "std": (0.1 + std * seconds,) * 2}
        body = {"heading": math.pi / 2, "half_length": 0.3, "half_width": 0.3}
        walker = belief(**place, **body, speed=0.2, velocity_std=(std, std))
        obs["obstacles"][0], obs["obstacle_motion"][0] = walker.row(), walker.motion()
        obs["obstacle_mask"][0] = 1

    shield = Shielded(Straight(), TASK, keepout="footprint")
    run = drive(world(STREET), shield, steps=30, tamper=lose_sight)
    assert max(each.violation for each in run.diagnostics) > 0.3
    assert run.outcome is None


@pytest.mark.parametrize("start", [26, 28, 30])
def test_a_late_scare_stops_the_car_in_its_lane(world, drive, controller, belief, start):
    """No plan keeps out of this keep-out, and the least deep one swerves for the kerb."""

    def step_out(step, obs):
        if step >= start:
            place = {"x": 23.1, "y": -1.55 + 0.125 * (step - start), "std": (0.1, 0.2)}
            body = {"heading": 1.3, "axis_angle": 1.3, "half_length": 0.2, "half_width": 0.45}
            walker = belief(**place, **body, speed=1.25, velocity_std=(0.2, 0.17), alpha=1.6)
            obs["obstacles"][0], obs["obstacle_motion"][0] = walker.row(), walker.motion()
            obs["obstacle_mask"][0] = 1

    run = drive(world(STREET), controller(keepout="footprint"), steps=55, tamper=step_out)
    assert run.outcome is None
    assert run.ego[:, 0].max() + TASK.half_length < 22.6
