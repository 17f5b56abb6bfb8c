"""The tracker in a world of plain boxes, with estimates that are wrong alike in each frame."""

import cmath
import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from dro_edl_perception import Calibration, Detection, Estimate, InputError
from dro_edl_perception.box import Box
from dro_edl_perception.tracking import Road, Tracker
from dro_edl_perception.tracking.head import BUNDLED, EvidentialHead

HEIGHT, PERIOD = 1.73, 0.2
_ELEVATION, _AZIMUTH = np.radians(np.mgrid[-24:2.1:0.5, -45:45.1:0.25]).reshape(2, -1)
RAYS = np.column_stack([np.cos(_AZIMUTH), np.sin(_AZIMUTH), np.tan(_ELEVATION)])
_STATIONS = np.arange(-20.0, 200.0, 2.0)
ROAD = Road(np.outer(_STATIONS, [1, 0, 0]), np.tile([5.25, 1.75], (len(_STATIONS), 1)))
CALIBRATION = Calibration(
    np.array([[100.0, 0, 100, 0], [0, 100, 50, 0], [0, 0, 1, 0]]),
    np.array([[0.0, -1, 0, 0], [0, 0, -1, 0], [1, 0, 0, 0], [0, 0, 0, 1]]),
)


def box(x, y, length=4.4, width=1.8, height=1.5, heading=0.0):
    return Box(x, y, height / 2, length / 2, width / 2, height / 2, heading)


def scan(boxes, x=0.0, y=0.0, slope=0.0):
    """From a LiDAR that faces along x. The ground rises by `slope` from 10 m ahead."""
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = np.where(RAYS[:, 2] < 0, -HEIGHT / RAYS[:, 2], np.inf)
        uphill = (HEIGHT + 10 * slope) / (slope * RAYS[:, 0] - RAYS[:, 2])
        reach = np.where(reach * RAYS[:, 0] > 10, np.where(uphill > 0, uphill, np.inf), reach)
        for each in boxes:
            eye = each.local(np.array([[x, y, HEIGHT]]))
            rays = each.local(RAYS + np.array([x, y, HEIGHT])) - eye
            sides = np.array([-each.half_size - eye, each.half_size - eye]) / rays
            enters, leaves = sides.min(axis=0).max(axis=1), sides.max(axis=0).min(axis=1)
            reach = np.where((enters > 0) & (enters < leaves), np.minimum(enters, reach), reach)
    hit = reach < 100
    reach = reach[hit] + np.random.default_rng(hit.sum()).normal(0, 0.02, hit.sum())
    return SimpleNamespace(points=RAYS[hit] * reach[:, None])


def vague(truth, x=0.0, y=0.0, bias=1.5):
    """As a network that knows only cars: a car's size, and always `bias` too far."""
    sight = complex(truth.x - x, truth.y - y)
    centre = sight * (1 + bias / abs(sight))
    return Estimate(
        x=centre.real,
        y=centre.imag,
        heading=truth.heading,
        half_length=2.1,
        half_width=0.85,
        axis_angle=cmath.phase(sight),
        lam=(1.0, 1.0),
        alpha=(1.5, 1.5),
        beta=(0.3, 0.01),
        shape_std=(1.0, 0.4, 0.3),
    )


def margin(estimate):
    region = estimate.belief.region(math.sqrt(0.9))
    return region.mu_half_width + 1.7549833 * region.sigma_max


def covers(estimate, truth):
    error = complex(truth.x - estimate.x, truth.y - estimate.y) * cmath.rect(
        1, -estimate.axis_angle
    )
    return bool((np.abs([error.real, error.imag]) <= margin(estimate)).all())


class Drive:
    def __init__(self):
        self.tracker, self.time = Tracker(), -PERIOD

    def update(self, boxes, x=0.0, y=0.0, detected=None, slope=0.0, net=True, road=ROAD):
        self.time += PERIOD
        estimates = [vague(each, x, y) for each in (boxes if detected is None else detected)]
        frame = scan(boxes, x, y, slope)
        self.tracker.update(self.time, (x, y, 0.0), frame, estimates, road, net=net)
        return self.tracker.beliefs(self.time)


@pytest.mark.parametrize("size", [(9.0, 2.5, 3.3), (2.1, 0.8, 1.5), (0.5, 2.0, 1.0)])
def test_the_margin_shrinks_on_the_way_past_and_holds_the_truth(size):
    """From straight behind, a two-wheeler may pass for a person. Its near end is always held."""
    truth, drive, margins, covered = box(30, 0, *size, heading=0.03), Drive(), [], []
    for x in range(36):
        y = np.interp(x, (5, 20), (0, 3.5))
        beliefs = drive.update([truth], x, y, detected=[truth] * (x < 27))
        assert list(beliefs) == [0]
        covered.append(covers(beliefs[0], truth))
        back = min(beliefs[0].faces, key=lambda face: math.cos(beliefs[0].heading + face.angle))
        assert beliefs[0].x - back.reach - 3 * back.std < 30 - size[0] / 2
        assert beliefs[0].velocity == 0
        if x in (0, 25):
            assert beliefs[0].stays == (x > 0), "one look cannot tell that it stands"
        margins.append(np.linalg.norm(margin(beliefs[0])))
    assert np.mean(covered) >= 0.9
    assert margins[-1] < margins[0] / 2
    sizes = sorted([beliefs[0].half_length, beliefs[0].half_width])
    assert sizes == pytest.approx(sorted(truth[3:5]), abs=0.2)


@pytest.mark.parametrize(
    ("looks", "gap", "y", "kept"),
    [(1, 2.0, -5, False), (1, 1.0, -5, True), (6, 2.0, -5, True), (1, 2.0, 0, True)],
)
def test_a_long_gap_in_the_frames_ends_only_a_tentative_track_beside_the_road(looks, gap, y, kept):
    truth, drive = box(25, y), Drive()
    for _ in range(looks):
        before = drive.update([truth])
    drive.time += gap - PERIOD
    for _ in range(3):
        after = drive.update([truth])
    assert len(before) == len(after) == 1
    assert (before.keys() == after.keys()) == kept


@pytest.mark.parametrize("x", [30, 110])  # There it is beyond the LiDAR's reach.
def test_the_same_scan_again_and_again_makes_it_no_more_certain(x):
    truth, drive = box(x, 0, 9.0, 2.5, 3.3), Drive()
    beliefs = [drive.update([truth], detected=[truth])[0] for _ in range(30)]
    first = min(beliefs[0].centre_std[0], vague(truth).centre_std[0])
    assert beliefs[-1].centre_std[0] > 0.65 * first
    assert covers(beliefs[-1], truth)


@pytest.mark.parametrize(
    ("start", "velocity", "size"),
    [
        (55 + 3.5j, -6, (4.4, 1.8, 1.5)),
        (15, 3, (4.4, 1.8, 1.5)),
        (25 - 3j, 1.3j, (0.6, 0.6, 1.7)),
        (30 + 14j, -4j, (1.8, 0.6, 1.7)),
    ],
)
def test_the_velocity_is_found_and_the_prediction_holds_the_truth(start, velocity, size):
    def at(time):
        place = start + velocity * time
        return box(place.real, place.imag, *size, heading=cmath.phase(velocity))

    drive = Drive()
    for step in range(15):
        beliefs = drive.update([at(step * PERIOD)], x=step * 0.8)
    [(key, belief)] = beliefs.items()
    assert key == 0
    assert abs(belief.velocity - velocity) < min(0.3, 3 * max(belief.velocity_std))
    assert math.remainder(belief.heading - cmath.phase(velocity), math.tau) == pytest.approx(
        0, abs=0.2
    )
    later = drive.tracker.beliefs(drive.time + 3)[0]
    assert covers(later, at(drive.time + 3))
    assert (margin(later) > margin(belief)).all()


def test_a_pedestrian_is_seen_to_set_out_and_to_stop():
    drive = Drive()
    speeds = [
        abs(drive.update([box(15, y, 0.6, 0.6, 1.7)])[0].velocity)
        for y in np.interp(np.arange(26) * PERIOD, (1.0, 3.0), (-1.0, 2.0))
    ]
    assert speeds[:6] == [0] * 6
    assert speeds[9:15] == pytest.approx([1.5] * 6, abs=0.35)
    assert speeds[-3:] == [0] * 3


def test_one_who_walks_behind_a_van_keeps_their_track_id():
    van, drive = box(15, 1.5, 5.0, 2.0, 2.4), Drive()
    for y in np.arange(-1.5, 7.5, 0.3):
        walker = box(25, y, 0.6, 0.6, 1.7, math.pi / 2)
        beliefs = drive.update([van, walker], detected=[van] + [walker] * (not 0.5 < y < 5.2))
        assert list(beliefs) == [0, 1]
        assert covers(beliefs[1], walker)


def test_the_velocity_does_not_lag_round_a_bend():
    angles = _STATIONS / 60
    road = ROAD._replace(
        line=np.column_stack([np.sin(angles), 1 - np.cos(angles), angles / 60]) * 60
    )
    drive = Drive()
    for step in range(20):
        angle = (50 - 8 * step * PERIOD) / 56.5
        place = 60j - 56.5j * cmath.rect(1, angle)
        [belief] = drive.update([box(place.real, place.imag, heading=angle)], road=road).values()
        if step > 8:
            assert belief.velocity == pytest.approx(cmath.rect(-8, angle), abs=0.25)


def test_a_pedestrian_before_a_wall_is_not_taken_for_the_wall():
    walker, wall, drive = box(25, -3.3, 0.6, 0.6, 1.7), box(31, -4.8, 12, 0.5, 2), Drive()
    for x in range(15):
        [belief] = drive.update([walker, wall], x, detected=[walker]).values()
        assert covers(belief, walker)
        assert belief.y > -4


def test_a_pedestrian_is_not_tied_to_a_pole_behind_them():
    pole, drive = box(26.8, -3.45, 0.15, 0.15, 4), Drive()
    for x, y in enumerate(np.interp(np.arange(14) * PERIOD, (1.6, 3.6), (-3.0, -1.0))):
        walker = box(24.6, y, 0.6, 0.6, 1.7)
        beliefs = drive.update([walker, pole], x, detected=[walker])
    belief = min(beliefs.values(), key=lambda each: each.x)
    assert covers(belief, walker)
    assert belief.velocity == pytest.approx(1j, abs=0.3)


def test_someone_undetected_is_reported_on_approaching_the_road_and_not_before():
    drive, wall = Drive(), box(31, -6.5, 12, 0.5, 2)
    ys = np.interp(np.arange(12) * PERIOD, (1.0, 3.0), (-4.5, -1.7))
    walkers = [box(25, y, 0.6, 0.6, 1.7) for y in ys]
    shown = [drive.update([each, wall], x, detected=[]) for x, each in enumerate(walkers)]
    assert shown[:6] == [{}] * 6
    for beliefs, walker in zip(shown[9:], walkers[9:], strict=True):
        [belief] = beliefs.values()
        assert covers(belief, walker)
    assert walker.y + 0.3 < -1.75 - 0.5
    assert belief.velocity == pytest.approx(1.4j, abs=0.3)


def test_a_crossing_cyclist_is_not_thought_wider_than_long():
    drive = Drive()
    for y in np.arange(0.9, -1.0, -0.3):
        [belief] = drive.update([box(30, y, 1.8, 0.6, 1.7, -math.pi / 2)], detected=[]).values()
    assert belief.half_width < belief.half_length


def sure(truth, x=0.0, y=0.0, length=3.8, width=1.6):
    """As that network when it is sure of a car's size, whatever it sees."""
    size = {"half_length": length / 2, "half_width": width / 2, "shape_std": (0.3, 0.1, 0.1)}
    return replace(vague(truth, x, y), **size)


def test_rays_that_pass_a_pedestrian_refute_the_size_of_a_car():
    truth, tracker = box(22, 0.5, 0.6, 0.6, 1.7), Tracker()
    for x in range(6):
        tracker.update(x * PERIOD, (x, 0, 0), scan([truth], x), [sure(truth, x)], ROAD)
        [belief] = tracker.beliefs(x * PERIOD).values()
        assert covers(belief, truth)
        assert max(belief.half_length, belief.half_width) < 0.5
    assert np.linalg.norm(margin(belief)) < 0.8


def test_an_estimate_of_a_part_does_not_shrink_a_truck_that_was_seen_whole():
    truth, tracker = box(25, 0, 9.0, 2.5, 3.3), Tracker()
    for x in range(24):
        estimate = sure(truth, x, 4, 2.8, 2.4) if x > 14 else vague(truth, x, 4)
        frame = scan([truth], x, 4)
        frame.calibration, frame.image = CALIBRATION, np.zeros((100, 200, 3), np.uint8)
        boxes = [Detection(150, 20, 200, 90)]
        tracker.update(x * PERIOD, (x, 4, 0), frame, [estimate], ROAD, detections=boxes)
    [belief] = tracker.beliefs(x * PERIOD).values()
    assert (belief.half_length, belief.half_width) == pytest.approx(truth[3:5], abs=0.3)


def test_no_face_is_given_a_margin_far_into_space_that_rays_have_passed():
    class Unsure:
        """A network to which everything is strange."""

        def run(self, inputs, names):
            return [np.full((len(inputs["features"]), 8), 5.0)]

    head = EvidentialHead(BUNDLED)
    head.model, truth = Unsure(), box(15, 0)
    tracker = Tracker(head=head)
    tracker.update(0.0, (0, 0, 0), scan([truth]), [vague(truth)], ROAD)
    [belief] = tracker.beliefs(0.0).values()
    stds = {round(math.cos(belief.heading + face.angle)): face.std for face in belief.faces}
    assert stds[-1] < 0.2
    assert stds[0] < 0.5
    assert stds[1] == 5  # Its back is in its own shadow.


def test_while_no_frame_comes_a_braking_car_is_forecast_to_slow_and_its_belief_widens():
    def at(time):
        return box(15 + 12 * time - 2.5 * max(time - 1.6, 0) ** 2, 0)

    drive = Drive()
    for step in range(14):
        [now] = drive.update([at(step * PERIOD)], x=step * 2).values()
    [later], truth = drive.tracker.beliefs(drive.time + 0.6).values(), at(drive.time + 0.6)
    assert later.speed < now.speed - 1
    assert abs(later.x - truth.x) < abs(now.after(0.6).x - truth.x)
    assert covers(later, truth)
    assert (margin(later) > margin(now)).all()


def test_a_wild_estimate_from_alongside_does_not_spoil_a_parked_ones_belief():
    truth, drive = box(20, 0, 2.1, 0.8), Drive()
    for x in np.arange(0.0, 19.0):
        y, drive.time = np.interp(x, (3, 12), (0, 2.2)), drive.time + PERIOD
        estimate = vague(truth, x, y)
        if x >= 16:
            estimate = replace(estimate, heading=-0.5, shape_std=(1.0, 0.4, 0.03))
        drive.tracker.update(drive.time, (x, y, 0.0), scan([truth], x, y), [estimate], ROAD)
    [belief] = drive.tracker.beliefs(drive.time).values()
    assert covers(belief, truth)
    assert margin(belief).max() < 1.2
    assert math.remainder(belief.heading, math.pi) == pytest.approx(0, abs=0.1)


def test_a_false_box_that_rays_pass_through_is_never_shown_and_a_missed_car_stays():
    real, ghost, drive = box(20, 3.5), box(25, -0.5), Drive()
    for detected in [[real, ghost]] * 4 + [[]] * 3:
        beliefs = drive.update([real], detected=detected, net=False)
        assert [round(each.y) for each in beliefs.values()] in ([3], [4])


def test_what_absorbs_every_ray_is_tracked_by_the_camera():
    truth, tracker = box(25, 0), Tracker()
    frame = scan([truth])
    frame.points = frame.points[np.abs(frame.points[:, :2] - (25, 0)).max(axis=1) > 2.4]
    for time in range(3):
        tracker.update(time, (0, 0, 0), frame, [vague(truth)], ROAD)
    [belief] = tracker.beliefs(2).values()
    assert covers(belief, truth)


def test_what_is_taken_away_is_forgotten_at_once():
    drive = Drive()
    shown = [len(drive.update([box(20, 0)] * (step < 5))) for step in range(8)]
    assert shown == [1] * 6 + [0] * 2


def test_a_hedge_along_the_road_makes_no_long_row_and_does_not_move():
    drive = Drive()
    for x in range(12):
        beliefs = drive.update([box(45, -2.0, 80, 0.6, 1.4)], 2 * x, detected=[])
        assert beliefs
        assert all(each.half_length < 10 and each.velocity == 0 for each in beliefs.values())


def test_a_single_false_box_is_never_shown():
    drive = Drive()
    assert [drive.update([], detected=[box(25, 0)] * (step == 2)) for step in range(5)] == [{}] * 5


def test_two_boxes_on_one_vehicle_make_one_track():
    truck, drive = box(25, 0, 9.0, 2.5, 3.3), Drive()
    assert len(drive.update([truck], detected=[truck, truck._replace(x=24)])) == 1


@pytest.mark.parametrize("size", [(4.4, 1.8, 1.5), (0.6, 0.6, 1.7), (0.4, 0.4, 0.7)])
def test_the_lidar_fallback_tracks_what_no_detection_explains_unless_it_is_off(size):
    truth = box(25, 0.5, *size)
    [belief] = Drive().update([truth], detected=[]).values()
    assert covers(belief, truth)
    assert margin(belief).max() > 0.5
    assert Drive().update([truth], detected=[], net=False) == {}


@pytest.mark.parametrize("slope", [0.0, 0.15, -0.1])
def test_kerbs_scenery_branches_and_slopes_are_no_obstacles(slope):
    scenery = [
        box(40, -3.25, 80, 3, 0.18),
        box(40, 5.55, 80, 0.4, 0.8),
        box(18, -2.3, 0.2, 0.2, 5),
        box(35, 0, 3, 6, 1)._replace(z=3.2),
    ]
    assert Drive().update(scenery * (not slope), detected=[], slope=slope) == {}


def test_a_reflection_from_under_the_road_is_no_obstacle():
    frame, tracker = scan([]), Tracker()
    frame.points = np.vstack([frame.points, [12.0, 0.3, -4.0]])
    tracker.update(0.0, (0, 0, 0), frame, [], ROAD)
    assert tracker.beliefs(0.0) == {}


@pytest.mark.parametrize("points", [np.zeros((0, 4)), np.full((9, 4), np.nan), np.zeros((9, 4))])
def test_a_scan_that_fails_forgets_nothing(points):
    drive = Drive()
    before = [drive.update([box(20, 0)]) for _ in range(3)][-1]
    for time in range(1, 6):
        drive.tracker.update(time, (0, 0, 0), SimpleNamespace(points=points), [], ROAD)
    [was], [now] = before.values(), drive.tracker.beliefs(5.0).values()
    assert now.row()[:7] == was.row()[:7]


def test_what_is_left_behind_is_forgotten():
    parked, drive = [box(x, -0.8) for x in range(20, 150, 25)], Drive()
    for x in np.arange(0.0, 140.0, 4.0):
        beliefs = drive.update(parked, x, 3.5, detected=[])
        assert all(each.x > x - 15 for each in beliefs.values())
    assert max(beliefs) >= len(parked) - 1


@pytest.mark.parametrize(
    "road",
    [
        Road(ROAD.line[:, :2], ROAD.edges),
        Road(ROAD.line, ROAD.edges[1:]),
        Road(ROAD.line[:1], ROAD.edges[:1]),
        Road(ROAD.line * np.nan, ROAD.edges),
    ],
)
def test_a_road_of_the_wrong_form_is_refused_and_costs_no_frame(road):
    tracker = Tracker()
    with pytest.raises(InputError, match="road: "):
        tracker.update(0.0, (0, 0, 0), scan([box(20, 0)]), [], road)
    tracker.update(0.0, (0, 0, 0), scan([box(20, 0)]), [], ROAD)
    assert len(tracker.beliefs(0.0)) == 1


def test_frames_out_of_order_and_a_lost_pose_are_refused():
    tracker = Tracker()
    tracker.update(1.0, (0, 0, 0), scan([]), [])
    with pytest.raises(InputError, match=r"time: 1\.0 does not come after 1\.0"):
        tracker.update(1.0, (0, 0, 0), scan([]), [])
    with pytest.raises(InputError, match="pose"):
        tracker.update(2.0, (0, math.nan, 0), scan([]), [])


@pytest.mark.parametrize("speed", [0.8, 0.9])
def test_a_walker_who_sets_off_slowly_is_soon_known_to_move(speed):
    drive = Drive()
    for step in range(16):
        walker = box(22, -2.7 + speed * max(step - 10, 0) * PERIOD, 0.5, 0.7, 1.7)
        beliefs = drive.update([walker], x=step)
    assert [each.velocity for each in beliefs.values()] == [pytest.approx(1j * speed, abs=0.4)]
