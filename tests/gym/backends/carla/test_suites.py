"""A suite's families each have their own road, speed and obstacles."""

import csv

import pytest

from dro_edl_gym.cli import main
from dro_edl_perception.kitti import KittiFolder

SUITE = """
dt = 0.2
ego = { max_acceleration = 8.0, max_drive = 2.0 }
severities = { rain = [7.6] }
camera = { width = 32, height = 16 }
lidar = { beams = 4, columns = 16 }

[[variants]]
family = "fast"
road.route = [[0, 0], [12, 0]]
ego.speed = 12
obstacles = [{ kind = "cargo", along = 40 }]

[[variants]]
family = "setting-off"
road.route = [[0, 0], [4, 0]]
ego = { speed = 4, start_speed = 0 }
obstacles = [{ kind = "wheelchair", along = 20 }]
"""
FARM = """
[[variants]]
family = "farm"
obstacles = [{ kind = "animal" }]
"""


def test_each_case_has_its_own_route_start_and_obstacles(standin, make, tmp_path):
    (tmp_path / "suite.toml").write_text(SUITE)
    env = make(standin, scenario=tmp_path / "suite.toml")
    for seed, length, speed, model in ((0, 12, 12, "static.prop."), (1, 4, 0, "walker.")):
        obs, _ = env.reset(seed=seed)
        assert env.unwrapped.scene.route.length == pytest.approx(length)
        assert obs["ego"][3] == pytest.approx(speed, abs=0.05)
        state = standin.state()
        assert state["actors"][-1]["name"].startswith(model)
        assert state["weather"]["precipitation"] == 60
    speeds = [env.step([1, 0])[0]["ego"][3] for _ in range(9)]
    assert speeds[-1] - speeds[-6] == pytest.approx(2.0, abs=0.3)  # a second of max_drive


def stress(standin, folder, suite, *options):
    (folder / "suite.toml").write_text(suite)
    (folder / "go.py").write_text("class Go:\n    def act(self, obs): return [0.3, 0]")
    env = f"DroEdl-Stress-v0,scenario={folder / 'suite.toml'},perception=oracle"
    options = ["--server", f"127.0.0.1:{standin.port}", *options, "--out", f"{folder}/run"]
    return main(["stress", "--seed=0", "-e", env, "-c", f"{folder}/go.py:Go", *options])


@pytest.mark.parametrize(
    ("kind", "refusal"),
    [
        ("animal", 'family "farm": obstacles[0]: CARLA has no model of the kind "animal"'),
        ("van", "obstacles[0], a van, cannot be spawned"),
    ],
    ids=["no model", "blocked"],
)
def test_a_case_that_cannot_be_set_up_costs_one_row_even_as_the_first(
    standin, tmp_path, kind, refusal
):
    standin.behave(refuse="vehicle.mercedes.sprinter")
    stress(standin, tmp_path, SUITE + FARM.replace("animal", kind), "--seed=2", "--episodes=3")
    with (tmp_path / "run" / "episodes.csv").open(encoding="utf-8-sig") as file:
        rows = sorted(csv.DictReader(file), key=lambda row: row["seed"])
    assert [row["outcome"] for row in rows] == ["error", "success", "success"]
    assert refusal in rows[0]["message"]
    assert rows[0]["family"] == "farm"


def test_a_run_of_nothing_but_such_cases_does_not_start(standin, tmp_path, capsys):
    assert stress(standin, tmp_path, FARM, "--episodes=3")
    assert 'no model of the kind "animal"' in capsys.readouterr().err
    assert not (tmp_path / "run" / "episodes.csv").exists()


def test_a_variants_road_is_no_wider_in_a_town_than_in_its_file(standin, make, tmp_path):
    (tmp_path / "suite.toml").write_text(SUITE.replace("ego.speed", "road.left = 2.2\nego.speed"))
    env = make(standin, scenario=tmp_path / "suite.toml")
    assert env.reset(seed=0)[0]["corridor"][0] == pytest.approx((2.2, 1.75))
    assert env.reset(seed=1)[0]["corridor"][0] == pytest.approx((12.25, 1.75))


def test_the_bundled_suite_is_driven_to_the_end(standin, tmp_path):
    standin.behave(render=False)
    options = ["--server", f"127.0.0.1:{standin.port}", "--seed=9", "--episodes=4"]
    env = "DroEdl-Stress-v0,perception=oracle"
    main(
        [
            "stress",
            "--seed=0",
            "-e",
            env,
            "-c",
            "single-estimate",
            *options,
            "--out",
            str(tmp_path / "run"),
        ]
    )
    with (tmp_path / "run" / "episodes.csv").open(encoding="utf-8-sig") as file:
        outcomes = {row["family"]: row["outcome"] for row in csv.DictReader(file)}
    # That seed's novel vehicle is a trailer.
    assert outcomes == dict.fromkeys(("narrow", "bend", "clutter"), "success") | {"novel": "error"}
    assert not standin.state()["actors"]


def test_a_data_set_takes_each_family_on_a_lane_of_its_own(standin, tmp_path, capsys):
    server = ["--backend", "carla", "--port", str(standin.port), "--frames", "3", "--seed", "1"]

    def record(name, suite):
        (tmp_path / "suite.toml").write_text(suite)
        scenario = ["--scenario", str(tmp_path / "suite.toml")]
        return main(["dataset", *server, *scenario, "--out", str(tmp_path / name)])

    assert record("set", SUITE) == 0
    folder = KittiFolder(tmp_path / "set")
    labels = [label for name in folder.names for label in folder.labels(name)]
    assert {(label.kind, round(label.box.x)) for label in labels} == {
        ("cargo", 40),
        ("wheelchair", 20),
    }
    assert record("long", SUITE.replace("[12, 0]", "[500, 0]"))
    assert "runs on for 500 m" in capsys.readouterr().err
