"""The real client, through the stand-in."""

import math
from types import SimpleNamespace

import carla
import gymnasium as gym
import numpy as np
import pytest
from standin import towns

import dro_edl_gym
from dro_edl_gym.world.kinds import COMMON_KINDS

PATH_TOLERANCE, LEARNED_TOLERANCE = 0.3, 0.6
"""[m] between the two backends' positions at any step, as docs/how-to/carla.md states."""


def episode(env, after_reset=lambda: None):
    controller = dro_edl_gym.make_controller("dro-edl-mpc", env)
    obs, info = env.reset(seed=0)
    after_reset()
    controller.reset()
    first, path = obs, []
    while "outcome" not in info:
        obs, *_, info = env.step(controller.act(obs))
        path.append(obs["ego"][:2])
    return info["outcome"], first, np.array(path)


def placed(actor):
    x, y, z, pitch, yaw, roll = actor["pose"]
    return carla.Transform(carla.Location(x, y, z), carla.Rotation(pitch, yaw, roll))


def named(state, prefix):
    return next(actor for actor in state["actors"] if actor["name"].startswith(prefix))


def test_the_mpc_passes_a_car_on_learned_perception_as_it_does_on_the_embedded_backend(
    standin, tmp_path
):
    keywords = {"sensors": False, "detector": "bundled"}
    with gym.make("DroEdl-Confident-v0", backend="carla", **standin.address, **keywords) as env:
        outcome, obs, path = episode(env, lambda: standin.behave(render=False))
        scene, [_, truth] = env.unwrapped.scene, env.unwrapped.ground_truth()
        height = env.unwrapped.snapshot().actors[0].height
    assert outcome == "success"
    assert math.dist(obs["obstacles"][0, :2], truth[:2]) < 0.5
    assert np.hypot(*(path - truth[:2]).T).min() > 5

    route = scene.route
    along, across = route.locate(*truth[:2], near=30)
    same = tmp_path / "same.toml"
    same.write_text(
        f"road = {{route = {route.points[[0, -1]].tolist()}, left = {route.left[0]}, "
        f"right = {route.right[0]}}}\n[[obstacles]]\nalong = {along}\nacross = {across}\n"
        f"length = {2 * truth[3]}\nwidth = {2 * truth[4]}\nheight = {height}"
    )
    # The two cameras see different bodies and scenery. Handing the embedded run this one's estimate
    # leaves only what the backends themselves differ in.
    x, y, heading = scene.start
    seen = dro_edl_gym.Observation(obs).obstacles[0].to_world(-x, -y, 0).to_world(0, 0, -heading)
    told = SimpleNamespace(estimate=lambda frame, detections: [seen])
    for perception, tolerance in (("evidential", LEARNED_TOLERANCE), (told, PATH_TOLERANCE)):
        with gym.make(
            "DroEdl-Confident-v0", scenario=same, perception=perception, **keywords
        ) as env:
            outcome, _, embedded = episode(env)
        steps = min(len(path), len(embedded))
        assert (outcome, steps) == ("success", pytest.approx(len(path), abs=1))
        gap = np.hypot(*(path[:steps] - embedded[:steps]).T).max()
        print(f"The paths differ by at most {gap:.2f} m.")
        assert gap < tolerance


def test_the_server_has_everything_where_the_ground_truth_says(standin, make):
    tables = "".join(
        f'[[obstacles]]\nkind = "{kind}"\nalong = {12 + 9 * index}\nacross = 7\n'
        f"heading_deg = 30\nspeed = {index % 2}\n"
        for index, kind in enumerate(COMMON_KINDS)
    )
    env = make(standin, tables)
    env.reset(seed=0)
    standin.behave(render=False)
    for _ in range(5):
        obs, *_ = env.step([0.3, 0.3])
    state = standin.state()
    bodies = [actor for actor in state["actors"] if not actor["name"].startswith("sensor.")]
    for actor, row in zip(bodies, env.unwrapped.ground_truth(), strict=True):
        centre = placed(actor).transform(carla.Location(*actor["box"][0]))
        assert (centre.x, -centre.y) == pytest.approx(row[:2], abs=1e-3)
        assert centre.z - actor["box"][1][2] == pytest.approx(towns.GROUND, abs=0.01)
        turn = math.pi / 2 * actor["name"].startswith("static.")
        assert math.cos(row[2] + turn + math.radians(actor["pose"][4])) == pytest.approx(1)
        assert 0.15 < row[4] < 1.5
    assert [actor["physics"] for actor in bodies] == [True] + [False] * (len(bodies) - 1)
    assert -bodies[0]["wheel_angle"] == pytest.approx(obs["steering"][0], abs=0.005)

    synchronous, no_rendering, (_, step), substepping, substep, substeps, *_ = state["settings"]
    assert (synchronous, no_rendering, step, substepping) == (True, False, 0.1, True)
    assert substep <= 0.01 and substeps <= 16 and step <= substep * substeps

    x, y, heading, _ = obs["ego"]
    for name, ahead, height in (("sensor.lidar", 0.0, 1.73), ("sensor.camera", 0.27, 1.65)):
        at = placed(named(state, name)).location
        wanted = (x + ahead * math.cos(heading), y + ahead * math.sin(heading), height)
        assert (at.x, -at.y, at.z - towns.GROUND) == pytest.approx(wanted, abs=0.01)


@pytest.mark.parametrize("height", [0.5, 1.0, 1.35, 1.45])  # The roof is at 1.44 m.
def test_a_lidar_that_the_ego_would_blind_sees_from_its_nose(standin, tmp_path, make, height):
    low = tmp_path / "low.toml"
    low.write_text(
        f"lidar = {{height = {height}, beams = 32, columns = 128}}\n"
        "camera = {width = 32, height = 16}\n[[obstacles]]\nalong = 15\nacross = 0"
    )
    env = make(standin, scenario=low)
    x, y, z, _ = env.reset(seed=0)[0]["lidar"].T
    half_length = env.unwrapped.ground_truth()[1, 3]
    straight_ahead = (z > 0.3 - height) & (abs(y) < 0.2) & (x > 0)
    assert x[straight_ahead].min() == pytest.approx(15 - half_length, abs=0.1)


def test_late_sensor_data_is_waited_for_and_stays_the_callers(standin, make):
    env = make(standin)
    env.reset()  # The first takes more ticks, and so settles a little differently.

    def frames(**behaviour):
        standin.behave()
        env.reset(seed=0)
        standin.behave(**behaviour)
        return [env.step([1.0, 1.0])[0] for _ in range(4)]

    prompt, late = frames(), frames(delay={"camera": 0.15, "lidar": 0.05})
    for key in ("camera", "lidar"):
        assert not np.array_equal(prompt[2][key], prompt[3][key])
        assert all(np.array_equal(a[key], b[key]) for a, b in zip(prompt, late, strict=True))


def test_hitting_what_is_not_in_the_scene_is_a_collision(standin, make):
    env = make(standin)
    env.reset(seed=0)
    x, y, heading = env.unwrapped.scene.route.place(8.0)
    standin.park("vehicle.seat.leon", x, -y, -math.degrees(heading))
    standin.behave(render=False)
    outcomes = [env.step([0.0, 0.0])[4].get("outcome") for _ in range(9)]
    assert outcomes[:6] == [None] * 6
    assert "collision" in outcomes


def test_a_scenario_names_its_town_and_spawn_point(standin, make):
    standin.behave(version="294096eb1-dirty")  # A source build of 0.9.16 is no mismatch.
    env = make(standin, 'carla = {town = "town01", spawn_point = 0}')
    obs, _ = env.reset(seed=0)
    assert obs["ego"][:3] == pytest.approx((*towns.place(20, -1.75), towns.HEADING), abs=0.02)
    assert obs["corridor"][0] == pytest.approx((5.25, 1.75))
    state = standin.state()
    env.reset()
    assert (state["town"], state["episode"]) == ("Town01", standin.state()["episode"])


def test_the_default_town_is_the_one_that_a_server_starts_in(start_standin, real_data, make):
    with start_standin(real_data / "opendrive") as server:
        before = server.state()["episode"]
        with make(server) as env:
            obs, _ = env.reset(seed=0)
        assert server.state()["episode"] == before
    assert obs["ego"] == pytest.approx((-25.2, -140.6, 0, 5), abs=0.06)
    assert obs["corridor"][0] == pytest.approx((12.25, 1.75))
