"""`doctor`, `dataset` and `bench` on CARLA."""

import csv

import numpy as np
import pytest

from dro_edl_controllers import Task
from dro_edl_gym.backends.doctor import examine
from dro_edl_gym.backends.embedded import EmbeddedBackend
from dro_edl_gym.cli import main
from dro_edl_gym.world.route import Route
from dro_edl_perception.kitti import KittiFolder

CHECKS = [
    *("versions", "steering", "acceleration", "LiDAR", "camera", "detector"),
    *("Uncertain", "clean-up"),
]


def on(server):
    return ["--backend", "carla", "--host", server.address["host"], "--port", str(server.port)]


def verdicts(capsys):
    lines = [line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines()]
    return {rest.partition(":")[0]: verdict for verdict, rest in lines}


@pytest.mark.parametrize(("town", "detector"), [("Town10HD", "bundled"), ("Town01", "labels")])
def test_the_doctor_passes_a_sound_server(standin, capsys, town, detector):
    assert main(["doctor", *on(standin), "--town", town, "--detector", detector]) == 0
    assert verdicts(capsys) == dict.fromkeys(CHECKS, "pass")
    assert not standin.state()["actors"]


def test_the_doctor_finds_mirrored_steering_a_weak_engine_and_stale_sensors(standin, capsys):
    standin.behave(mirror_steering=True, power=0.2, render=False)
    assert main(["doctor", *on(standin), "--detector", "bundled"]) == 1
    assert verdicts(capsys) == dict.fromkeys(CHECKS, "FAIL") | {
        "versions": "pass",
        "clean-up": "pass",
    }


def test_the_doctor_names_the_remedy_for_another_version(standin, capsys):
    standin.behave(version="0.9.15")
    assert main(["doctor", *on(standin), "--detector", "labels"]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert line.startswith(f"CARLA at 127.0.0.1:{standin.port}: the server is version 0.9.15")


def test_the_doctor_passes_the_embedded_backend(capsys):
    assert main(["doctor"]) == 0
    assert verdicts(capsys) == dict.fromkeys(CHECKS[1:-1], "pass")


def test_the_doctor_fails_a_keep_out_that_the_road_has_no_room_for():
    class Lane(EmbeddedBackend):
        def route(self, site):
            return Route(site.points, 5.25, 1.75)

    def finding(town):
        return [*examine(Lane(Task()), Task(), town, "labels")][-1]

    at_home, elsewhere = finding("Town10HD"), finding("Town01")
    assert (at_home.passed, elsewhere.passed) == (False, True)
    assert "holds it and does not fit the road's" in at_home.text
    assert elsewhere.text.endswith("Use keepout=footprint in this town.")


def test_a_data_sets_boxes_hold_their_returns_and_blocked_scenes_are_drawn_again(standin, tmp_path):
    standin.behave(refuse="vehicle.mercedes.sprinter")
    options = [
        "--classes",
        "car,van",
        "--frames",
        "2",
        "--seed",
        "1",
        "--out",
        str(tmp_path / "set"),
    ]
    assert main(["dataset", *on(standin), *options]) == 0
    folder, counts = KittiFolder(tmp_path / "set"), []
    for name in folder.names:
        assert folder.frame(name).image.shape == (576, 1920, 3)  # as a detector gets it
        points = folder.frame(name).points[:, :3]
        for label in folder.labels(name):
            assert label.kind == "car"
            near = points[label.box.contains(points, 0.6) & (points[:, 2] > -1.5)]
            assert label.box.contains(near, 0.1).all()
            counts.append(len(near))
    assert len(folder.names) == 2
    assert np.median(counts) > 30
    assert "--town Town10HD" in (tmp_path / "set" / "command.txt").read_text()
    assert not standin.state()["actors"]


def test_bench_uses_two_servers_and_one_that_dies_costs_one_row(
    standin, start_standin, scenario, tmp_path
):
    short = scenario("road.route = [[0, 0], [5, 0]]")  # Ten or eleven steps
    (tmp_path / "coast.py").write_text("class Coast:\n    def act(self, obs): return [0, 0]")
    command = [
        *("bench", "-e", f"DroEdl-Confident-v0,scenario={short},perception=oracle,timeout=4"),
        *(
            "-c",
            f"{tmp_path / 'coast.py'}:Coast",
            "--episodes",
            "6",
            "--out",
            str(tmp_path / "run"),
        ),
    ]
    with start_standin() as second:
        # Slow frames leave episodes for the other worker, however late it starts.
        standin.behave(render=False, delay={"camera": 0.05})
        second.behave(render=False, die_after=15)
        code = main([*command, *(f"--server=127.0.0.1:{each.port}" for each in (standin, second))])
        assert second.process.poll() == 1
    with (tmp_path / "run" / "episodes.csv").open() as file:
        rows = sorted(csv.DictReader(file), key=lambda row: row["outcome"])
    assert (code, [row["outcome"] for row in rows]) == (0, ["error"] + ["success"] * 5)
    assert f"127.0.0.1:{second.port}" in rows[0]["message"]
    state = standin.state()
    assert 40 <= state["driven"] < 50  # The second finished one episode before it died.
    assert not state["actors"]
