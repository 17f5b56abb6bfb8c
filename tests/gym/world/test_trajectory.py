"""Moving actors, from a scenario file's text to where they are."""

import math

import numpy as np
import pytest
import shapely

from dro_edl_controllers import Task
from dro_edl_gym.backends.embedded import EmbeddedBackend
from dro_edl_gym.backends.embedded.road import RoadSurface
from dro_edl_gym.backends.embedded.roadside import CLEARANCE, roadside
from dro_edl_gym.backends.embedded.traffic import Traffic
from dro_edl_gym.scenarios.loading import load_scenario
from dro_edl_perception import InputError

TASK = Task()
RADIUS = 40.0
# A half circle to the left, round (0, RADIUS).
ARC = [[RADIUS * math.sin(a), RADIUS * (1 - math.cos(a))] for a in np.linspace(0, math.pi, 361)]
CORNER = "road = {route = [[0, 0], [40, 0], [40, 60]], left = 5.25, right = 1.75}"
POST = "length = 0.2, width = 0.2"


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "scene.toml").write_text(text)
        return load_scenario(tmp_path / "scene.toml")

    return load


@pytest.fixture
def draw(load):
    return lambda text, seed=0: load(text).draw(np.random.default_rng(seed))


@pytest.fixture
def actor(draw):
    return lambda keys, road="": draw(f"{road}\nobstacles = [{{{keys}}}]").actors[0]


def state(actor, time):
    """x, y, the heading in degrees, and the speed."""
    now = actor.at(time)
    return (*now.footprint[:2], math.degrees(now.footprint.heading), now.speed)


def near(*values, within=1e-6):
    return pytest.approx(values, abs=within)


def test_with_a_speed_and_a_heading_it_goes_straight_where_the_route_bends(actor):
    car = actor("along = 30, across = 1, heading_deg = 30, speed = 4", CORNER)
    assert state(car, 10.0) == near(30 + 20 * math.sqrt(3), 21, 30, 4)


@pytest.mark.parametrize(("heading_deg", "way"), [(0, 1), (180, -1), (-170, -1)])
@pytest.mark.parametrize("across", [0.0, 3.5, -2.0])
def test_following_a_bend_keeps_to_its_own_circle(actor, heading_deg, way, across):
    keys = f"along = 60, across = {across}, heading_deg = {heading_deg}, speed = 5"
    car = actor(f"{keys}, follow_route = true", f"road.route = {ARC}")
    for time in (0.5, 3.3, 8.0):
        angle, radius = (60 + way * 5 * time) / RADIUS, RADIUS - across
        x, y, heading, speed = state(car, time)
        assert (x, y) == near(
            radius * math.sin(angle), RADIUS - radius * math.cos(angle), within=0.01
        )
        turn = heading - math.degrees(angle) - 90 * (1 - way)
        assert math.remainder(turn, 360) == pytest.approx(0, abs=0.1)
        assert speed == pytest.approx(5 * radius / RADIUS, rel=0.01)


@pytest.mark.parametrize(
    ("heading_deg", "x"), [(90, 25), (-90, 25), (270, 25), (91, 15), (269, 15)]
)
def test_only_a_heading_that_points_back_follows_the_route_backwards(actor, heading_deg, x):
    car = actor(f"along = 20, heading_deg = {heading_deg}, speed = 5, follow_route = true")
    assert state(car, 1.0)[0] == pytest.approx(x)


def test_beside_a_sharp_corner_it_never_jumps_and_past_the_ends_it_goes_straight_on(actor):
    car = actor("along = 30, across = -3, speed = 5, follow_route = true", CORNER)
    places = np.array([state(car, time)[:2] for time in np.arange(0, 4, 0.02)])
    assert np.hypot(*np.diff(places, axis=0).T).max() < 0.3
    assert state(car, 20.0) == near(43, 90, 90, 5)
    back = actor("along = 10, heading_deg = 180, speed = 5, follow_route = true", CORNER)
    assert state(back, 6.0) == near(-20, 0, 180, 5)


def test_it_waits_walks_evenly_between_waypoints_and_stays_facing_as_it_went(actor):
    stops = "{time = 4}, {time = 9, along = 43, across = 1}, {after = 2}, {after = 1, along = 41}"
    walker = actor(f"along = 40, across = -3, heading_deg = 90, waypoints = [{stops}]")
    slant = math.degrees(math.atan2(4, 3))
    assert state(walker, 0.0) == state(walker, 3.5) == near(40, -3, 90, 0)
    assert state(walker, 6.5) == near(41.5, -1, slant, 1)
    assert state(walker, 10.0) == near(43, 1, slant, 0)
    assert state(walker, 11.5) == near(42, 1, 180, 2)
    assert state(walker, 500.0) == near(41, 1, 180, 0)


def test_a_change_of_lane_keeps_the_speed_along_the_route_and_drives_on(actor):
    stops = "{time = 2}, {after = 3, across = 0}"
    car = actor(f"along = 18, across = 3, speed = 4, waypoints = [{stops}]")
    slant = -math.degrees(math.atan2(1, 4))
    assert state(car, 1.0) == near(22, 3, 0, 4)
    assert state(car, 3.0) == near(30, 2, slant, math.hypot(4, 1))
    assert state(car, 10.0) == near(58, 0, 0, 4)
    # It turns from 0.3 s before a waypoint to 0.3 s after.
    headings = [state(car, time)[2] for time in (1.7, 2.0, 2.3)]
    assert headings == near(0, -math.degrees(math.atan2(1, 8)), slant)


def test_one_that_darts_out_and_back_has_its_speed(actor):
    dart = actor("along = 9, waypoints = [{time = 0.1, across = 1}, {time = 0.2, across = 0}]")
    assert state(dart, 0.05)[3] == pytest.approx(10)


def test_the_ego_meets_a_walker_in_the_step_in_which_they_touch(draw):
    # It stands in the lane from 1 s on. The ego's bumper gets to 12.55 m after 2.05 s.
    walker = f"along = 12.65, across = -5, {POST}, waypoints = [{{time = 1, across = 0}}]"
    backend = EmbeddedBackend(TASK)
    backend.reset(draw(f"obstacles = [{{{walker}}}]"))
    assert [backend.step(0.0, 0.0).collided for _ in range(21)] == [False] * 20 + [True]


@pytest.mark.parametrize(
    ("along", "stops", "steps"),
    [
        (0, "{time = 0.21}, {time = 0.29, across = 20}", [2]),
        (2.6, "{time = 0.21}, {time = 0.29, across = 20}", []),
        (0, "{time = 0.21}, {time = 0.24, across = 0}, {time = 0.27, across = -20}", [2]),
        (0, "{time = 0.21}, {time = 0.24, across = -1.2}, {time = 0.27, across = -20}", []),
    ],
    ids=["through", "past the bumper", "in and out again", "up to it and away"],
)
def test_contact_that_begins_and_ends_within_a_step_counts(actor, along, stops, steps):
    dart = actor(f"along = {along}, across = -20, {POST}, waypoints = [{stops}]")
    traffic, standing = Traffic(TASK, (dart,)), [(0.0, 0.0, 0.0)] * 2
    assert [step for step in range(5) if traffic.hit_by(standing, step * TASK.dt)] == steps


@pytest.mark.parametrize(
    "keys",
    [
        "along = 0, across = -14, speed = 5, follow_route = true",
        "along = 90, across = -14, speed = 5, heading_deg = 180, follow_route = true",
        "along = 0, across = -5, waypoints = [{time = 17}, {time = 20, along = 90}]",
        "along = 20, across = -20, waypoints = [{time = 9, across = 20}, {time = 20, along = 0}]",
    ],
    ids=["round a corner", "backwards", "after a long wait", "across and along"],
)
def test_scenery_keeps_clear_of_the_whole_path(draw, keys):
    def clearances(obstacles):
        for seed in range(4):
            scene = draw(f"time_limit = 20\n{CORNER}\nobstacles = [{obstacles}]", seed)
            props = roadside(scene, RoadSurface(scene.route, np.zeros(2), 90.0))
            plots = [shapely.multipoints(prop.triangles.reshape(-1, 3)) for prop in props]
            yield shapely.distance(shapely.convex_hull(plots), taken).min()

    table = f"{{{keys}, length = 0.5, width = 0.5}}"
    (walker,) = draw(f"{CORNER}\nobstacles = [{table}]").actors
    line = shapely.LineString([state(walker, time)[:2] for time in np.linspace(0, 20, 500)])
    taken = line.buffer(0.25)
    assert min(clearances("")) == 0
    assert min(clearances(table)) > CLEARANCE - 0.5


VARIANTS = """
[[obstacles]]
kind = "barrier"
[[variants]]
[[variants]]
obstacles = [{kind = "van"}]
[[variants]]
obstacles = [{kind = "cyclist"}, {kind = "truck"}]
"""


def test_each_episode_adds_one_variant_and_each_is_as_likely(load, rng):
    scenario = load(VARIANTS)
    drawn = [tuple(each.kind for each in scenario.draw(rng).actors) for _ in range(600)]
    kinds = [("barrier",), ("barrier", "van"), ("barrier", "cyclist", "truck")]
    assert set(drawn) == set(kinds)
    assert [drawn.count(each) for each in kinds] == pytest.approx([200] * 3, abs=40)


def test_a_waypoints_ranges_are_drawn_from_end_to_end(load, rng):
    scenario = load("obstacles = [{waypoints = [{time = [1, 3], across = [4, 6]}]}]")
    actors = [scenario.draw(rng).actors[0] for _ in range(100)]
    ends = np.array([state(each, 3.0)[1] for each in actors])
    arrivals = ends / [state(each, 0.5)[3] for each in actors]
    assert (ends.min(), ends.max(), arrivals.min(), arrivals.max()) == near(4, 6, 1, 3, within=0.1)


@pytest.mark.parametrize(
    "added",
    [
        "follow_route = true",
        "waypoints = [{time = [1, 2]}, {after = [1, 2], along = [50, 60], across = [1, 2]}]",
        "[[variants]]\nobstacles = [{waypoints = [{time = [1, 2]}]}]",
    ],
)
def test_adding_motion_or_variants_changes_no_other_draw(draw, added):
    def drawn(more, seed):
        first = "[[obstacles]]\nacross = [-1, 1]\nspeed = [1, 2]"
        scene = draw(f"ego.speed = [4, 6]\n{first}\n{more}\n[[obstacles]]", seed)
        actors = [
            (*a.footprint[:2], *a.footprint[3:], a.height, a.appearance_seed)
            for a in scene.actors[:2]
        ]
        return scene.speed, scene.appearance_seed, *np.ravel(actors), state(scene.actors[0], 0.0)[3]

    for seed in range(3):
        assert drawn(added, seed) == pytest.approx(drawn("", seed), abs=1e-6)


def test_adding_waypoints_changes_neither_the_variant_nor_its_obstacles(draw):
    walking = VARIANTS.replace('"barrier"', '"barrier"\nwaypoints = [{time = [1, 2]}]')
    for seed in range(8):
        assert draw(walking, seed).actors[1:] == draw(VARIANTS, seed).actors[1:]


def test_a_town_is_asked_for_lanes_where_things_stand_but_not_where_they_come_from(load):
    def across(keys):
        return load(f"{CORNER}\n[[variants]]\nobstacles = [{{{keys}}}]").site().across

    assert across("across = [14, 20]") == (0, 20)
    assert across("across = [14, 20], heading_deg = -90, speed = 3") == (0, 5.25)
    assert across("across = -3, waypoints = [{time = 1, across = 3.5}]") == (-1.75, 3.5)


def stops(text):
    return f"[[obstacles]]\nwaypoints = {text}"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (stops("[{across = 1}]"), r"waypoints\[0\]: a waypoint needs one time"),
        (stops("[{time = 1, after = 1}]"), r"waypoints\[0\]: a waypoint needs one time"),
        (stops("[{time = 0}]"), r"waypoints\[0\].time: 0 is out of range"),
        (stops("[{after = -1}]"), r"waypoints\[0\].after: -1 is out of range"),
        (stops("[{time = [2, 1]}]"), r"time: \[2, 1\] runs backwards"),
        (stops("[{time = 2}, {time = 2}]"), "waypoint 1 may be 2 s, which is not after the 2 s"),
        (stops("[{time = [1, 4]}, {time = [3, 5]}]"), "may be 3 s, which is not after the 4 s"),
        (stops("[{time = 1}, {after = [1, 3]}, {time = 3}]"), "waypoint 2 .* after the 4 s"),
        (stops("[{time = 1, across = nan}]"), "across: nan is not finite"),
        (stops("[{time = 1, along = 1e6}]"), "along: 1000000.0 is out of range"),
        (stops("[{time = '1'}]"), "time: '1' is not a number"),
        (stops("[{time = 1, acros = 1}]"), 'Did you mean "across"'),
        (stops("[[1, 20, 0]]"), r"waypoints\[0\]: \[1, 20, 0\] is not a table"),
        (stops("{time = 1}"), r"waypoints: this is not a list. Write \[\{ time"),
        (stops(f"[{'{after = 1},' * 1001}]"), "waypoints: 1001 are over the limit of 1000"),
        ("[[obstacles]]\nfollow_route = 'yes'", r"obstacles\[0\].follow_route: 'yes' is not valid"),
        ("[[obstacles]]\nspeed = -1", "speed: -1 is out of range"),
        ("[variants]", r"variants: this is not a list. Head each with \[\[variants\]\]"),
        ("[[variants]]\n[variants.obstacles]", r"Head each with \[\[variants.obstacles\]\]"),
        ("[[variants]]\nkind = 'car'", r'variants\[0\]: "kind" is not a known key'),
        ("[[variants]]\n" + "[[variants.obstacles]]\n" * 501, "501 are over the limit of 500"),
        ("[[variants]]\n" * 10_001, "variants: 10001 are over the limit of 10000"),
        ("variants = [{}, {obstacles = [{kind = 'tram'}]}]", r"variants\[1\].obstacles\[0\].kind"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_wrong_file_is_refused_in_one_line_with_its_place(load, text, message):
    with pytest.raises(InputError, match=f"scene.toml: .*{message}") as refusal:
        load(text)
    assert "\n" not in str(refusal.value)
