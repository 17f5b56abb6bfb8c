"""What the environment relies on, whichever simulator is behind it."""

import math
from dataclasses import replace

import numpy as np
import pytest

from dro_edl_controllers import Task
from dro_edl_gym import rig
from dro_edl_gym.backends import BACKENDS, make_backend
from dro_edl_gym.route import Route
from dro_edl_gym.scene import KINDS, Actor, Camera, Footprint, Lidar, Scene

TASK = Task()
# Away from the origin and askew, so that a mixed-up frame shows.
ROUTE = Route([(100, -50), (40, 30)], 25, 25)


@pytest.fixture(params=BACKENDS)
def backend(request):
    made = make_backend(request.param, TASK)
    yield made
    made.close()


def actor(along, across=0.0, kind="car", speed=0.0):
    length, width, height = np.mean(KINDS[kind], axis=1).tolist()
    footprint = Footprint(*ROUTE.place(along, across), length / 2, width / 2)
    return Actor(kind=kind, footprint=footprint, height=height, speed=speed)


def scene(*actors, **fields):
    usual = Scene(
        route=ROUTE,
        start=ROUTE.place(0.0),
        speed=5.0,
        time_limit=30.0,
        actors=actors,
        camera=Camera(width=320, height=96),
        lidar=Lidar(columns=256),
    )
    return replace(usual, **fields)


def drive(backend, steps, acceleration=0.0, steering=0.0):
    return [backend.step(acceleration, steering) for _ in range(steps)]


def on_route(pose):
    return ROUTE.locate(pose.x, pose.y, near=0.0)


def off_the_ground(frame):
    """The returns from anything on the paved area ahead."""
    x, y, z, _ = frame.points.T
    return frame.points[(z > -1.5) & (abs(y) < 20) & (x < 60), :3]


def test_reset_puts_everything_where_the_scene_says(backend):
    given = scene(actor(20), actor(10, 4, "pedestrian"))
    assert backend.reset(given) == pytest.approx((*given.start, 5.0, 0.0, False), abs=0.01)
    assert list(backend.actors()) == list(given.actors)


def test_coasting_goes_straight_at_the_starting_speed(backend):
    backend.reset(scene())
    assert on_route(drive(backend, 20)[-1]) == pytest.approx((10.0, 0.0), abs=0.2)


def test_positive_steering_turns_left_within_the_rate_limit(backend):
    backend.reset(scene())
    states = drive(backend, 15, steering=TASK.max_steering)
    assert on_route(states[-1])[1] > 1
    turns = np.diff([0.0, *(state.steering for state in states)])
    assert 0 < turns.min() <= turns.max() <= TASK.max_steering_rate * TASK.dt + 1e-9


def test_the_heading_wraps_round(backend):
    backend.reset(scene())
    headings = [state.heading for state in drive(backend, 80, steering=0.5)]
    assert -math.pi <= min(headings) < -3 < 3 < max(headings) <= math.pi


def test_it_accelerates_as_asked_and_brakes_without_reversing(backend):
    backend.reset(scene())
    assert drive(backend, 20, acceleration=2.0)[-1].speed == pytest.approx(9.0, abs=0.5)
    states = drive(backend, 50, acceleration=-3.0)
    assert states[-1].speed == pytest.approx(0.0, abs=0.01)
    assert np.diff([on_route(state)[0] for state in states]).min() > -1e-3


def test_actors_keep_their_order_speed_and_heading(backend):
    backend.reset(scene(actor(30, 5, "cyclist", speed=4.0), actor(20, -5)))
    drive(backend, 10)
    places = [on_route(each.footprint) for each in backend.actors()]
    assert np.allclose(places, [(34, 5), (20, -5)], atol=0.1)


def test_a_collision_is_reported_in_the_step_in_which_the_bumpers_meet(backend):
    backend.reset(scene(actor(14.65)))  # 10.25 m between the bumpers, at 0.5 m a step
    assert [state.collided for state in drive(backend, 21)] == [False] * 20 + [True]


def test_a_close_pass_is_no_collision(backend):
    backend.reset(scene(actor(10, 1.95)))
    assert not any(state.collided for state in drive(backend, 40))


def test_a_frame_has_the_shapes_and_the_calibration_of_the_rig(backend):
    given = scene(actor(15), lidar=Lidar(height=1.0, beams=32, columns=100))
    backend.reset(given)
    frame, expected = backend.sense(), rig.calibration(given.lidar, given.camera)
    assert (frame.image.shape, frame.image.dtype) == ((96, 320, 3), np.uint8)
    assert (frame.points.shape[1], frame.points.dtype) == (4, np.float32)
    assert 1600 < len(frame.points) <= 3200
    assert 0 <= frame.points[:, 3].min() < frame.points[:, 3].max() <= 1
    assert np.allclose(frame.calibration.projection, expected.projection)
    assert np.allclose(frame.calibration.lidar_to_camera, expected.lidar_to_camera)


@pytest.mark.parametrize("kind", KINDS)
def test_the_lidar_finds_a_moving_actor_within_its_box(backend, kind):
    given = actor(15, 3, kind, speed=2.0)
    backend.reset(scene(given))
    backend.sense()
    drive(backend, 10)
    points = off_the_ground(backend.sense())
    assert len(points) > 20
    offsets = abs(points - (12.0, 3.0, given.height / 2 - 1.73))
    assert (offsets < np.add((*given.footprint[3:], given.height / 2), 0.1)).all()


def test_the_lidars_returns_from_an_actor_land_on_its_pixels(backend):
    backend.reset(scene())
    empty = backend.sense().image.astype(int)
    backend.reset(scene(actor(10, -3)))
    frame = backend.sense()
    changed = abs(frame.image - empty).max(axis=2) > 8
    column, row = frame.calibration.project(off_the_ground(frame))[0].astype(int).T
    assert changed.mean() < 0.15
    assert changed[row, column].mean() > 0.95


def test_an_episode_repeats_after_a_reset_whether_or_not_it_is_sensed(backend):
    def episode(sensing):
        backend.reset(scene(actor(12, 3, speed=1.0)))
        states = []
        for step in range(6):
            if sensing:
                backend.sense()
            states.append(backend.step(1.0, 0.3 * math.sin(step)))
        return states, list(backend.actors()), backend.sense()

    *course, frame = episode(sensing=False)
    *sensed_course, sensed_frame = episode(sensing=True)
    assert course == sensed_course
    assert np.array_equal(frame.image, sensed_frame.image)
    assert np.array_equal(frame.points, sensed_frame.points)
