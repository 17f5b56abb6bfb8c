"""The faults, on frames of a street."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dro_edl_controllers import Task
from dro_edl_gym.backends.embedded.sensors import EmbeddedSensors
from dro_edl_gym.sensors.degradation import Degradation
from dro_edl_gym.sensors.rig import hdl_64_elevations
from dro_edl_gym.world.conditions import Conditions
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Actor, EgoState, Footprint, Scene

VAN = Actor(kind="van", footprint=Footprint(10.0, 2.0, 0.4, 2.5, 1.0), height=2.2)
ROUTE = Route([(0, 0), (80, 0)], 5.25, 1.75)
SCENE = Scene(route=ROUTE, start=(0.0, 0.0, 0.0), speed=5.0, time_limit=20.0, actors=(VAN,))
STANDING = EgoState(0.0, 0.0, 0.0, 0.0, 0.0, False)
ELEVATIONS = hdl_64_elevations(64)


@pytest.fixture(scope="module")
def clear():
    return EmbeddedSensors(SCENE).sense(SCENE.start, SCENE.actors, 0)


def degradation(seed=0, ego=STANDING, dt=0.1, **conditions):
    scene = replace(SCENE, appearance_seed=seed, conditions=Conditions(**conditions))
    return Degradation(scene, Task(dt=dt), ego, ELEVATIONS, None)


def two_frames(frame, **conditions):
    """One clear frame, degraded at two steps in a row."""
    degrade = degradation(**conditions)
    first = degrade(frame, [VAN])
    degrade.advance(STANDING)
    return first, degrade(frame, [VAN])


def beams(points):
    elevation = np.arctan2(points[:, 2], np.hypot(points[:, 0], points[:, 1]))
    return abs(elevation[:, None] - ELEVATIONS).argmin(axis=1)


def on_van(points):
    own = (points[:, 0] - 10 + 1j * (points[:, 1] - 2)) * np.exp(-0.4j)
    return (abs(own.real) < 2.6) & (abs(own.imag) < 1.1) & (points[:, 2] > -1.68)


def test_without_conditions_a_frame_only_gets_its_time(clear):
    first, second = two_frames(clear)
    assert (first.time, second.time) == (0.0, 0.1)
    assert np.array_equal(second.image, clear.image)
    assert np.array_equal(second.points, clear.points)


@pytest.mark.parametrize("share", [0.1, 0.5, 1.0])
def test_dirt_covers_its_share_of_the_image_and_stays(clear, share):
    grey = replace(clear, image=np.full_like(clear.image, 200))
    first, second = two_frames(grey, lens_dirt=share)
    halfway = (200 + 0.18 * 200) / 2  # between the grey and the mud, in blue
    assert np.mean(first.image[..., 2] < halfway) == pytest.approx(share, abs=0.005)
    assert np.array_equal(first.image, second.image)
    assert np.array_equal(first.points, clear.points)


@pytest.mark.parametrize(("share", "left"), [(0.5, 32), (0.88, 8), (1.0, 0)])
def test_whole_beams_are_lost_for_the_episode(clear, share, left):
    first, second = two_frames(clear, beams_lost=share)
    alive = np.unique(beams(first.points))
    assert len(alive) == left
    assert np.array_equal(first.points, clear.points[np.isin(beams(clear.points), alive)])
    assert np.array_equal(first.points, second.points)


@pytest.mark.parametrize("share", [0.5, 0.9, 1.0])
def test_only_returns_from_obstacles_are_lost_and_anew_in_each_frame(clear, share):
    first, second = (each.points for each in two_frames(clear, returns_lost=share))
    assert on_van(clear.points).sum() > 2000
    assert on_van(first).sum() / on_van(clear.points).sum() == pytest.approx(1 - share, abs=0.025)
    assert np.array_equal(first[~on_van(first)], clear.points[~on_van(clear.points)])
    assert np.array_equal(first, second) == (share == 1)


def test_the_scan_turns_by_the_angle_about_any_axis_and_the_calibration_does_not(clear):
    some = replace(clear, points=clear.points[::100])
    turns = []
    for seed in range(200):
        first, second = two_frames(some, seed=seed, misalignment_deg=2.0)
        assert np.array_equal(first.points, second.points)
        assert first.calibration is clear.calibration
        turn, residual = Rotation.align_vectors(first.points[:, :3], some.points[:, :3])
        assert residual < 0.1
        turns.append(turn.as_rotvec(degrees=True))
    assert np.linalg.norm(turns, axis=1) == pytest.approx(2.0, abs=1e-3)
    assert np.mean(turns, axis=0) == pytest.approx(0, abs=0.25)
    assert np.std(turns, axis=0) == pytest.approx(2 / math.sqrt(3), rel=0.15)


@pytest.mark.parametrize(("share", "dt"), [(0.2, 0.1), (0.6, 0.1), (0.6, 0.2)])
def test_frames_are_lost_in_runs_of_a_two_state_chain(share, dt):
    degrade, lost = degradation(frames_lost=share, dt=dt), []
    assert not degrade.lost
    for _ in range(20_000):
        degrade.advance(STANDING)
        lost.append(degrade.lost)
    runs = np.sum(np.diff(np.array(lost, int)) == 1)
    ends = (1 - share) * (1 - math.exp(-dt / 0.5))  # the chance that a run ends at a step
    assert np.mean(lost) == pytest.approx(share, abs=0.03)
    assert sum(lost) / runs == pytest.approx(1 / ends, rel=0.1)


def test_the_share_of_lost_frames_holds_from_the_second_frame_on():
    episodes = [degradation(seed, frames_lost=0.4) for seed in range(1000)]
    for each in episodes:
        each.advance(STANDING)
    assert np.mean([each.lost for each in episodes]) == pytest.approx(0.4, abs=0.05)


def test_the_pose_drifts_smoothly_with_the_given_root_mean_square():
    drifts = np.empty((600, 26), complex)
    for seed, row in enumerate(drifts):
        degrade = degradation(seed, pose_noise=0.5, dt=0.2)
        for step in range(len(row)):
            row[step] = degrade.drift
            degrade.advance(STANDING)
    assert np.sqrt(np.mean(abs(drifts[:, [0, -1]]) ** 2, axis=0)) == pytest.approx(0.5, rel=0.07)
    assert drifts.real.std() == pytest.approx(drifts.imag.std(), rel=0.1)
    after_5_s = np.mean(drifts[:, 0] * drifts[:, -1].conj()).real / np.mean(abs(drifts) ** 2)
    assert after_5_s == pytest.approx(math.exp(-0.5), abs=0.07)
    assert abs(np.diff(drifts)).max() < 0.1


def test_artefacts_add_returns_from_the_body_from_under_the_road_and_at_the_kerb(clear):
    points = degradation(artefacts=True)(clear, [VAN]).points
    x, y, z, _ = points[np.linalg.norm(points - clear.points, axis=1) > 1e-3].T
    body, under = (abs(x) < 2.3) & (abs(y) < 0.95), z < -1.73 - 0.25
    assert 15 < body.sum() < 80
    assert z[body] == pytest.approx(0.8 - 1.73)
    assert 15 < under.sum() < 100
    tufts = ~body & ~under
    assert tufts.sum() > 50
    assert (z[tufts] < 0.75 - 1.73).all()
    assert (abs(abs(y[tufts] - 1.75) - 3.5 - 0.8) < 1.0).all(), "beside the road's edges"


def test_a_sweep_shifts_each_return_by_the_travel_until_its_column_is_fired(clear):
    still = degradation(artefacts=True)(clear, []).points
    moving = degradation(ego=STANDING._replace(speed=20.0), artefacts=True)(clear, []).points
    beyond = still[:, 0] > 2.5  # the body
    early = 0.1 * np.arctan2(still[:, 1], still[:, 0]) / math.tau  # The left is swept first.
    assert (moving - still)[beyond, 0] == pytest.approx(20 * early[beyond], abs=1e-4)
    crossing = replace(VAN, speed=10.0)
    shift = degradation(artefacts=True)(clear, [crossing]).points - still
    expected = -10 * early[:, None] * (math.cos(0.4), math.sin(0.4))
    assert shift[on_van(still), :2] == pytest.approx(expected[on_van(still)], abs=1e-4)


def test_braking_dips_the_nose_for_both_sensors(clear):
    degrade = degradation(ego=STANDING._replace(speed=8.0), artefacts=True)
    for speed in np.linspace(8, 0, 11)[1:]:
        degrade.advance(STANDING._replace(speed=speed))
    frame, pitch = degrade(clear, []), math.radians(0.3 * 8)
    road = (abs(clear.points[:, 1] + 0.5) < 0.5) & (clear.points[:, 0] < 30)
    x, _, z, _ = frame.points[road].T
    assert np.median((z + 1.73) / x) == pytest.approx(math.tan(pitch), rel=0.02)
    rows = round(clear.calibration.projection[1, 1] * math.tan(pitch))
    assert np.array_equal(frame.image[:-rows], clear.image[rows:])
