"""The ONNX detector, on hand-made networks whose answers are known."""

import pickle
import subprocess
import sys
from dataclasses import astuple, replace

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper

from dro_edl_perception import EvidentialEstimator
from dro_edl_perception.detector import OnnxDetector, load_detector

COCO = {0: "person", 1: "car", 2: "horse", 3: "traffic light", 4: "fire hydrant", 5: "toothbrush"}


def network(path, columns, sides=("height", "width"), batch=1, **properties):
    """Gives `columns` of centre, size and scores; the first score grows with the mean red."""
    output = np.array(columns, np.float32).T[None]
    by_red = np.zeros_like(output)
    by_red[0, 4] = properties.pop("by_red", 0)
    constants = {"fixed": output, "by_red": by_red, "red": np.array(0)}
    nodes = [
        helper.make_node("Gather", ["images", "red"], ["plane"], axis=1),
        helper.make_node("ReduceMean", ["plane"], ["mean"], keepdims=0),
        helper.make_node("Mul", ["mean", "by_red"], ["extra"]),
        helper.make_node("Add", ["fixed", "extra"], ["output0"]),
    ]
    graph = helper.make_graph(
        nodes,
        "detector",
        [helper.make_tensor_value_info("images", TensorProto.FLOAT, [batch, 3, *sides])],
        [helper.make_tensor_value_info("output0", TensorProto.FLOAT, output.shape)],
        [numpy_helper.from_array(value, name) for name, value in constants.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 18)], ir_version=10)
    helper.set_model_props(model, {key: str(value) for key, value in properties.items()})
    onnx.save(model, path)
    return path


def boxes(detector, frame):
    return [pytest.approx(astuple(box), abs=1e-3) for box in detector.detect(frame)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.onnx"


@pytest.fixture(scope="module")
def frame(view):
    return view()[0]


@pytest.mark.parametrize(
    ("size", "options", "expected"),
    [
        ((640, 192), {}, (80, 40, 120, 60)),
        ((1280, 384), {}, (160, 80, 240, 120)),
        ((100, 320), {}, (40, 20, 60, 30)),
        ((640, 192), {"imgsz": [320, 320]}, (160, 80, 240, 120)),
        (
            (640, 192),
            {"sides": (64, 640), "batch": 2},
            (240 * 640 / 639, 120, 360 * 640 / 639, 180),
        ),
    ],
)
def test_boxes_are_in_the_pixels_of_the_frame(path, view, size, options, expected):
    detector = load_detector(network(path, [(100, 50, 40, 20, 0.9)], **options))
    assert boxes(detector, view(size=size)[0]) == [expected]


@pytest.mark.parametrize(("size", "shrunk_by"), [((1920, 576), 1), ((3840, 1152), 2)])
def test_a_coco_model_of_free_size_gets_up_to_1920_pixels(path, frame, size, shrunk_by):
    detector = load_detector(network(path, [(100, 50, 40, 20, 0.9, 0, 0, 0, 0, 0)], names=COCO))
    large = replace(frame, image=np.zeros((*size[::-1], 3), np.uint8))
    assert boxes(detector, large) == [tuple(shrunk_by * side for side in (80, 40, 120, 60))]


def test_each_object_gets_one_box_within_the_image_and_the_surest_comes_first(path, frame):
    columns = [
        (100, 50, 40, 20, 0.6, 0.0),
        (102, 50, 40, 20, 0.0, 0.7),  # the same object, as another class
        (130, 50, 40, 20, 0.5, 0.0),  # its neighbour
        (630, 50, 40, 20, 0.9, 0.0),  # over the edge
        (300, 230, 40, 20, 0.9, 0.0),  # outside
        (400, 50, 40, 20, 0.1, 0.1),  # unsure
    ]
    expected = [(610, 40, 640, 60), (82, 40, 122, 60), (110, 40, 150, 60)]
    assert boxes(OnnxDetector(network(path, columns)), frame) == expected
    assert boxes(OnnxDetector(path, threshold=0.95), frame) == []


def test_of_cocos_classes_only_road_users_count(path, frame):
    columns = [(50 + 100 * index, 50, 20, 20, *np.eye(6)[index]) for index in COCO]
    detector = OnnxDetector(network(path, columns, names=COCO))
    assert [box.left for box in detector.detect(frame)] == [40, 140, 240]
    detector = OnnxDetector(network(path, columns, names={**COCO, 5: "cone"}))
    assert len(detector.detect(frame)) == 6


@pytest.mark.parametrize("scores", [(0.9, 0.6), (0.6, 0.9)])
def test_a_rider_and_the_bike_get_one_box_though_one_would_suppress_the_other(path, frame, scores):
    names = {0: "person", 1: "motorcycle"}
    columns = [(500, 36, 20, 32, scores[0], 0), (500, 45, 20, 30, 0, scores[1])]
    assert boxes(OnnxDetector(network(path, columns, names=names)), frame) == [(490, 20, 510, 60)]


@pytest.mark.parametrize(
    ("pixel", "found"),
    [
        *(((200, 0, 0), 1), ((100, 255, 255), 0), (200, 1), (100, 0), ((200,), 1)),
        *(((200, 0), 1), ((200, 0, 0, 0), 1), ((100, 255, 255, 255), 0)),
    ],
)
def test_the_network_gets_rgb_from_0_to_1_of_any_image(path, frame, pixel, found):
    detector = OnnxDetector(network(path, [(100, 50, 40, 20, 0)], by_red=1), threshold=0.5)
    image = np.full((192, 640, *np.shape(pixel)), pixel, np.uint8)
    assert len(detector.detect(replace(frame, image=image))) == found


@pytest.mark.parametrize("image", [np.zeros((9, 9, 3)), np.zeros((0, 9, 3), np.uint8)])
def test_an_array_that_is_no_image_is_refused(path, frame, refusal, image):
    detector = OnnxDetector(network(path, [(100, 50, 40, 20, 0.9)]))
    assert "frame.image" in refusal(detector.detect, replace(frame, image=image))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"dro_edl.kind": "detector", "dro_edl.format_version": 99}, "99 is newer"),
        ({"task": "segment"}, "no YOLOv8 detector"),
        ({"names": "not a table"}, "no YOLOv8 detector"),
        ({"names": COCO}, "its output"),
        ({"sides": (10, 10, 10)}, "no YOLOv8 detector"),
    ],
)
def test_a_model_of_another_sort_is_refused_by_name(path, refusal, options, cause):
    message = refusal(load_detector, network(path, [(100, 50, 40, 20, 0.9)], **options))
    assert message.startswith(str(path))
    assert cause in message


def test_a_damaged_model_or_an_estimator_is_refused(path, frame, refusal):
    detector = OnnxDetector(network(path, [(100, 50, 40, 20, np.nan)]))
    assert "damaged" in refusal(detector.detect, frame)
    path.write_bytes(path.read_bytes()[:100])
    assert "cut off" in refusal(load_detector, path)
    assert "no dro-edl detector" in refusal(load_detector, EvidentialEstimator().path)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("bundeld", 'Did you mean "bundled"?'),
        ("yolov8n", "ends in .onnx or .pt"),
        ("model.engine", "Give an .onnx or .pt file"),
        ("missing.onnx", "no such file"),
    ],
)
def test_a_wrong_name_is_refused_with_the_remedy(refusal, given, cause):
    assert cause in refusal(load_detector, given)


def test_a_detector_can_go_to_a_worker_without_its_file(path, frame):
    sent = pickle.dumps(OnnxDetector(network(path, [(100, 50, 40, 20, 0.9)])))
    path.unlink()
    assert boxes(pickle.loads(sent), frame) == [(80, 40, 120, 60)]


def test_onnx_needs_only_the_core_and_pt_names_the_extra(path, folder):
    program = """
import sys
sys.modules.update(dict.fromkeys(["torch", "cv2", "ultralytics", "onnx"]))
from dro_edl_perception import MissingExtraError
from dro_edl_perception.detector import load_detector
from dro_edl_perception.kitti import KittiFolder
print(len(load_detector(sys.argv[1]).detect(KittiFolder(sys.argv[2]).frame("000000"))))
try:
    load_detector("mine.pt")
except MissingExtraError as error:
    print(error)
"""
    network(path, [(100, 50, 40, 20, 0.9)])
    done = subprocess.run([sys.executable, "-c", program, path, folder], capture_output=True)
    count, message = done.stdout.decode().splitlines()
    assert count == "1"
    assert message.endswith('pip install ".[train]"')
