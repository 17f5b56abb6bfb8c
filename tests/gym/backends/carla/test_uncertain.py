"""The first thing that a user runs on CARLA, with parked meshes and a detector like COCO's."""

from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

import dro_edl_gym
from dro_edl_gym.cli import main
from dro_edl_perception.detector import OnnxDetector, ultralytics_detector

PERSON, MOTORCYCLE = 0, 3
SMALL = 30 * 30  # [pixels]


class SplitRiders:
    """Stands for yolov8n.pt. The bundled network finds the objects, and it adds COCO's habits.

    It shrinks the image to `imgsz`, misses what is then small, and boxes rider and bike apart.
    """

    ckpt_path = __file__

    def __init__(self):
        self.names = dict(enumerate(["person", "bicycle", "car", "motorcycle"]))
        self.names |= {9: "traffic light", 10: "fire hydrant", 79: "toothbrush"}
        self.overrides = {"imgsz": 640}
        self._finder = OnnxDetector()

    def predict(self, bgr, imgsz=640, **_):
        rows = []
        for box in self._finder.detect(SimpleNamespace(image=bgr[..., ::-1])):
            width, height = box.right - box.left, box.bottom - box.top
            if width * height * (imgsz / bgr.shape[1]) ** 2 < SMALL:
                continue
            if width > height:
                rows.append([box.left, box.top, box.right, box.bottom, 0.9, 2])
                continue
            rows.append([box.left, box.top, box.right, box.top + 0.75 * height, 0.8, PERSON])
            rows.append([box.left, box.top + 0.4 * height, box.right, box.bottom, 0.6, MOTORCYCLE])
        table = np.reshape(rows, (-1, 6))
        boxes = SimpleNamespace(xyxy=table[:, :4], conf=table[:, 4], cls=table[:, 5])
        boxes.cpu = boxes.numpy = lambda: boxes
        return [SimpleNamespace(boxes=boxes, names=self.names)]


@pytest.fixture(autouse=True)
def yolo(monkeypatch):
    pytest.importorskip("ultralytics")

    def load(path):
        assert path == Path("yolov8n.pt")
        return SplitRiders()

    monkeypatch.setattr(ultralytics_detector, "_load", load)


def drive(standin, seeds):
    """Each episode's number of estimates and outcome."""
    with gym.make("DroEdl-Uncertain-v0", backend="carla", **standin.address, timeout=60) as env:
        controller = dro_edl_gym.make_controller("dro-edl-mpc", env)
        for seed in seeds:
            standin.behave()
            obs, info = env.reset(seed=seed)
            standin.behave(render=False)  # Perception has had its one look.
            controller.reset()
            estimates = len(dro_edl_gym.Observation(obs).obstacles)
            while "outcome" not in info:
                obs, *_, info = env.step(controller.act(obs))
            yield estimates, info["outcome"]


def test_uncertain_arrives_and_leaves_the_town_as_it_was(standin):
    def town():
        state = standin.state()
        return [state[key] for key in ("episode", "actors", "hidden", "settings", "weather")]

    before = town()
    assert list(drive(standin, range(2))) == [(1, "success")] * 2
    assert town() == before


@pytest.mark.parametrize(
    ("unlisted", "code", "said"),
    [(False, 0, "holds it and fits the road's"), (True, 1, "estimates, not one")],
)
def test_the_doctor_foretells_that(standin, capsys, unlisted, code, said):
    standin.behave(unlisted=unlisted)
    server = ["--backend", "carla", "--host", standin.address["host"], "--port", str(standin.port)]
    assert main(["doctor", *server]) == code
    [line] = (line for line in capsys.readouterr().out.splitlines() if "Uncertain:" in line)
    assert said in line
    assert line.startswith("FAIL" if code else "pass")
