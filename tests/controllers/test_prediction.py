"""The route beyond the preview, and traffic that follows it."""

import cmath
import math

import numpy as np
import pytest

from dro_edl_controllers import Observation, Task
from dro_edl_controllers.prediction import RoadPredictor
from dro_edl_controllers.safety.moving import MovingKeepout
from dro_edl_controllers.safety.rules import DrEdlCvar
from dro_edl_gym.evaluation import run_episode

RADIUS, TIMES = 50.0, np.arange(41) * 0.1


def on_circle(along, across=0.0):
    """The route turns left about (0, RADIUS)."""
    return 1j * RADIUS - 1j * (RADIUS - across) * np.exp(1j * along / RADIUS)


def bend(length=150):
    route = [[round(z.real, 4), round(z.imag, 4)] for z in on_circle(np.arange(length)).tolist()]
    return f"[road]\nroute = {route}\nleft = 5.25\nright = 1.75\n"


@pytest.fixture
def obs(world):
    return world(bend()).reset(seed=0)[0]


def test_a_place_far_beyond_the_preview_is_found_on_the_bend(obs):
    station, offset, direction = RoadPredictor(Observation(obs)).locate(on_circle(90, 3.5))
    assert (station, offset) == pytest.approx((90, 3.5), abs=0.15)
    assert cmath.phase(direction) == pytest.approx(90 / RADIUS, abs=0.01)


@pytest.mark.parametrize(("across", "speed"), [(3.5, -9.0), (0.0, 4.0), (-6.0, 8.0)])
def test_a_vehicle_in_its_lane_goes_round_the_circle_at_its_own_speed(obs, across, speed):
    start, velocity = on_circle(60, across), speed * cmath.rect(1, 60 / RADIUS)
    shifts, turns = RoadPredictor(Observation(obs)).predict(start, velocity, TIMES)
    angles = speed * TIMES / (RADIUS - across)
    assert start + shifts == pytest.approx(on_circle(60 + RADIUS * angles, across), abs=0.15)
    assert np.angle(turns) == pytest.approx(angles, abs=0.015)


@pytest.mark.parametrize(("across", "own"), [(0, 3j), (0, 3 + 3j), (0, 0.5), (15, 8)])
def test_one_who_crosses_dawdles_or_is_far_off_the_road_goes_straight(obs, across, own):
    velocity = own * cmath.rect(1, 60 / RADIUS)
    shifts, turns = RoadPredictor(Observation(obs)).predict(on_circle(60, across), velocity, TIMES)
    assert (shifts == velocity * TIMES).all()
    assert (turns == 1).all()


def test_on_a_straight_road_the_forecast_is_a_constant_velocity(world):
    obs, _ = world("road.route = [[5, 5], [65, 85]]").reset(seed=0)
    velocity = (7 + 1j) * (0.6 + 0.8j)
    shifts, turns = RoadPredictor(Observation(obs)).predict(20 + 28j, velocity, TIMES)
    assert shifts == pytest.approx(velocity * TIMES, abs=1e-3)
    assert turns == pytest.approx(1, abs=1e-4)


def test_the_keepout_turns_with_its_vehicle(obs, belief):
    def at(along):
        place, heading = on_circle(along), along / RADIUS
        return belief(place.real, place.imag, heading=heading, axis_angle=heading, speed=8.0)

    def keepout(estimate):
        return DrEdlCvar().keepout(estimate, "footprint", Task())

    moving = MovingKeepout(
        keepout(at(30)), keepout(at(30).after(4)), 4, 0.1, RoadPredictor(Observation(obs))
    )
    ring = on_circle(62) + 6 * np.exp(1j * np.arange(0, math.tau, 0.3))
    clearances, normals = moving.clearance(np.tile(ring, (41, 1)), np.zeros((41, 3)))
    [exact], [exact_normals] = keepout(at(62)).clearance(ring[None], np.zeros((1, 3)))
    assert clearances[-1] == pytest.approx(exact, abs=0.1)
    assert normals[-1] == pytest.approx(exact_normals, abs=0.05)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda road: road + 30,
        lambda road: road[::-1],
        lambda road: road * np.nan,
        lambda road: road[:, :1],
        lambda _: [],
    ],
)
def test_a_road_that_does_not_fit_the_reference_is_passed_over(obs, spoil):
    without = RoadPredictor(Observation({key: obs[key] for key in obs.keys() - {"road"}}))
    assert np.array_equal(
        RoadPredictor(Observation(obs | {"road": spoil(obs["road"])})).line, without.line
    )
    assert len(RoadPredictor(Observation(obs)).line) > len(without.line)


ONCOMING = "[[obstacles]]\nalong = 75\nacross = 3.5\nheading_deg = 180\nspeed = 8\n"


def test_oncoming_traffic_on_a_bend_is_no_reason_to_brake_or_swerve(world, drive, controller):
    env = world(f"{bend(60)}{ONCOMING}follow_route = true", perceive="continuous")
    run = drive(env, controller(keepout="footprint"))
    assert run.outcome == "success"
    assert run.ego[:, 3].min() > 4.8
    assert np.hypot(run.ego[:, 0], run.ego[:, 1] - RADIUS) == pytest.approx(RADIUS, abs=0.25)


@pytest.mark.parametrize("along", [24, 30])
def test_on_a_bend_it_waits_for_oncoming_traffic_and_then_passes(world, controller, along):
    scene = f"{bend(60)}{ONCOMING}follow_route = true\n[[obstacles]]\nalong = {along}"
    env = world(scene, perceive="continuous")
    episode = run_episode(env, controller(keepout="footprint"))
    assert (episode.outcome, episode.fallback_steps) == ("success", 0)
