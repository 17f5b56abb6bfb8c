"""`dro-edl dataset --env` and `dro-edl track`, against the truth of the episode."""

import math
import re
import shutil
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from dro_edl_gym.cli import main
from dro_edl_perception import OBSTACLE_COLUMNS
from dro_edl_perception.kitti import KittiFolder, KittiSequence
from dro_edl_perception.kitti.calibration import read_calibration, write_calibration

# The route runs north from (10, 20). So the first frame's x is `along`, and its y is `across`.
SCENARIO = """
time_limit = 1.4
road.route = [[10, 20], [10, 100]]
obstacles = [{along = 24, across = -3.5}, {along = 14, across = 4.5, speed = 3}]
"""
CONTROLLER = "class Left:\n    def act(self, obs):\n        return [0.0, 0.1]\n"
STEPS = 14


def run(*words):
    return main([str(word) for word in words])


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("drive")
    (home / "two.toml").write_text(SCENARIO)
    (home / "left.py").write_text(CONTROLLER)
    env = f"DroEdl-Confident-v0,perception=oracle,scenario={home / 'two.toml'}"
    assert run("dataset", "-e", env, "-c", f"{home}/left.py:Left", "--out", home / "drive") == 0
    return home


@pytest.fixture
def drive(home, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(home / "drive", tmp_path / "drive")


def tracked(*flags):
    assert run("track", "drive", "--out", "t.csv", "--overwrite", *flags) == 0
    return pd.read_csv("t.csv", dtype={"frame": str})


def keep_frames(drive, count):
    for file in drive.glob("*/*"):
        if int(file.stem) >= count:
            file.unlink()


def test_a_recorded_episode_has_the_times_poses_and_labels_that_were_driven(home):
    env = gym.make(
        "DroEdl-Confident-v0", scenario=home / "two.toml", perception="oracle", sensors=False
    )
    egos = [env.reset(seed=0)[0]["ego"], *(env.step([0.0, 0.1])[0]["ego"] for _ in range(STEPS))]
    x, y, heading, _ = np.transpose(egos)
    sequence = KittiSequence(home / "drive")
    assert sequence.times == pytest.approx(0.1 * np.arange(STEPS + 1))
    poses = np.column_stack([y - 20, 10 - x, heading - math.pi / 2])
    assert sequence.poses == pytest.approx(poses, abs=1e-4)
    # As other programs read it: the camera, 0.27 m ahead, has x to the right and z forward.
    ahead, left, turn = poses[-1]
    cos, sin = math.cos(turn), math.sin(turn)
    last = [cos, 0, -sin, -left - 0.27 * sin, 0, 1, 0, 0, sin, 0, cos, ahead + 0.27 * (cos - 1)]
    assert turn > 0.1
    assert np.loadtxt(home / "drive/poses.txt")[-1] == pytest.approx(last, abs=1e-4)
    box = KittiFolder(home / "drive").labels(sequence.names[-1])[1].box
    place = complex(ahead, left) + complex(box.x, box.y) * complex(cos, sin)
    assert place == pytest.approx(complex(14 + 3 * 1.4, 4.5), abs=1e-3)
    assert str(home) not in (home / "drive/command.txt").read_text()


def test_the_tracks_are_where_the_actors_were_and_as_fast(drive, capsys):
    table = tracked("--detector", "labels")
    assert "Followed 2 tracks through 15 frames" in capsys.readouterr().out
    assert list(table)[:16] == ["frame", "time", "track", *OBSTACLE_COLUMNS]
    assert {"half_length_std", "velocity_std_2", "format_version"} < set(table)
    parked, moving = sorted((rows for _, rows in table.groupby("track")), key=lambda r: r.y.mean())
    assert list(parked.frame) == list(moving.frame) == [f"{n:06d}" for n in range(STEPS + 1)]
    assert np.hypot(parked.x - 24, parked.y + 3.5).max() < 0.5
    assert np.hypot(moving.x - 14 - 3 * moving.time, moving.y - 4.5).max() < 0.6
    assert not parked.speed.any()
    late = moving[moving.time > 0.9]
    assert list(late.speed * np.cos(late.heading)) == pytest.approx([3] * len(late), abs=0.4)


def change_axes(drive, change, width=4):
    """Save the scans in other axes, with calibrations to match."""
    for file in drive.glob("velodyne/*"):
        points = np.fromfile(file, "<f4").reshape(-1, 4) @ change.T
        np.pad(points, ((0, 0), (0, width - 4))).astype("<f4").tofile(file)
        path = drive / f"calib/{file.stem}.txt"
        given = read_calibration(path)
        write_calibration(path, replace(given, lidar_to_camera=given.lidar_to_camera @ change.T))


@pytest.mark.parametrize("command", ["perceive", "track"])
@pytest.mark.parametrize("plane", [[[1, 0], [0, -1]], [[0, -1], [1, 0]], [[0, 1], [1, 0]]])
def test_other_axes_give_the_same_estimates_in_those_axes(drive, capsys, command, plane):
    def estimates():
        assert run(command, "drive", "--detector", "labels", "--out", "t.csv", "--overwrite") == 0
        return pd.read_csv("t.csv")

    def vectors(table):
        ahead = np.exp(1j * table.heading)
        velocity = (table.speed + 1j * table.get("sideways_speed", 0)) * ahead
        values = np.array([table.x + 1j * table.y, ahead, np.exp(1j * table.axis_angle), velocity])
        return np.stack([values.real, values.imag], axis=-1)

    keep_frames(drive, 5)
    clean, change = estimates(), np.eye(4)
    change[:2, :2] = plane
    change_axes(drive, change, width=5)
    turned = estimates()
    assert "By the calibration, the LiDAR has x" in capsys.readouterr().out
    np.testing.assert_allclose(vectors(turned), vectors(clean) @ np.transpose(plane), atol=1e-5)
    same = ["half_length", "half_width", "beta_1", "beta_2"]
    np.testing.assert_allclose(turned[same], clean[same], atol=1e-5)


def test_the_blind_detector_needs_no_images_and_a_camera_may_look_aside(drive, capsys):
    keep_frames(drive, 5)
    flags = ("--detector", "blind", "--road-width", 10)
    clean, sequence = tracked(*flags), KittiSequence(drive)
    shutil.rmtree(drive / "image_2")
    pd.testing.assert_frame_equal(tracked(*flags), clean)
    assert run("perceive", "drive", "--detector", "blind", "--out", "p.csv") == 0
    assert run("track", "drive", "--detector", "labels", "--out", "l.csv") == 1
    assert "image_2/ is missing" in capsys.readouterr().err

    for path in drive.glob("calib/*"):
        path.write_text("P2: 375 0 320 0 0 375 96 0 0 0 1 0\nTr: 1 0 0 0 0 0 -1 0 0 1 0 0")
    rows = [
        (math.cos(turn), -math.sin(turn), 0, x, math.sin(turn), math.cos(turn), 0, y, 0, 0, 1, 0)
        for x, y, turn in sequence.poses
    ]
    np.savetxt(drive / "poses.txt", rows)
    aside = tracked(*flags, "--lidar-poses")
    assert "looks 90° away" in capsys.readouterr().out
    assert len(clean) > 0
    np.testing.assert_allclose(aside[["x", "y"]], clean[["x", "y"]], atol=1e-3)


def test_a_sensor_that_is_said_to_stand_still_sees_a_parked_car_come_nearer(drive, capsys):
    keep_frames(drive, 6)
    for name in ("times.txt", "poses.txt"):
        (drive / name).unlink()
    table = tracked("--detector", "labels", "--stationary")
    assert "10 frames a second" in capsys.readouterr().out
    parked = table[table.y < 0].iloc[-1]
    assert (parked.time, parked.x) == pytest.approx((0.5, 21.5), abs=0.5)
    assert parked.speed * math.cos(parked.heading) == pytest.approx(-5, abs=1)


@pytest.mark.parametrize(
    ("flags", "sides"),
    [([], set()), (["--road-width", 10], {-1, 1}), (["--road-width", 10, "--no-net"], set())],
)
def test_the_lidar_fallback_finds_what_no_detector_saw_on_the_road_of_the_given_width(
    drive, flags, sides
):
    keep_frames(drive, 3)
    for file in drive.glob("label_2/*"):
        file.write_text("")
    assert set(np.sign(tracked("--detector", "labels", *flags).y)) == sides


def test_a_result_is_replaced_only_when_asked_and_only_by_a_whole_one(drive, tmp_path, capsys):
    keep_frames(drive, 2)
    (tmp_path / "t.csv").write_text("mine")
    assert run("track", "drive", "--out", "t.csv") == 1
    scan = (drive / "velodyne/000001.bin").rename(tmp_path / "scan")
    assert run("track", "drive", "--out", "t.csv", "--overwrite") == 1
    assert run("track", "drive", "--out", "t.csv", "--overwrite", "--road-width", "nan") == 1
    exists, missing, width = capsys.readouterr().err.splitlines()
    assert ("--overwrite" in exists, "000001.bin" in missing, "--road-width" in width) == (
        True,
    ) * 3
    assert [file.read_text() for file in tmp_path.glob("t.csv*")] == ["mine"]
    scan.rename(drive / "velodyne/000001.bin")
    assert len(tracked()) == 4


def test_frames_cut_an_episode_short(home, tmp_path):
    flags = ["-e", "DroEdl-Traffic-v0,perception=oracle", "-c", f"{home}/left.py:Left"]
    assert run("dataset", *flags, "--frames", 2, "--out", tmp_path) == 0
    assert KittiSequence(tmp_path).names == ("000000", "000001")
    assert len((tmp_path / "poses.txt").read_text().splitlines()) == 2


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-c", "cvar"], "Add --env"),
        (["-e", "DroEdl-Street-v0", "--scenario", "a.toml"], "-e DroEdl-Street-v0,scenario=a.toml"),
        (["-e", "DroEdl-Street-v0", "--classes", "car"], "--classes: with --env"),
        (["-e", "DroEdl-Street-v0"], "exists already"),
    ],
)
def test_a_misused_recording_is_refused_and_writes_nothing(tmp_path, capsys, flags, message):
    (tmp_path / "times.txt").write_text("mine")
    assert run("dataset", *flags, "--out", tmp_path) == 1
    assert message in capsys.readouterr().err
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_a_labelled_drive_is_scored_and_any_other_says_only_whether_it_is_shut(drive, capsys):
    tracked()
    said = capsys.readouterr().out
    assert re.search(r"All +30 +100.0 ", said)
    assert "Shut: 0 of 15 frames" in said
    assert "Identity switches: 0." in said
    shutil.rmtree(drive / "label_2")
    tracked()
    said = capsys.readouterr().out
    assert "Shut: 0 of 15 frames" in said
    assert "Identity" not in said
