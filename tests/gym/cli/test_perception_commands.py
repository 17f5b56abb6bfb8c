import csv
import math
import shlex
import shutil
import sys

import numpy as np
import pytest

from dro_edl_gym.cli import main
from dro_edl_gym.cli.output import atomic_output
from dro_edl_perception import OBSTACLE_COLUMNS, EvidentialEstimator, InputError
from dro_edl_perception.kitti import KittiFolder
from dro_edl_perception.training.trainer import Trainer

SCENARIO = """
[[obstacles]]
along = 20.0
across = 4.0
heading_deg = 40.0

[[obstacles]]
kind = "van"
along = 30.0
across = -6.0
"""


def run(*words):
    return main([str(word) for word in words])


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    root = tmp_path_factory.mktemp("recorded")
    scenario, out = root / "two.toml", root / "data"
    scenario.write_text(SCENARIO)
    assert run("dataset", "--scenario", scenario, "--frames", 2, "--out", out) == 0
    return out


@pytest.fixture
def data(recorded, tmp_path, monkeypatch):
    """A copy of the recording, as data/ in the working folder."""
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(recorded, tmp_path / "data")


def test_a_noted_command_records_the_same_again(tmp_path, monkeypatch):
    first = tmp_path / "first" / "my data"
    assert (
        run("dataset", "--classes", "Van, truck", "--frames", 1, "--seed", 4, "--out", first) == 0
    )
    assert {label.kind for label in KittiFolder(first).labels("000000")} == {"van", "truck"}
    monkeypatch.chdir(tmp_path)
    assert run(*shlex.split((first / "command.txt").read_text())[1:]) == 0
    scan = "velodyne/000000.bin"
    assert (tmp_path / "my data" / scan).read_bytes() == (first / scan).read_bytes()


def test_perceive_finds_the_car_where_the_scenario_put_it(data, tmp_path):
    assert run("perceive", data, "--detector", "labels", "--out", "new/objects.csv") == 0
    rows = table(tmp_path / "new/objects.csv")
    assert list(rows[0])[:15] == ["frame", "label_index", *OBSTACLE_COLUMNS]
    assert [(row["frame"], row["label_index"]) for row in rows] == [
        (frame, index) for frame in ("000000", "000001") for index in "01"
    ]
    for row in rows[::2]:
        assert math.dist((float(row["x"]), float(row["y"])), (20, 4)) < 0.3
        assert math.degrees(float(row["heading"])) == pytest.approx(40, abs=4)


def test_perceive_uses_nothing_of_a_label_but_its_2d_box(data, tmp_path):
    run("perceive", data, "--detector", "labels", "--out", "whole.csv")
    for path in data.glob("label_2/*"):
        boxes = (" ".join(line.split()[4:8]) for line in path.read_text().splitlines())
        lines = (f"Misc -1 -1 -10 {box} -1 -1 -1 -1000 -1000 -1000 -10\n" for box in boxes)
        path.write_text("".join(lines))
    run("perceive", data, "--detector", "labels", "--out", "bare.csv")
    assert table(tmp_path / "bare.csv") == table(tmp_path / "whole.csv")


def test_perceive_takes_a_detector_from_a_file(data, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "own.py").write_text(
        "from dro_edl_perception import Detection\n"
        "class Three:\n  def detect(self, frame):\n"
        "    return [Detection(left=x, top=90, right=x + 40, bottom=120) for x in (9, 99, 199)]\n"
        "class Wrong:\n  def detect(self, frame):\n    return [(1, 2, 3, 4)]"
    )
    assert run("perceive", data, "--detector", "own.py:Three", "--out", "three.csv") == 0
    assert len(table(tmp_path / "three.csv")) == 6
    assert run("perceive", data, "--detector", "own.py:Wrong", "--out", "wrong.csv") == 1
    assert "own.py:Wrong: detect() gave" in capsys.readouterr().err


def test_perceive_replaces_a_file_only_when_asked_and_only_with_a_whole_result(data, tmp_path):
    out, scan = tmp_path / "objects.csv", data / "velodyne/000001.bin"
    out.write_text("mine")
    assert run("perceive", data, "--out", out) == 1
    scan.write_bytes(b"cut")
    assert run("perceive", data, "--out", out, "--overwrite") == 1
    assert out.read_text() == "mine"
    scan.write_bytes(b"")
    assert run("perceive", data, "--out", out, "--overwrite") == 0
    assert len(table(out)) == 4
    assert sorted(tmp_path.iterdir()) == [data, out]


def test_a_file_that_appears_during_the_work_is_kept_and_so_is_the_result(tmp_path):
    out = tmp_path / "model.onnx"
    with pytest.raises(InputError, match="meanwhile"), atomic_output(out, overwrite=False) as draft:
        draft.write_text("result")
        out.write_text("theirs")
    assert (out.read_text(), draft.read_text()) == ("theirs", "result")


def test_an_interrupted_training_resumes_and_gives_a_usable_model(
    data, tmp_path, monkeypatch, capsys
):
    out, save = tmp_path / "my.onnx", Trainer.save
    command = ("train", "estimator", data, "--epochs", 2, "--seed", 7, "--out", out)

    def save_and_stop(trainer, checkpoint):
        save(trainer, checkpoint)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Trainer, "save", save_and_stop)
        assert run(*command) != 0
    assert run(*command) == 0
    printed = capsys.readouterr().out
    assert "Resuming after epoch 1" in printed
    assert "Trained on 2 objects" in printed  # The vans are left out.
    assert sorted(tmp_path.iterdir()) == [data, out]

    assert EvidentialEstimator(out).model.metadata == {
        "kind": "estimator",
        "format_version": "1",
        "command": "dro-edl train estimator data --classes car --epochs 2 --seed 7 --out my.onnx",
        "seed": "7",
        "dataset_command": (
            "dro-edl dataset --backend embedded --scenario two.toml --frames 2 --seed 0 --out data"
        ),
    }
    run("perceive", data, "--model", out, "--out", "own.csv")
    run("perceive", data, "--out", "bundled.csv")
    assert table(tmp_path / "own.csv") != table(tmp_path / "bundled.csv")


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("dataset --out data", "data: this exists already"),
        ("dataset --out new --classes motorbike", 'Did you mean "motorcycle"?'),
        ("dataset --out new --classes car --scenario two.toml", "names its own kinds"),
        ("dataset --out new --conditions --scenario two.toml", "names its own conditions"),
        ("train estimator data --out new.onnx --leave-one-out", "two or more --classes"),
        ("train estimator data --out new.onnx --leave-one-out --plain", "no scaling to fit"),
        ("dataset --out new --frames 0", "--frames"),
        ("perceive nowhere --out new.csv", "nowhere: no such folder"),
        ("perceive data --out data", "--out is a folder"),
        ("perceive data --out data/command.txt/new.csv", "its folder is a file"),
        ("perceive data --out new.csv --detector yolo", '"yolo" is not a known detector'),
        ("perceive data --out new.csv --model data/command.txt", "no ONNX model"),
        ("train estimator data --out data/command.txt", "exists already"),
        ("train estimator data --out new.onnx --start data/command.txt", "no ONNX model"),
        ("train estimator data --out new.onnx --classes cars", 'Did you mean "car"?'),
    ],
)
def test_bad_input_gives_one_line_and_leaves_nothing(data, tmp_path, capsys, command, cause):
    before = set(tmp_path.rglob("*"))
    assert run(*command.split()) != 0
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line
    assert set(tmp_path.rglob("*")) == before


def test_perceive_gives_a_row_for_every_real_object_and_finds_the_cars(real_data, tmp_path):
    folder = real_data / "kitti/training"
    assert run("perceive", folder, "--detector", "labels", "--out", tmp_path / "real.csv") == 0
    rows = {(row["frame"], int(row["label_index"])): row for row in table(tmp_path / "real.csv")}
    lines = {
        (path.stem, index): line.split()
        for path in folder.glob("label_2/*.txt")
        for index, line in enumerate(path.read_text().splitlines())
    }
    assert set(rows) == {key for key, words in lines.items() if words[0] != "DontCare"}
    # KITTI's camera is 0.27 m ahead of its LiDAR, with z forward and x to the right.
    errors = [
        math.hypot(
            float(rows[key]["x"]) - 0.27 - float(words[13]),
            float(rows[key]["y"]) + float(words[11]),
        )
        for key, words in lines.items()
        if words[0] == "Car"
    ]
    assert np.median(errors) < 0.35
