"""The Hugging Face detector: a hand-made model whose answer is known, and DETR on real images."""

import csv
import hashlib
import http.server
import json
import pickle
import shutil
import sys
import threading
from dataclasses import astuple, replace
from functools import partial

import gymnasium as gym
import numpy as np
import PIL.Image
import pytest

from dro_edl_gym.cli import main
from dro_edl_perception import MissingExtraError
from dro_edl_perception.detector import load_detector
from dro_edl_perception.detector.boxes import iou
from dro_edl_perception.kitti import KittiFolder


def save(folder, names=("car", "DontCare"), best=0, **options):
    """A YOLOS that sees class `best` in the middle of any image, a quarter by a half of it."""
    import torch
    import transformers

    config = transformers.YolosConfig(
        hidden_size=8,
        intermediate_size=8,
        num_hidden_layers=1,
        num_attention_heads=1,
        num_detection_tokens=2,
        image_size=[32, 32],
        id2label=dict(enumerate(names)),
    )
    model = transformers.YolosForObjectDetection(config)
    heads = {
        model.class_labels_classifier: 9 * torch.eye(len(names) + 1)[best],
        model.bbox_predictor: torch.tensor([0.5, 0.5, 0.25, 0.5]).logit(),
    }
    for head, bias in heads.items():
        head.layers[-1].weight.data.zero_()
        head.layers[-1].bias.data = bias
    model.save_pretrained(folder, **options)
    size = {"shortest_edge": 32, "longest_edge": 128}
    transformers.YolosImageProcessor(size=size).save_pretrained(folder)
    return folder


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return save(tmp_path_factory.mktemp("model"))


@pytest.fixture
def copy(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "copy")


@pytest.fixture
def hub(saved, tmp_path, monkeypatch):
    """A hub on 127.0.0.1 with the one model lab/tiny."""
    import huggingface_hub

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_HEAD(self):
            file, known = saved / self.path.rpartition("/")[2], "/lab/tiny/" in self.path
            found = known and file.is_file()
            content = file.read_bytes() if found else b""
            self.send_response(200 if found else 404)
            self.send_header("X-Repo-Commit", "a" * 40)
            self.send_header("ETag", f'"{hashlib.sha256(content).hexdigest()}"')
            self.send_header("Content-Length", str(len(content)))
            if not found:
                self.send_header("X-Error-Code", "EntryNotFound" if known else "RepoNotFound")
            self.end_headers()
            return content

        def do_GET(self):
            self.wfile.write(self.do_HEAD())

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        download = partial(
            huggingface_hub.hf_hub_download,
            endpoint=f"http://127.0.0.1:{server.server_port}",
            cache_dir=tmp_path / "cache",
            token=False,
        )
        monkeypatch.setattr(huggingface_hub, "hf_hub_download", download)
        yield
        server.shutdown()


def edit(folder, **keys):
    file = folder / "config.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | keys))


@pytest.mark.parametrize("size", [(640, 192), (200, 400)])
def test_boxes_are_in_the_pixels_of_the_frame_also_after_pickling(saved, view, size):
    detector, frame = pickle.loads(pickle.dumps(load_detector(f"hf:{saved}"))), view(size=size)[0]
    for image in (frame.image, frame.image[..., 0]):
        [box] = detector.detect(replace(frame, image=image))
        assert astuple(box) == pytest.approx(np.tile(size, 2) * (0.375, 0.25, 0.625, 0.75))


def test_a_class_that_is_no_obstacle_gets_no_box_also_from_shards(tmp_path, view):
    save(tmp_path, best=1, max_shard_size="10KB")
    assert len(list(tmp_path.glob("*.safetensors"))) > 1
    assert load_detector(f"hf:{tmp_path}").detect(view()[0]) == []


def test_the_hash_is_the_same_from_the_hub_and_follows_the_files(hub, copy):
    digest = load_detector("hf:lab/tiny").sha256
    assert load_detector(f"hf:{copy}").sha256 == digest
    save(copy)  # with other random weights
    assert load_detector(f"hf:{copy}").sha256 != digest


@pytest.mark.parametrize(
    ("name", "cause"),
    [("lab/tyni", "no such model"), ("./not/here", "no such folder"), ("", "names no model")],
)
def test_an_unknown_model_is_refused(hub, refusal, name, cause):
    message = refusal(load_detector, f"hf:{name}")
    assert message.startswith(f"hf:{name}")
    assert cause in message


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda folder: edit(folder, model_type="bert"), '"bert" model is no object detector'),
        (lambda folder: edit(folder, num_hidden_layers=2), "lacks a part"),
        (lambda folder: (folder / "config.json").write_text("{"), "config.json is damaged"),
        (lambda folder: (folder / "model.safetensors").unlink(), "no model.safetensors"),
        (lambda folder: (folder / "model.safetensors").write_text("cut"), "cannot load it"),
        (lambda folder: (folder / "preprocessor_config.json").unlink(), "image processor"),
    ],
)
def test_what_is_no_whole_detector_is_refused(copy, refusal, damage, cause):
    damage(copy)
    assert cause in refusal(load_detector, f"hf:{copy}")


def test_a_models_own_code_never_runs(copy, refusal):
    (copy / "own.py").write_text(f"open({str(copy / 'ran')!r}, 'w')")
    edit(copy, auto_map={"AutoConfig": "own.Config", "AutoModelForObjectDetection": "own.Model"})
    load_detector(f"hf:{copy}")
    edit(copy, model_type="own")
    assert "code of its own" in refusal(load_detector, f"hf:{copy}")
    assert not (copy / "ran").exists()


def test_without_the_extra_it_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "transformers", None)
    with pytest.raises(MissingExtraError, match=r"\.\[hf\]"):
        load_detector("hf:lab/tiny")


def test_the_environment_takes_a_folder_that_could_be_a_modules_name(copy, monkeypatch):
    monkeypatch.chdir(copy.parent)
    with gym.make("DroEdl-Confident-v0", detector="hf:copy") as env:
        env.reset(seed=0)
        assert env.unwrapped.model_hashes()["detector"] == load_detector("hf:copy").sha256


def test_perceive_takes_it(saved, folder, tmp_path):
    out = tmp_path / "out.csv"
    main(["perceive", str(folder), "--detector", f"hf:{saved}", "--out", str(out)])
    assert len(list(csv.DictReader(out.read_text().splitlines()))) == 1


@pytest.fixture(scope="module")
def detr(real_data):
    return load_detector("hf:facebook/detr-resnet-50")


@pytest.mark.parametrize("number", [25, 60])
def test_detr_gives_a_real_cyclist_one_whole_box(detr, real_data, view, number):
    raw = real_data / "drives" / "raw"
    [file] = raw.glob(f"*/*_0005_sync/image_02/data/{number:010}.*")
    lines = (raw / "tracking/training/label_02/0000.txt").read_text().splitlines()
    [line] = [line for line in lines if line.startswith(f"{number} 1 Cyclist")]
    frame = replace(view()[0], image=np.array(PIL.Image.open(file)), points=np.zeros((0, 4)))
    left, top, right, bottom = map(float, line.split()[6:10])
    # The label is the projected 3D box, which is looser than the outline. The rider is under 0.8.
    [box] = [
        box
        for box in detr.detect(frame)
        if left < (box.left + box.right) / 2 < right and box.bottom > (top + bottom) / 2
    ]
    assert 0.8 < (box.bottom - box.top) / (bottom - top) < 1.0


def test_detr_keeps_a_real_walker_apart_from_the_parked_bicycles(detr, real_data):
    data = KittiFolder(real_data / "kitti" / "training")
    frame, [label] = data.frame("000000"), data.labels("000000")
    boxes = np.array([astuple(box) for box in detr.detect(frame)])
    overlaps = iou(boxes, np.array([astuple(label.detection)]))
    assert overlaps.max() > 0.8
    assert np.count_nonzero(overlaps > 0) > 1  # A bicycle shows behind the walker's arm.
