"""CommonRoad files: small ones whose answers are plain, and the public ones."""

import math

import gymnasium as gym
import numpy as np
import pytest
import shapely

from dro_edl_gym import SafetyMetrics, make_controller
from dro_edl_gym.cli import main
from dro_edl_gym.scenarios.commonroad import scenario
from dro_edl_gym.scenarios.loading import load_scenario
from dro_edl_gym.world.geometry import corners
from dro_edl_perception import InputError


def tag(name, *inner, **attributes):
    given = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f"<{name}{given}>{''.join(map(str, inner))}</{name}>"


def point(place, name="point"):
    return tag(name, tag("x", place.real), tag("y", place.imag))


def exact(**values):
    return "".join(tag(name, tag("exact", value)) for name, value in values.items())


def lanelet(name, start, end, *more):
    """Straight, and 4 m wide."""
    line, left = np.linspace(start, end, 3) + 0j, 2j * (end - start) / abs(end - start)
    bounds = [
        tag(f"{s}Bound", *map(point, line + k * left)) for s, k in (("left", 1), ("right", -1))
    ]
    return tag("lanelet", *bounds, *more, id=name)


def beside(side, name, way="same"):
    return tag(f"adjacent{side}", ref=name, drivingDir=way)


def rectangle(length, width, *more):
    return tag("rectangle", tag("length", length), tag("width", width), *more)


def state(place, time, name="state", **values):
    return tag(name, tag("position", point(place)), exact(time=time, **values))


def problem(goal, start=10 + 0j, steps=(0, 200), first=0, heading=0):
    times = tag("time", tag("intervalStart", steps[0]), tag("intervalEnd", steps[1]))
    start = state(start, first, "initialState", orientation=heading, velocity=10)
    goal = tag("goalState", tag("position", goal) if goal else "", times)
    return tag("planningProblem", start, goal, id=1)


def at(place):
    return rectangle(6, 3, point(place, "center"))


def car(places, first=0, shape=None, name="dynamicObstacle", more=""):
    states = [state(place, first + k, orientation=0) for k, place in enumerate(places)]
    start = state(places[0], first, "initialState", orientation=0)
    kind, shape = tag("type", "car"), tag("shape", shape or rectangle(4, 2))
    return tag(name, more, kind, shape, start, tag("trajectory", *states[1:]), id=7)


ROAD = (
    lanelet(1, 0, 100, tag("successor", ref=4), tag("successor", ref=5), beside("Left", 2))
    + lanelet(2, 4j, 100 + 4j, beside("Right", 1), beside("Left", 3, "opposite"))
    + lanelet(3, 100 + 8j, 8j, beside("Left", 2, "opposite"))
    + lanelet(4, 100, 140 - 30j)
    + lanelet(5, 100, 200)
    + lanelet(6, 50j, 100 + 50j)
)
AHEAD = problem(at(70 + 0j))


@pytest.fixture
def write(tmp_path):
    def write(*parts, road=ROAD, version="2020a", step=0.1):
        text = tag("commonRoad", road, *parts, commonRoadVersion=version, timeStepSize=step)
        (path := tmp_path / "ZAM_Test-1.xml").write_text(text)
        return path

    return write


def test_the_route_ends_in_the_goal_and_the_corridor_spans_the_lanes_beside_it(write):
    scene = load_scenario(write(AHEAD)).scene
    assert scene.route.points[[0, -1]] == pytest.approx(np.array([[10, 0], [70, 0]]), abs=0.2)
    assert scene.route.left == pytest.approx(10, abs=0.02)
    assert scene.route.right == pytest.approx(2, abs=0.02)
    assert (scene.start, scene.speed, scene.initial_speed) == ((10, 0, 0), 10, 10)


def test_the_route_changes_lane_smoothly(write):
    route = load_scenario(write(problem(at(80 + 4j)))).scene.route
    assert route.points[-1] == pytest.approx([80, 4], abs=0.2)
    assert np.abs(route.poses(route.stations)[:, 2]).max() == pytest.approx(1.5 * 4 / 40, abs=0.01)
    assert route.left + route.points[:, 1] == pytest.approx(10, abs=0.15)


@pytest.mark.parametrize(("goal", "end"), [(tag("lanelet", ref=4), (108, -6)), ("", (110, 0))])
def test_it_takes_the_branch_to_the_goal_or_else_goes_straight_on(write, goal, end):
    route = load_scenario(write(problem(goal, steps=(100, 100)))).scene.route
    assert route.points[-1] == pytest.approx(end, abs=0.3)


def test_a_goal_behind_the_start_is_reached_round_a_block(write):
    corner = [0, 60, 60 + 60j, 60j, 0]
    road = "".join(
        lanelet(k, corner[k], corner[k + 1], tag("successor", ref=(k + 1) % 4)) for k in range(4)
    )
    route = load_scenario(write(problem(at(10 + 0j), start=30 + 0j), road=road)).scene.route
    assert route.length == pytest.approx(220, abs=2)


def test_it_cruises_fast_enough_to_be_on_time(write):
    assert load_scenario(write(problem(at(70 + 0j), steps=(0, 40)))).scene.speed == pytest.approx(
        15, abs=0.1
    )


@pytest.mark.parametrize("version", ["2018b", "2020a"])
def test_an_obstacle_keeps_its_path_and_its_times(write, version):
    old = {"name": "obstacle", "more": tag("role", "dynamic")} if version == "2018b" else {}
    moving = car(30 + 4j + 2 * np.arange(5), first=6, **old)
    path = write(moving, problem(at(70 + 0j), first=2), version=version, step=0.25)
    [actor] = load_scenario(path).scene.actors
    assert [actor.at(time).footprint.away for time in (0.9, 1, 2, 2.1)] == [1, 0, 0, 1]
    assert actor.at(1.6).footprint == pytest.approx((34.8, 4, 0, 2, 1))
    assert actor.at(1.6).speed == pytest.approx(8)


def test_boxes_hold_every_shape_and_leave_a_hollow_free(write):
    hook = np.array([0, 12, 12 + 12j, 10 + 12j, 10 + 2j, 2j])
    circle = tag("circle", tag("radius", 0.5), point(-3 + 0j, "center"))
    shape = tag("polygon", *map(point, hook)) + circle
    actors = load_scenario(write(car([40 + 20j], 0, shape, "staticObstacle"), AHEAD)).scene.actors
    held = shapely.union_all([shapely.Polygon(corners(each.footprint)) for each in actors])
    truth = shapely.Polygon(np.c_[hook.real + 40, hook.imag + 20]) | shapely.Point(37, 20).buffer(
        0.5
    )
    assert (truth - held).area < 1e-6
    assert held.area < truth.area / 0.75
    assert not any(each.moves for each in actors)


def test_the_egos_own_recording_is_no_obstacle(write):
    assert not load_scenario(write(car(10 + 0j + np.arange(9)), AHEAD)).scene.actors


def drive(path, **keywords):
    env = gym.make("DroEdl-Stress-v0", scenario=path, sensors=False, **keywords)
    env, rows = SafetyMetrics(env), []
    _, info = env.reset(seed=0)
    while "outcome" not in info:
        obs, *_, info = env.step([0, 0])
        assert obs in env.observation_space
        rows.append(int(obs["obstacle_mask"].sum()))
    return info, rows


def test_what_has_left_or_is_yet_to_come_has_no_row_and_is_not_hit(write):
    gone, late = car([40 + 0j] * 11), car([30 + 0j] * 6, first=40)
    info, rows = drive(write(gone, late, AHEAD), perception="oracle")
    assert info["outcome"] == "success"
    assert np.flatnonzero(rows).tolist() == [*range(10), *range(39, 45)]
    assert info["metrics"]["min_ttc"] == pytest.approx((20 - 2 - 4.508 / 2) / 10, abs=0.05)
    assert info["metrics"]["min_gap"] == pytest.approx(20 - 2 - 4.508 / 2, abs=0.3)


def test_what_appears_in_the_way_is_hit(write):
    info, _ = drive(write(car([40 + 0j] * 40, first=20), AHEAD), perception="oracle")
    assert info["outcome"] == "collision"
    assert info["metrics"]["impact_speed"] == pytest.approx(10, abs=0.2)


def test_the_sensors_see_the_maps_lanes_and_an_actor_once_it_has_appeared(write):
    side = lanelet(8, 25 - 2j, 25 - 40j)
    frames = []
    for road in (ROAD, ROAD + side):
        path = write(car([40 + 4j] * 30, first=2), AHEAD, road=road)
        env = gym.make("DroEdl-Street-v0", scenario=path, render_mode="rgb_array")
        env.reset(seed=0)
        frames += [env.unwrapped.snapshot().frame]
    [[column, row]], _ = frames[0].calibration.project(np.array([[15.0, -2.4, -1.73]]))
    grass, asphalt = (each.image[int(row), int(column)].astype(int) for each in frames)
    assert grass[1] - grass[2] > asphalt[1] - asphalt[2] + 10
    for _ in range(8):
        env.step([0, 0])
    found = env.unwrapped.snapshot().estimates
    assert min(math.dist((each.x, each.y), (40, 4)) for each in found) < 0.5
    assert env.render().any()


def test_a_map_in_utm_starts_at_the_ego(write):
    far = 690_000 + 5_330_000j
    path = write(
        problem(at(far + 70), far + 10), car([far + 40] * 2), road=lanelet(1, far, far + 99)
    )
    scene = load_scenario(path).scene
    assert scene.origin == (690_010, 5_330_000)
    assert (scene.route.length, scene.actors[0].footprint.x) == pytest.approx((60, 30), abs=0.2)


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ([], "no planning problem"),
        ([problem(at(50 + 50j))], "no way leads"),
        ([problem(at(50 + 8j))], "no way leads"),
        ([problem(at(20 + 0j), start=50 + 0j)], "no way leads"),
        ([problem(at(70 + 0j), start=10 - 20j)], "starts on no lanelet"),
        ([problem(at(70 + 0j), heading=3)], "starts on no lanelet"),
        ([problem(tag("lanelet", ref=99))], "no lanelet 99"),
        ([AHEAD, car([30j]).replace("trajectory", "occupancySet")], "Obstacle 7: .*occupancy sets"),
        ([AHEAD, car([30j, 31j]).replace("<exact>1<", "<exact>-1<")], "order of time"),
        ([AHEAD, car([30j], shape=rectangle("4,5", 2))], 'length: "4,5" is not a number'),
        ([AHEAD, car([30j], shape=rectangle(0, 2))], "length: 0 is no size"),
        ([AHEAD, car([complex(math.nan)])], "x: .* not finite"),
        ([AHEAD, lanelet(1, 0, 9)], "lanelet 1: this id is given twice"),
    ],
)
def test_what_cannot_be_driven_is_refused_by_name(write, parts, cause):
    with pytest.raises(InputError, match=rf"ZAM_Test-1\.xml: .*{cause}"):
        gym.make("DroEdl-Stress-v0", scenario=write(*parts))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text[:-200], "cut off"),
        (lambda text: text + " " * 9000, "over the limit"),
        (lambda text: text.replace("2020a", "2017a"), "format 2017a"),
        (lambda text: text.replace("commonRoad", "OpenDRIVE"), "no CommonRoad scenario"),
        (lambda text: '<!DOCTYPE a [<!ENTITY b "c">]>' + text, "entities"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused_by_name(write, change, cause, monkeypatch):
    monkeypatch.setattr(scenario, "MAX_FILE_BYTES", 9000)
    path = write(AHEAD)
    path.write_text(change(path.read_text()))
    with pytest.raises(InputError, match=rf"ZAM_Test-1\.xml: .*{cause}"):
        load_scenario(path)


def test_bench_drives_and_reports_one(write, tmp_path):
    path = write(car(30 + 4j + np.arange(20), first=5), AHEAD)
    env = f"DroEdl-Stress-v0,scenario={path},perception=oracle"
    out = tmp_path / "run"
    assert main(["bench", "-e", env, "-c", "idm", "--episodes", "1", "--out", str(out)]) == 0
    assert "success" in (out / "episodes.csv").read_text()


def test_the_public_files_give_routes_on_their_lanes(real_data):
    refused = []
    for path in sorted((real_data / "commonroad").glob("*.xml")):
        try:
            scene = load_scenario(path).scene
        except InputError:
            refused.append(path.stem)
            continue
        assert scene.lanes.surface.buffer(0.1).contains(shapely.LineString(scene.route.points))
        assert math.dist(scene.start[:2], scene.route.points[0]) < 2
    assert refused == ["DEU_TestIntersectionInteract-3_1_T-1", "ZAM_Urban-7_1_S-2"]


def test_the_car_passes_the_obstacle_of_a_public_file(real_data):
    path = real_data / "commonroad" / "DEU_Crit-1_1_T-1.xml"
    env = gym.make("DroEdl-Stress-v0", scenario=path, perception="oracle", sensors=False)
    controller, (obs, info) = make_controller("dro-edl-mpc", env), env.reset(seed=0)
    while "outcome" not in info:
        obs, *_, info = env.step(controller.act(obs))
    assert info["outcome"] == "success"
