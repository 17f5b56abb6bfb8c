"""What the environment relies on, whichever simulator is behind it.

CARLA is played by the stand-in, unless `--carla HOST:PORT` names a real server.
"""

import math
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np
import pytest

from dro_edl_controllers import Task
from dro_edl_gym.backends import BACKENDS, make_backend
from dro_edl_gym.backends.carla.blueprints import MODELS
from dro_edl_gym.backends.embedded import EmbeddedBackend
from dro_edl_gym.sensors import rig
from dro_edl_gym.world.kinds import KINDS
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Actor, Camera, Footprint, Lidar, Scene, Site
from dro_edl_gym.world.trajectory import ActorTrajectory

TASK = Task()
# Away from the origin and askew, so that a mixed-up frame shows. A town gives a road of its own,
# with room on the left.
POINTS = ((100, -50), (52, 14))


class Rig:
    """A backend, and scenes on its road."""

    def __init__(self, backend, standin):
        self.backend, self._standin = backend, standin
        self.exact = isinstance(backend, EmbeddedBackend)
        self.route = backend.route(Site(POINTS, across=(0, 6))) or Route(POINTS, 25, 25)

    def actor(self, along, across=0.0, kind="car", speed=0.0):
        length, width, height = np.mean(KINDS[kind], axis=1).tolist()
        footprint = Footprint(*self.route.place(along, across), length / 2, width / 2)
        return Actor(kind=kind, footprint=footprint, height=height, speed=speed)

    def reset(self, *actors, **fields):
        usual = Scene(
            route=self.route,
            start=self.route.place(0.0),
            speed=5.0,
            time_limit=30.0,
            actors=actors,
            camera=Camera(width=320, height=96),
            lidar=Lidar(columns=256),
        )
        self.scene = replace(usual, **fields)
        self.render(False)
        return self.backend.reset(self.scene)

    def drive(self, steps, acceleration=0.0, steering=0.0):
        return [self.backend.step(acceleration, steering) for _ in range(steps)]

    def next_frame(self):
        """The frame after one more step."""
        self.render(True)
        self.drive(1)
        self.render(False)
        return self.backend.sense()

    def render(self, wanted):
        if self._standin:  # It would spend most of the time on frames that nobody reads.
            self._standin.behave(render=wanted)

    def on_route(self, pose):
        return self.route.locate(pose.x, pose.y, near=math.dist(pose[:2], self.route.points[0]))


@pytest.fixture(scope="module", params=BACKENDS)
def world(request):
    with ExitStack() as stack:
        standin, server = None, {}
        if request.param == "carla" and (address := request.config.getoption("--carla")):
            host, _, port = address.rpartition(":")
            server = {"host": host, "port": int(port), "timeout": 60}
        elif request.param == "carla":
            standin = stack.enter_context(request.getfixturevalue("start_standin")())
            server = {**standin.address, "timeout": 60}
        backend = stack.enter_context(closing(make_backend(request.param, TASK, **server)))
        yield Rig(backend, standin)


def off_the_ground(frame):
    """The returns from anything on the road ahead."""
    x, y, z, _ = frame.points.T
    return frame.points[(z > -1.5) & (z < 2.5) & (y > -1) & (y < 7) & (x < 25), :3]


def test_reset_puts_everything_where_the_scene_says(world):
    given = (world.actor(20), world.actor(10, 4, "pedestrian"))
    state = world.reset(*given)
    assert state == pytest.approx((*world.scene.start, 5.0, 0.0, False), abs=0.02)
    for actor, wanted in zip(world.backend.actors(), given, strict=True):
        assert (actor.kind, actor.footprint[:3]) == (wanted.kind, wanted.footprint[:3])
        # A simulator with fixed models gives its nearest.
        sizes = [(*each.footprint[3:], each.height) for each in (actor, wanted)]
        assert sizes[0] == pytest.approx(sizes[1], abs=0 if world.exact else 0.2)


def test_coasting_goes_straight_at_the_starting_speed(world):
    world.reset()
    x, y, heading = world.scene.start
    ahead = (x + 10 * math.cos(heading), y + 10 * math.sin(heading))
    assert world.drive(20)[-1][:2] == pytest.approx(ahead, abs=0.2)


def test_positive_steering_turns_left_within_the_rate_limit(world):
    world.reset()
    states = world.drive(15, steering=TASK.max_steering)
    assert world.on_route(states[-1])[1] > 1
    turns = np.diff([0.0, *(state.steering for state in states)])
    assert 0 < turns.min() <= turns.max() <= TASK.max_steering_rate * TASK.dt + 1e-9


def test_a_circle_has_the_radius_of_the_steering_angle_and_the_heading_wraps_round(world):
    world.reset(speed=3.0)
    states = world.drive(140, steering=0.58)
    headings = [state.heading for state in states]
    assert -math.pi <= min(headings) < -3 < 3 < max(headings) <= math.pi
    radius = math.hypot(TASK.wheelbase / math.tan(0.58), TASK.wheelbase / 2)
    assert np.ptp([state[:2] for state in states[30:]], axis=0) == pytest.approx(2 * radius, 0.05)


def test_it_accelerates_as_asked_and_brakes_without_reversing(world):
    world.reset()
    assert world.drive(20, acceleration=2.0)[-1].speed == pytest.approx(9.0, abs=0.6)
    states = world.drive(50, acceleration=-3.0)
    assert states[9].speed - states[19].speed == pytest.approx(3.0, abs=0.4)
    assert states[-1].speed == pytest.approx(0.0, abs=0.01)
    assert np.diff([world.on_route(state)[0] for state in states]).min() > -0.01
    assert world.drive(20, acceleration=1.0)[-1].speed == pytest.approx(1.6, abs=0.3)


def test_actors_keep_their_order_speed_and_heading(world):
    world.reset(world.actor(30, 5, "cyclist", speed=4.0), world.actor(20, 3))
    world.drive(10)
    places = [world.on_route(each.footprint) for each in world.backend.actors()]
    assert np.allclose(places, [(34, 5), (20, 3)], atol=0.1)


@pytest.mark.parametrize(
    ("kind", "times", "along", "across", "route_speed", "then"),
    [
        ("car", (0,), (18,), (3.5,), -3.0, (15, 3.5, math.pi)),
        ("pedestrian", (0, 0.2, 1.8), (14, 14, 14), (6, 6, 2), 0.0, (14, 4, -math.pi / 2)),
        ("van", (0, 2), (12, 20), (5, 3), 4.0, (16, 4, -math.atan(0.25))),
    ],
    ids=["following the route", "walking", "changing lanes"],
)
def test_an_actor_is_where_its_trajectory_says_and_is_seen_there(
    world, kind, times, along, across, route_speed, then
):
    way = ActorTrajectory(world.route, times, along, across, route_speed)
    world.reset(replace(world.actor(along[0], across[0], kind), trajectory=way).at(0.0))
    world.drive(9)
    points = off_the_ground(world.next_frame())
    [actor], (ahead, left, turn) = world.backend.actors(), then
    assert world.on_route(actor.footprint) == pytest.approx((ahead, left), abs=0.05)
    heading = actor.footprint.heading - world.route.place(ahead)[2]
    assert math.remainder(heading - turn, math.tau) == pytest.approx(0, abs=0.02)
    # The ego has coasted for 5 m.
    local = (points[:, 0] + 1j * points[:, 1] - complex(ahead - 5, left)) * np.exp(-1j * turn)
    inside = np.add(actor.footprint[3:], 0.15) > np.abs([local.real, local.imag]).T
    assert len(points) > 20
    assert inside.all(axis=1).mean() > 0.97


def test_one_that_darts_through_the_ego_between_two_steps_collides(world):
    way = ActorTrajectory(world.route, (0, 0.31, 0.35, 0.39), (2,) * 4, (6, 6, 0, 6), 0.0)
    world.reset(replace(world.actor(2, 6, "pedestrian"), trajectory=way))
    assert [state.collided for state in world.drive(4)] == [False] * 3 + [True]


@pytest.mark.parametrize("kind", ["car", "pedestrian"])
def test_a_collision_is_reported_in_the_step_in_which_the_bumpers_meet(world, kind):
    world.reset(world.actor(20, kind=kind))
    [actor] = world.backend.actors()
    # 10.25 m between the bumpers, at 0.5 m a step
    world.reset(world.actor(10.25 + TASK.half_length + actor.footprint.half_length, kind=kind))
    assert [state.collided for state in world.drive(21)] == [False] * 20 + [True]
    assert not world.reset().collided
    assert not world.drive(1)[0].collided


def test_a_close_pass_is_no_collision(world):
    world.reset(world.actor(10, 2.05))
    assert not any(state.collided for state in world.drive(40))


def test_a_frame_has_the_shapes_and_the_calibration_of_the_rig(world):
    world.reset(world.actor(15), lidar=Lidar(height=1.0, beams=32, columns=100))
    frame, expected = world.next_frame(), rig.calibration(world.scene.lidar, world.scene.camera)
    assert (frame.image.shape, frame.image.dtype) == ((96, 320, 3), np.uint8)
    assert (frame.points.shape[1], frame.points.dtype) == (4, np.float32)
    assert 1600 < len(frame.points) <= 3200
    assert np.median(frame.points[:, 2]) == pytest.approx(-1.0, abs=0.06)
    assert 0 <= frame.points[:, 3].min() < frame.points[:, 3].max() <= 1
    assert np.allclose(frame.calibration.projection, expected.projection)
    assert np.allclose(frame.calibration.lidar_to_camera, expected.lidar_to_camera)


@pytest.mark.parametrize("fov_deg", [60, 360])
def test_each_scan_covers_the_whole_field_and_nothing_of_the_ego(world, fov_deg):
    world.reset(lidar=Lidar(beams=16, columns=120, fov_deg=fov_deg))
    for _ in range(2):
        x, y, _, _ = world.next_frame().points.T
        bearings = np.degrees(np.arctan2(y, x))
        counts, _ = np.histogram(bearings, 6, (-fov_deg / 2 - 0.1, fov_deg / 2 + 0.1))
        assert counts.sum() == len(x)
        assert counts.min() > 100
        assert not any((abs(x) < TASK.half_length) & (abs(y) < TASK.half_width))


@pytest.mark.parametrize("kind", KINDS)
def test_the_lidar_finds_a_moving_actor_within_its_box(world, kind):
    if not (world.exact or kind in MODELS):
        pytest.skip("CARLA refuses this kind.")
    world.reset(world.actor(15, 3, kind, speed=2.0))
    world.backend.sense()
    world.drive(9)
    points = off_the_ground(world.next_frame())
    [actor] = world.backend.actors()
    assert len(points) > 20
    offsets = abs(points - (12.0, 3.0, actor.height / 2 - 1.73))
    assert (offsets < np.add((*actor.footprint[3:], actor.height / 2), 0.15)).all(
        axis=1
    ).mean() > 0.97


def test_the_lidars_returns_from_an_actor_land_on_its_pixels(world):
    world.reset()
    empty = world.next_frame().image.astype(int)
    world.reset(world.actor(10, 3))
    frame = world.next_frame()
    changed = abs(frame.image - empty).max(axis=2) > 8
    column, row = frame.calibration.project(off_the_ground(frame))[0].astype(int).T
    assert changed.mean() < 0.25
    assert changed[row, column].mean() > 0.9


def test_an_episode_repeats_after_a_reset_whether_or_not_it_is_sensed(world):
    def episode(sensing):
        world.reset(world.actor(12, 3, speed=1.0))
        states = []
        for step in range(6):
            if sensing:
                world.backend.sense()
            states += world.drive(1, 1.0, 0.3 * math.sin(step))
        return states, list(world.backend.actors()), world.next_frame()

    states, actors, frame = episode(sensing=False)
    sensed_states, sensed_actors, sensed_frame = episode(sensing=True)
    assert actors == sensed_actors
    if world.exact:
        assert states == sensed_states
        assert np.array_equal(frame.image, sensed_frame.image)
        assert np.array_equal(frame.points, sensed_frame.points)
    else:  # CARLA repeats neither its physics nor its rendering to the bit.
        assert np.allclose(states, sensed_states, atol=0.03)
        assert abs(frame.image.astype(int) - sensed_frame.image).mean() < 5
        assert len(frame.points) == pytest.approx(len(sensed_frame.points), rel=0.02)
