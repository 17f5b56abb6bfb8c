"""How accurate and how honest the evidential network is, on simulated objects and on KITTI.

python benchmarks/perception_accuracy.py [--model FILE] [--kitti FOLDER] [--frames N] [--seed S]
"""

import argparse
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from dro_edl_controllers import Task
from dro_edl_gym.backends import make_backend
from dro_edl_gym.dataset import capture, varied_scene
from dro_edl_gym.evaluation.statistics import wilson
from dro_edl_gym.scenario import load_scenario
from dro_edl_gym.scene import Lidar, Scene
from dro_edl_perception import Estimate, EvidentialEstimator, SensorFrame
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.box import Box, yaw_matrix
from dro_edl_perception.kitti import KittiFolder, Label

ETA = EPSILON = 0.9
DELTA = stats.norm.pdf(stats.norm.ppf(EPSILON)) / (1 - EPSILON)
HEADINGS = (
    *("Objects", "Count", "Median error [m]", "Covered [%]", "Median ‖h‖ [m]"),
    *("Median shape error", "Shape within 2 std [%]"),
)

Frames = Iterable[tuple[SensorFrame, list[Label]]]
Draw = Callable[[np.random.Generator], Scene]


class Group(NamedTuple):
    """The objects of one table row."""

    name: str
    occlusion: tuple[int, ...] = (0,)
    ranges: tuple[float, float] = (0.0, 40.0)
    truncated: bool = False

    def holds(self, label: Label, box: Box) -> bool:
        return (
            label.occlusion in self.occlusion
            and self.ranges[0] < math.hypot(box.x, box.y) <= self.ranges[1]
            and (label.truncation > 0.15) == self.truncated
        )


class Score(NamedTuple):
    error: float
    margin: float
    covered: bool
    shape_error: FloatArray
    shape_std: FloatArray


def score(estimate: Estimate, truth: Box) -> Score:
    offset = np.array([truth.x - estimate.x, truth.y - estimate.y, 0.0])
    error = np.abs(offset @ yaw_matrix(estimate.axis_angle))[:2]
    region = estimate.belief.region(math.sqrt(ETA))
    margin = region.mu_half_width + DELTA * region.sigma_max
    shape_error = (
        truth.half_length - estimate.half_length,
        truth.half_width - estimate.half_width,
        math.remainder(truth.heading - estimate.heading, math.pi),
    )
    return Score(
        math.hypot(*error),
        math.hypot(*margin),
        bool(np.all(error <= margin)),
        np.abs(shape_error),
        np.array(estimate.shape_std),
    )


def measure(estimator: EvidentialEstimator, frames: Frames, kind: str, *groups: Group) -> None:
    """Print a table row for each group of the objects of one kind."""
    scores: dict[Group, list[Score]] = {group: [] for group in groups}
    for frame, labels in frames:
        estimates = estimator.estimate(frame, [label.detection for label in labels])
        for label, estimate in zip(labels, estimates, strict=True):
            for group in groups:
                if label.kind == kind and label.box and group.holds(label, label.box):
                    scores[group].append(score(estimate, label.box))
    for group in groups:
        if scores[group]:
            print_row(group.name, *cells(scores[group]))


def cells(scores: list[Score]) -> tuple[str, ...]:
    error, margin, covered, shape_error, shape_std = map(np.array, zip(*scores, strict=True))
    rate = wilson(int(covered.sum()), len(covered))
    median = stats.quantile_test(error).confidence_interval(0.95)
    length, width, heading = np.median(shape_error, axis=0)
    return (
        f"{len(scores):,}",
        f"{np.median(error):.2f} ({median.low:.2f}-{median.high:.2f})",
        f"{100 * rate.value:.1f} ({100 * rate.low:.1f}-{100 * rate.high:.1f})",
        f"{np.median(margin):.2f}",
        f"{length:.2f} m, {width:.2f} m, {math.degrees(heading):.1f}°",
        ", ".join(f"{100 * share:.0f}" for share in np.mean(shape_error <= 2 * shape_std, axis=0)),
    )


def print_row(*texts: str) -> None:
    print(f"| {' | '.join(texts)} |", flush=True)


def simulated(draw: Draw, count: int, seed: int) -> Frames:
    backend = make_backend("embedded", Task())
    for number in range(count):
        yield capture(backend, draw(np.random.default_rng([seed, number])))


def without_scans(frames: Frames) -> Iterator[tuple[SensorFrame, list[Label]]]:
    for frame, labels in frames:
        yield replace(frame, points=frame.points[:0]), labels


def motorcycles(lidar_height: float) -> Draw:
    return lambda rng: replace(varied_scene(rng, ["motorcycle"]), lidar=Lidar(height=lidar_height))


def bundled(name: str) -> Draw:
    return load_scenario(str(files("dro_edl_gym") / "scenarios" / f"{name}.toml")).draw


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--model", help="an estimator in place of the bundled one")
    parser.add_argument("--kitti", help="the folder of KITTI's that holds velodyne/")
    parser.add_argument("--frames", type=int, default=200, help="for each simulated set")
    parser.add_argument("--seed", type=int, default=9000)
    options = parser.parse_args()
    kitti = KittiFolder(options.kitti) if options.kitti else None
    report = partial(measure, EvidentialEstimator(options.model))
    frames = partial(simulated, count=options.frames, seed=options.seed)

    print_row(*HEADINGS)
    print_row(*["---"] * len(HEADINGS))
    report(
        frames(varied_scene, count=5 * options.frames),
        "car",
        Group("Cars, unoccluded"),
        Group("Cars, partly hidden", occlusion=(1,)),
        Group("Cars, largely or wholly hidden", occlusion=(2,)),
        Group("Cars, cut off by the image", truncated=True),
        Group("Cars, 40-120 m away", ranges=(40.0, 120.0)),
    )
    report(without_scans(frames(varied_scene)), "car", Group("Cars, with an empty scan"))
    report(frames(bundled("confident")), "car", Group("The car of Confident"))
    for height in (1.73, 1.0):
        group = Group(f"Motorcycles, LiDAR at {height} m")
        report(frames(motorcycles(height)), "motorcycle", group)
    report(frames(bundled("uncertain")), "motorcycle", Group("The motorcycle of Uncertain"))
    if kitti:
        real = ((kitti.frame(name), kitti.labels(name)) for name in kitti.names)
        report(real, "car", Group("Real KITTI cars", occlusion=(0, 1), ranges=(0.0, 50.0)))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
