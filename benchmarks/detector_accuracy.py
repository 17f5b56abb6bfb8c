"""A detector's recall and false positives, in simulation and on KITTI.

python benchmarks/detector_accuracy.py [--detector FILE] [--kitti FOLDER] [--frames N] [--seed S]
"""

import argparse
import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import astuple, replace
from functools import partial
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from dro_edl_controllers import Task
from dro_edl_gym.backends import make_backend
from dro_edl_gym.dataset import capture, varied_scene
from dro_edl_gym.evaluation.statistics import wilson
from dro_edl_gym.scenarios.loading import load_scenario
from dro_edl_gym.world.geometry import gap
from dro_edl_gym.world.kinds import COMMON_KINDS
from dro_edl_gym.world.scene import Footprint, Scene
from dro_edl_perception import Detection, Detector, SensorFrame
from dro_edl_perception.detector import load_detector
from dro_edl_perception.detector.boxes import iou
from dro_edl_perception.kitti import KittiFolder, Label

FOUND = 0.5
"""The intersection over union at which a box has found an object."""
NEAR = 40.0  # [m]
ENVIRONMENTS = {"Confident": 15, "Uncertain": 15, "Multi": 1, "Occluded": 1, "Street": 1}
"""How many times `--frames` each gets: it takes 3,000 without a miss to show 99.9%."""

Frames = Iterable[tuple[SensorFrame, list[Label]]]
Draw = Callable[[np.random.Generator], Scene]


class Result(NamedTuple):
    """One frame's."""

    objects: list[tuple[Label, float]]
    """Each with the overlap of the box that found it, or 0."""
    false: int
    """Boxes that found no object: second and badly placed ones too."""
    milliseconds: float = 0.0


def match(detections: Sequence[Detection], labels: Sequence[Label]) -> Result:
    """Each box in turn takes the free object that it overlaps most, if that is enough."""
    boxes, truth = (
        np.reshape([astuple(box) for box in side], (-1, 4))
        for side in (detections, [label.detection for label in labels])
    )
    overlaps = np.zeros(len(labels))
    for row in iou(boxes, truth):
        free = row * (overlaps == 0)
        if free.max(initial=0) >= FOUND:
            overlaps[free.argmax()] = free.max()
    false = len(detections) - int(np.count_nonzero(overlaps))
    return Result(list(zip(labels, overlaps.tolist(), strict=True)), false)


def measure(detector: Detector, frames: Frames) -> list[Result]:
    results = []
    for frame, labels in frames:
        start = time.process_time()
        detections = detector.detect(frame)
        milliseconds = 1000 * (time.process_time() - start)
        results.append(match(detections, labels)._replace(milliseconds=milliseconds))
    return results


def is_near(label: Label) -> bool:
    return label.box is not None and math.hypot(label.box.x, label.box.y) <= NEAR


def is_target(label: Label) -> bool:
    return label.occlusion == 0 and is_near(label)


def recall(objects: list[tuple[Label, float]], counts: Callable[[Label], bool]) -> str:
    return share([overlap > 0 for label, overlap in objects if counts(label)])


def share(facts: list[bool]) -> str:
    if not facts:
        return "-"
    value, low, high = (f"{100 * each:.2f}" for each in wilson(sum(facts), len(facts)))
    return f"{value} ({low}-{high}), {sum(facts):,}/{len(facts):,}"


def print_kinds(results: list[Result]) -> None:
    print_head(
        *("Kind", "Unoccluded, within 40 m [%]", "Of these, at least half in the image [%]"),
        *("Partly hidden, within 40 m [%]", "Unoccluded, farther [%]", "Median IoU"),
    )
    everything = [each for result in results for each in result.objects]
    for kind in sorted({label.kind for label, _ in everything}):
        objects = [(label, overlap) for label, overlap in everything if label.kind == kind]
        overlaps = [overlap for label, overlap in objects if is_target(label) and overlap]
        print_row(
            kind,
            recall(objects, is_target),
            recall(objects, lambda label: is_target(label) and label.truncation <= 0.5),
            recall(objects, lambda label: label.occlusion == 1 and is_near(label)),
            recall(objects, lambda label: label.occlusion == 0 and not is_near(label)),
            f"{np.median(overlaps):.2f}" if overlaps else "-",
        )


def print_frames(name: str, results: list[Result]) -> None:
    objects = [each for result in results for each in result.objects]
    print_row(
        name,
        recall(objects, is_target),
        recall(objects, lambda _: True),
        f"{np.mean([result.false for result in results]):.4f}",
        share([result.false > 0 for result in results]),
    )


def print_head(*headings: str) -> None:
    print()
    print_row(*headings)
    print_row(*["---"] * len(headings))


def print_row(*texts: str) -> None:
    print(f"| {' | '.join(texts)} |", flush=True)


def simulated(draw: Draw, count: int, seed: int) -> Iterator[tuple[SensorFrame, list[Label]]]:
    backend = make_backend("embedded", Task())
    for number in range(count):
        yield capture(backend, draw(np.random.default_rng([seed, number])))


def first_frame(name: str) -> Draw:
    return load_scenario(str(files("dro_edl_gym") / "scenarios" / f"{name.lower()}.toml")).draw


def on_the_way(rng: np.random.Generator) -> Scene:
    """Any of the environments, from somewhere along its route."""
    scene = first_frame(rng.choice(list(ENVIRONMENTS)))(rng)
    while True:
        x, y, heading = scene.route.place(rng.uniform(0, scene.route.length), rng.uniform(-0.5, 4))
        ego = Footprint(x, y, heading + rng.normal(0, 0.15), Task.half_length, Task.half_width)
        if all(gap(ego, actor.footprint) > 0.3 for actor in scene.actors):
            return replace(scene, start=(ego.x, ego.y, ego.heading))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--detector", default="bundled", help="an .onnx or .pt model")
    parser.add_argument("--kitti", help="the folder of KITTI's that holds velodyne/")
    parser.add_argument("--frames", type=int, default=200, help="for the smallest simulated sets")
    parser.add_argument("--seed", type=int, default=9100)
    options = parser.parse_args()
    detector = load_detector(options.detector) or parser.error("the labels are the truth")
    kitti = KittiFolder(options.kitti) if options.kitti else None

    def run(draw: Draw, times: int, stream: int) -> list[Result]:
        return measure(detector, simulated(draw, times * options.frames, options.seed + stream))

    others = partial(varied_scene, kinds=sorted(set(COMMON_KINDS) - {"car"}))
    varied = run(varied_scene, 1, 0) + run(others, 3, 1)
    print_kinds(varied)
    print_head(
        *("Frames", "Found: unoccluded, within 40 m [%]", "Found: all in view, even hidden [%]"),
        *("False boxes a frame", "Frames with one [%]"),
    )
    for stream, (name, times) in enumerate(ENVIRONMENTS.items(), start=3):
        print_frames(f"{name}, first frame", run(first_frame(name), times, stream))
    print_frames("All five, along the route", run(on_the_way, 2, 2))
    print_frames("Crowded scenes", varied)
    if kitti:
        real = measure(detector, ((kitti.frame(name), kitti.labels(name)) for name in kitti.names))
        print_frames("Real KITTI frames", real)
    print(f"\nMedian time a frame: {np.median([each.milliseconds for each in varied]):.1f} ms")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
