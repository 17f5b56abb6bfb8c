"""Training on red blocks, and the trained network as ONNX and as an Ultralytics `.pt` file."""

import copy
import json
import os
import pickle
import shutil
import subprocess
import sys
from dataclasses import astuple, replace

import numpy as np
import pytest
import shapely
import torch

from dro_edl_gym.cli import main
from dro_edl_perception import Detection
from dro_edl_perception.detector import OnnxDetector, load_detector
from dro_edl_perception.detector.offline import ultralytics_offline
from dro_edl_perception.kitti import KittiFolder, Label, write_frame
from dro_edl_perception.training.detector.dataset import TrainingImage, read_images
from dro_edl_perception.training.detector.export import export
from dro_edl_perception.training.detector.loss import Loss
from dro_edl_perception.training.detector.mosaic import Mosaics
from dro_edl_perception.training.detector.network import new_network
from dro_edl_perception.training.detector.trainer import DetectorTrainer

SIZE = 96
NOTHING = np.zeros((0, 4))


def labelled(image, *box):
    label = Label(index=0, kind="block", detection=Detection(*box), box=None)
    return TrainingImage(image, np.array([box], float), NOTHING, (label,))


def red_block(rng):
    """A red block to find, beside a blue one that tells RGB from BGR."""
    image = rng.integers(90, 130, (64, SIZE, 3), np.uint8)
    for colour, start in zip([(0, 0, 255), (255, 0, 0)], rng.permutation([0, 48]), strict=True):
        left, top = start + rng.integers(20), rng.integers(36)
        right, bottom = left + rng.integers(16, 28), top + rng.integers(16, 28)
        image[top:bottom, left:right] = colour
    return labelled(image, left, top, right, bottom)


def overlap(first, second):
    first, second = shapely.box(*first), shapely.box(*second)
    return (first & second).area / (first | second).area


def save_pt(network, path):
    network = copy.deepcopy(network).to(memory_format=torch.contiguous_format)  # as Ultralytics'
    torch.save({"model": network, "train_args": {"imgsz": SIZE, "task": "detect"}}, path)


@pytest.fixture(scope="module", autouse=True)
def one_thread():
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(before)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """A folder with one network as blocks.onnx and blocks.pt."""
    rng, folder = np.random.default_rng(1), tmp_path_factory.mktemp("trained")
    trainer = DetectorTrainer([red_block(rng) for _ in range(480)], epochs=1, seed=0)
    list(trainer.run_epoch())
    export(trainer.network, SIZE, folder / "blocks.onnx", {})
    save_pt(trainer.network, folder / "blocks.pt")
    return folder


@pytest.fixture(scope="module")
def frame(view):
    return view()[0]


@pytest.mark.parametrize("scale", [1, 3])
@pytest.mark.parametrize("name", ["blocks.onnx", "blocks.pt"])
def test_a_trained_model_finds_the_red_block_at_any_image_size(trained, frame, rng, name, scale):
    detector, right = load_detector(str(trained / name)), 0
    assert detector.path == trained / name
    for sample in (red_block(rng) for _ in range(10)):
        found = detector.detect(
            replace(frame, image=sample.image.repeat(scale, 0).repeat(scale, 1))
        )
        right += len(found) > 0 and overlap(astuple(found[0]), scale * sample.boxes[0]) > 0.5
    assert right >= 8


def test_a_mirror_image_gives_mirrored_boxes(trained, frame, rng):
    detector, image = OnnxDetector(trained / "blocks.onnx"), red_block(rng).image
    plain, mirrored = (detector.detect(replace(frame, image=x)) for x in (image, image[:, ::-1]))
    assert plain
    expected = [(SIZE - box.right, box.top, SIZE - box.left, box.bottom) for box in plain]
    np.testing.assert_allclose(list(map(astuple, mirrored)), expected, atol=0.01)


def test_the_exported_network_computes_what_the_trained_one_does(trained, rng):
    image = red_block(rng).image.transpose(2, 0, 1)[None].astype(np.float32) / 255
    network = torch.load(trained / "blocks.pt", weights_only=False)["model"].float().eval()
    with torch.no_grad():
        expected = network(torch.from_numpy(image))[0][0].numpy()
    [[exported]] = OnnxDetector(trained / "blocks.onnx").model.run({"images": image}, ("output0",))
    sure = expected[4] > 0.02
    assert sure.any()
    np.testing.assert_allclose(exported[4], expected[4], atol=2e-3)
    np.testing.assert_allclose(exported[:4, sure], expected[:4, sure], rtol=0.01)


def test_a_warm_start_begins_with_the_models_own_boxes(trained, tmp_path, frame, rng):
    first = OnnxDetector(trained / "blocks.onnx")
    blocks = [red_block(rng) for _ in range(8)]
    trainer = DetectorTrainer(blocks, epochs=1, seed=1, start=first)
    export(trainer.network, SIZE, tmp_path / "again.onnx", {})
    shown = replace(frame, image=blocks[0].image)
    (before,), (after,) = first.detect(shown), OnnxDetector(tmp_path / "again.onnx").detect(shown)
    assert astuple(after) == pytest.approx(astuple(before), abs=0.01)


def test_without_the_mirror_it_gives_the_boxes_of_ultralytics(trained, frame, rng):
    frame = replace(frame, image=red_block(rng).image)
    ours, theirs, both = (
        np.array(
            [astuple(box) for box in load_detector(trained / name, mirror=mirror).detect(frame)]
        )
        for name, mirror in (("blocks.onnx", False), ("blocks.pt", False), ("blocks.onnx", True))
    )
    assert len(ours)
    np.testing.assert_allclose(ours, theirs, atol=0.05)
    assert np.abs(both[0] - theirs[0]).max() > 0.05


def test_a_pt_detector_goes_to_a_worker_and_leaves_the_threads_alone(trained, frame, rng):
    detector, image = load_detector(trained / "blocks.pt"), red_block(rng).image
    torch.set_num_threads(11)  # more than Ultralytics ever takes
    sent = pickle.loads(pickle.dumps(detector))
    with_alpha = sent.detect(replace(frame, image=np.dstack([image, image[..., 0]])))
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    assert threads == 11
    (box,) = detector.detect(replace(frame, image=image))
    np.testing.assert_allclose(list(map(astuple, with_alpha)), [astuple(box)], atol=0.01)


@pytest.mark.filterwarnings("ignore")
def test_an_export_by_ultralytics_gives_the_boxes_of_its_pt_file(trained, tmp_path, frame, rng):
    frame = replace(frame, image=np.vstack([red_block(rng).image for _ in range(2)])[:SIZE])
    with ultralytics_offline():
        from ultralytics import YOLO

        model = YOLO(shutil.copy(trained / "blocks.pt", tmp_path))
        exported = model.export(format="onnx", simplify=False, device=torch.device("cpu"))
    ours, theirs = (load_detector(path).detect(frame) for path in (exported, trained / "blocks.pt"))
    assert ours
    np.testing.assert_allclose(list(map(astuple, ours)), list(map(astuple, theirs)), atol=0.05)


@pytest.mark.parametrize(("name", "counts"), [("bus", True), ("bench", False)])
def test_a_pt_model_with_cocos_names_reports_only_road_users(
    trained, tmp_path, frame, rng, name, counts
):
    network = torch.load(trained / "blocks.pt", weights_only=False)["model"]
    network.names = dict(enumerate([name, "car", "traffic light", "fire hydrant", "toothbrush"]))
    save_pt(network, tmp_path / "coco.pt")
    found = load_detector(tmp_path / "coco.pt").detect(replace(frame, image=red_block(rng).image))
    assert bool(found) == counts


def test_a_bad_pt_file_is_refused_and_left_alone(trained, tmp_path, monkeypatch, refusal):
    monkeypatch.chdir(tmp_path)
    asked = []
    for way in ("safe_download", "get_github_assets"):
        monkeypatch.setattr(f"ultralytics.utils.downloads.{way}", lambda *_, **k: asked.append(k))
    (tmp_path / "yolov8n.pt").write_bytes((trained / "blocks.pt").read_bytes()[:5000])
    torch.save({"weights": torch.zeros(3)}, "other.pt")
    assert "cut off" in refusal(load_detector, "yolov8n.pt")
    assert "no model" in refusal(load_detector, "other.pt")
    assert 'Did you mean "yolov8s.pt"?' in refusal(load_detector, "yolov8ss.pt")
    assert (tmp_path / "yolov8n.pt").stat().st_size == 5000
    assert not asked
    assert "could not download" in refusal(load_detector, "yolov8s.pt")


def test_a_name_of_ultralytics_is_fetched_once(trained, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    asked = []

    def download(url, file, **_):
        asked.append(url.rpartition("/")[2])
        shutil.copy(trained / "blocks.pt", file)

    monkeypatch.setattr("ultralytics.utils.downloads.safe_download", download)
    assert {load_detector("yolov8n.pt").path for _ in range(2)} == {tmp_path / "yolov8n.pt"}
    assert asked == ["yolov8n.pt"]


def test_the_command_and_a_pt_model_touch_neither_network_nor_settings(trained, folder, tmp_path):
    program = """
import sys
attempts = []
def refuse(event, arguments):
    installs = event == "subprocess.Popen" and "install" in str(arguments[1])
    if installs or event in ("socket.getaddrinfo", "socket.connect", "urllib.Request"):
        attempts.append(event)
        raise OSError(event)
sys.addaudithook(refuse)
from dro_edl_gym.cli import main
data, model = sys.argv[1:]
options = "--size 128 --epochs 1 --seed 7 --out mine.onnx".split()
assert main(["train", "detector", data, *options]) == 0
assert main(["perceive", data, "--detector", model, "--out", "objects.csv"]) == 0
assert not attempts, attempts
import numpy
assert str(numpy.ones(1)) == "[1.]"
"""
    settings = tmp_path / "config" / "Ultralytics" / "settings.json"
    settings.parent.mkdir(parents=True)
    settings.write_text(json.dumps({"sync": True}))  # Ultralytics would fill in the rest.
    # Ultralytics keeps quiet by itself where it sees signs of a test.
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("YOLO", "PYTEST"))}
    environment["YOLO_CONFIG_DIR"] = str(tmp_path / "config")
    command = [sys.executable, "-c", program, folder, trained / "blocks.pt"]
    done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(settings.read_text()) == {"sync": True}
    assert {file.stem for file in tmp_path.iterdir()} == {"config", "data", "mine", "objects"}
    assert OnnxDetector(tmp_path / "mine.onnx").model.metadata == {
        "kind": "detector",
        "format_version": "1",
        "command": "dro-edl train detector data --size 128 --epochs 1 --seed 7 --out mine.onnx",
        "seed": "7",
    }
    content = (tmp_path / "mine.onnx").read_bytes()
    assert not any(os.fsencode(place) in content for place in (tmp_path, sys.prefix))


@pytest.mark.parametrize(("out", "cause"), [("a.onnx", "holds no object"), ("a.pt", "in .onnx")])
def test_the_command_refuses_to_make_a_useless_model(folder, tmp_path, capsys, out, cause):
    (folder / "label_2/000000.txt").write_text("")
    assert main(["train", "detector", str(folder), "--out", str(tmp_path / out)]) == 1
    assert cause in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [folder]


def test_interrupted_training_ends_with_the_same_weights(tmp_path, rng, refusal):
    samples, checkpoint = [red_block(rng) for _ in range(8)], tmp_path / "checkpoint"
    whole, resumed = (DetectorTrainer(samples, epochs=2, seed=3) for _ in range(2))
    list(whole.run_epoch())
    whole.save(checkpoint)
    list(whole.run_epoch())
    resumed.resume(checkpoint)
    list(resumed.run_epoch())
    assert resumed.epoch == 2
    torch.testing.assert_close(
        resumed.network.state_dict(), whole.network.state_dict(), rtol=0, atol=0
    )
    assert "other data" in refusal(
        DetectorTrainer(samples[1:], epochs=2, seed=3).resume, checkpoint
    )
    checkpoint.write_bytes(checkpoint.read_bytes()[:1000])
    assert "damaged" in refusal(resumed.resume, checkpoint)


def test_what_cannot_be_seen_is_no_training_target(tmp_path, frame):
    rows = [
        ("truck", (100, 40, 200, 140), 0),
        ("car", (120, 80, 160, 110), 2),  # wholly behind the truck
        ("van", (170, 80, 220, 110), 2),  # 60% behind it
        ("cyclist", (300, 80, 320, 110), 2),  # behind something without a label
        ("pedestrian", (400, 90, 402, 96), 0),  # a speck
    ]
    labels = [
        Label(index=0, kind=kind, detection=Detection(*box), box=None, occlusion=occlusion)
        for kind, box, occlusion in rows
    ]
    write_frame(tmp_path, "a", frame, labels)
    write_frame(tmp_path, "b", frame, [])
    with (tmp_path / "label_2/a.txt").open("a") as file:
        file.write("DontCare -1 -1 -10 500 20 600 60 -1 -1 -1 -1000 -1000 -1000 -10\n")
    full, empty = read_images(KittiFolder(tmp_path), 320)
    assert full.image.shape == (96, 320, 3)
    assert [label.kind for label in full.labels] == ["truck", "van"]
    assert full.boxes.tolist() == [[50, 20, 100, 70], [85, 40, 110, 55]]
    assert full.ignored[:, 0].tolist() == [60, 150, 200, 250]
    assert len(empty.boxes) == len(empty.ignored) == 0


def test_a_detection_in_an_ignored_region_costs_nothing():
    network = new_network()
    ignored = np.array([[32.0, 0, 64, 32]])
    sample = TrainingImage(np.zeros((64, SIZE, 3), np.uint8), NOTHING, ignored)
    outputs = network(torch.rand(1, 3, 64, SIZE))
    (slopes,) = torch.autograd.grad(Loss(network)(outputs, [sample]), outputs["scores"])
    free = slopes[0, 0] == 0
    assert free[:96].view(8, 12).nonzero().tolist() == [
        [y, x] for y in range(4) for x in range(4, 8)
    ]
    assert free.sum() == 16 + 4 + 1


def test_a_missed_object_is_shown_more_often_than_a_found_one(rng):
    missed, found = samples = [red_block(rng) for _ in range(2)]
    mosaics = Mosaics(samples)
    for _ in range(5):
        mosaics.miner.update(missed.labels + found.labels, np.array([0.0, 0.9]))
    shown = [label for _ in range(60) for label in mosaics.draw(rng).labels]
    assert shown.count(*missed.labels) > 3 * shown.count(*found.labels) > 0


def test_a_mosaics_boxes_stay_on_their_objects(rng):
    image = np.zeros((64, SIZE, 3), np.uint8)
    image[10:30, 15:33] = 255
    mosaics = Mosaics([labelled(image, 15, 10, 33, 30)])
    for mosaic in (mosaics.draw(rng) for _ in range(50)):
        white = mosaic.image.mean(axis=2) > 160
        for left, top, right, bottom in np.rint(mosaic.boxes).astype(int):
            assert white[top + 1 : bottom - 1, left + 1 : right - 1].all()
        for left, top, right, bottom in np.vstack([mosaic.boxes, mosaic.ignored]).astype(int):
            white[top : bottom + 1, left : right + 1] = False
        assert not white.any()
