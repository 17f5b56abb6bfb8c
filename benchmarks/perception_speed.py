"""One frame's perception by stage, against the same two networks in eager torch on one thread.

python benchmarks/perception_speed.py [--frames N] [--detector FILE] [--model FILE]

They take turns, frame by frame. Torch gets the very inputs that ONNX Runtime got, in networks of
the same architecture with random weights; all other work is charged to every side alike. Its
detector has fused layers, and a frame's frustums go in one batch. It runs in torch's default
memory layout and with channels last, as Ultralytics does on a CPU; the target is against both.

Times are processor time. Needs the train extra. Exits with 1 if the target is missed.
"""

import argparse
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from dro_edl_controllers import Task
from dro_edl_gym.backends import make_backend
from dro_edl_gym.dataset import capture, varied_scene
from dro_edl_perception import Detection, EvidentialEstimator, SensorFrame
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.detector import OnnxDetector
from dro_edl_perception.estimator.frustum import INPUT_SHAPES, ProjectedScan, cut_frustum
from dro_edl_perception.model_file import ModelFile
from dro_edl_perception.training.detector.network import new_network
from dro_edl_perception.training.network import EvidentialNetwork
from dro_edl_perception.training.ood.fusion import OodAware

TARGET = 1.5
WARM_UP = 5  # frames
LAYOUTS = {"Torch, default": torch.contiguous_format, "Channels last": torch.channels_last}
STAGES = (
    "Detector: network",
    "Detector: scaling, suppression",
    "Frustums",
    "Evidential network",
    "Beliefs from its outputs",
)


class RunRecorder:
    """Notes the inputs and the time of each of a model's runs."""

    def __init__(self, model: ModelFile) -> None:
        self.inputs: list[Mapping[str, FloatArray]] = []
        self.ms = 0.0
        self._run = model.run
        vars(model)["run"] = self

    def __call__(self, inputs: Mapping[str, FloatArray], outputs: tuple[str, ...]) -> Any:
        result, ms = timed(self._run, inputs, outputs)
        self.inputs.append(inputs)
        self.ms += ms
        return result

    def clear(self) -> None:
        self.inputs, self.ms = [], 0.0


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.process_time()
    result = function(*arguments)
    return result, 1000 * (time.process_time() - start)


def frustums(frame: SensorFrame, detections: list[Detection]) -> None:
    """The part of `EvidentialEstimator.estimate` that comes before the network."""
    scan = ProjectedScan.of(frame)
    for detection in detections:
        if not (frustum := cut_frustum(frame, scan, detection)).is_sparse:
            frustum.inputs()


def torch_equivalent(estimator: EvidentialEstimator) -> torch.nn.Module:
    """The estimator's architecture in torch, with random weights."""
    options = estimator.model.metadata.get("command", "").split()
    if "--plain" in options or estimator.model.sha256 == EvidentialEstimator("plain").model.sha256:
        return EvidentialNetwork(plain=True)
    # Enough inputs for as many prototypes as training makes.
    batches = (
        {name: torch.rand(128, *shape) for name, shape in INPUT_SHAPES.items()} for _ in range(32)
    )
    return OodAware(EvidentialNetwork(), batches)


class Comparison:
    """Times each frame in ONNX Runtime, and then the same inputs in torch."""

    def __init__(self, detector: OnnxDetector, estimator: EvidentialEstimator) -> None:
        torch.set_num_threads(1)
        self._detector, self._estimator = detector, estimator
        self._detector_runs, self._estimator_runs = (
            RunRecorder(detector.model),
            RunRecorder(estimator.model),
        )
        self._yolos = {
            layout: new_network().eval().fuse(verbose=False).to(memory_format=layout)
            for layout in LAYOUTS.values()
        }
        self._evidential = torch_equivalent(estimator).eval()

    def run(self, frame: SensorFrame) -> tuple[int, FloatArray]:
        """The frame's objects, and each stage's time [ms] in ONNX Runtime and in each layout."""
        detector_runs, estimator_runs = self._detector_runs, self._estimator_runs
        detector_runs.clear()
        estimator_runs.clear()
        detections, detect = timed(self._detector.detect, frame)
        _, estimate = timed(self._estimator.estimate, frame, detections)
        cut = timed(frustums, frame, detections)[1] if detections else 0.0
        around, rest = detect - detector_runs.ms, estimate - estimator_runs.ms - cut
        networks, evidential = [(detector_runs.ms, estimator_runs.ms)], self._torch_estimator()
        networks += [(self._torch_detector(layout), evidential) for layout in self._yolos]
        sides = [(first, around, cut, second, rest) for first, second in networks]
        return len(detections), np.transpose(sides)

    def _torch_detector(self, layout: torch.memory_format) -> float:
        images = (torch.from_numpy(inputs["images"]) for inputs in self._detector_runs.inputs)
        batches = [image.contiguous(memory_format=layout) for image in images]
        return sum(timed(self._yolos[layout], batch)[1] for batch in batches)

    def _torch_estimator(self) -> float:
        if not (runs := self._estimator_runs.inputs):
            return 0.0
        batch = [np.concatenate([inputs[name] for inputs in runs]) for name in INPUT_SHAPES]
        return timed(self._evidential, *map(torch.from_numpy, batch))[1]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=100)
    parser.add_argument("--detector", help="one from `dro-edl train detector`")
    parser.add_argument("--model", help="one from `dro-edl train estimator`")
    given = parser.parse_args()
    comparison = Comparison(OnnxDetector(given.detector), EvidentialEstimator(given.model))
    backend = make_backend("embedded", Task())
    scenes = (varied_scene(np.random.default_rng([0, n])) for n in range(WARM_UP + given.frames))
    with threadpool_limits(1), torch.inference_mode():
        results = [comparison.run(capture(backend, scene)[0]) for scene in scenes][WARM_UP:]
    objects, times = map(np.array, zip(*results, strict=True))

    print(f"Medians of {given.frames} frames, with {objects.mean():.1f} objects on average")
    print(" " * 30, *(f"{name:>14}" for name in ("ONNX Runtime", *LAYOUTS)))
    ours, *theirs = whole = np.median(times.sum(axis=1), axis=0)
    for name, row in zip((*STAGES, "Whole frame"), (*np.median(times, axis=0), whole), strict=True):
        print(f"{name:30}", *(f"{ms:11.2f} ms" for ms in row))
    print(f"{f'Times as long (target: {TARGET})':45}", *(f"{ms / ours:14.2f}" for ms in theirs))
    return int(min(theirs) / ours < TARGET)


if __name__ == "__main__":
    sys.exit(main())
