"""The estimator's error and coverage, beside the plain network's, on the same objects.

python benchmarks/perception_accuracy.py [--model FILE] [--kitti FOLDER] [--detector NAME]
"""

import argparse
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from dro_edl_controllers import Task
from dro_edl_controllers.safety.rules import DrEdlCvar
from dro_edl_controllers.safety.shapes import cover
from dro_edl_gym.backends import make_backend
from dro_edl_gym.dataset import capture, varied_scene
from dro_edl_gym.evaluation.statistics import wilson
from dro_edl_gym.perception_eval.matching import match
from dro_edl_gym.perception_eval.scores import centre_error
from dro_edl_gym.scenarios.loading import load_scenario
from dro_edl_gym.world.kinds import COMMON_KINDS
from dro_edl_gym.world.scene import Lidar, Scene
from dro_edl_perception import Detector, Estimate, EvidentialEstimator, SensorFrame
from dro_edl_perception.box import Box
from dro_edl_perception.detector import load_detector
from dro_edl_perception.kitti import KittiFolder, Label

RULE = DrEdlCvar(eta=0.9, epsilon=0.9)
HEIGHTS = (0.8, 1.0, 1.4, 2.0, 2.5, 3.0)  # [m], besides the training height
HEADINGS = (
    *("Objects", "Count", "Median error [m]", "Covered [%]", "Inside [%]"),
    *("Median ‖h‖ [m]", "Median h₁, h₂ [m]", "Plain: error, covered, inside, ‖h‖"),
)

Frames = Iterable[tuple[SensorFrame, list[Label]]]
Draw = Callable[[np.random.Generator], Scene]


class Group(NamedTuple):
    """The objects of one table row."""

    name: str
    kind: str | None = "car"
    """None stands for every kind."""
    occlusion: tuple[int, ...] = (0,)
    ranges: tuple[float, float] = (0.0, 40.0)
    truncated: bool = False

    def holds(self, label: Label) -> bool:
        return (
            self.kind in (label.kind, None)
            and label.box is not None
            and label.occlusion in self.occlusion
            and self.ranges[0] < math.hypot(label.box.x, label.box.y) <= self.ranges[1]
            and (label.truncation > 0.15) == self.truncated
        )


class Score(NamedTuple):
    error: float
    covered: bool
    inside: bool
    along: float
    across: float


def score(estimate: Estimate, truth: Box) -> Score:
    error, margin = centre_error(estimate, truth), RULE.margin(estimate.belief)
    covered = bool(np.all(error <= margin))
    return Score(math.hypot(*error), covered, inside(estimate, truth), *margin.tolist())


def inside(estimate: Estimate, truth: Box) -> bool:
    """Whether the "footprint" keep-out holds the true footprint, without the ego's own cover."""
    corners = (
        np.array([1, -1])[:, None] * truth.half_length + np.array([1j, -1j]) * truth.half_width
    )
    corners = complex(truth.x, truth.y) + np.exp(1j * truth.heading) * corners
    clearance, _ = RULE.keepout(estimate, "footprint", Task()).clearance(corners, np.zeros((2, 3)))
    return bool(np.all(clearance + cover(Task())[1] <= 0))


@dataclass(frozen=True)
class Bench:
    models: tuple[EvidentialEstimator, EvidentialEstimator]
    """The one that is measured, and the one beside it."""
    detector: Detector | None

    def scores(self, frame: SensorFrame, labels: list[Label]) -> dict[int, list[Score]]:
        """Each model's score for each label that was found, by the label's index."""
        boxes = self.detector.detect(frame) if self.detector else [one.detection for one in labels]
        found = match(boxes, labels) if self.detector else labels
        estimates = [model.estimate(frame, boxes) for model in self.models]
        return {
            label.index: [score(estimate, label.box) for estimate in each]
            for label, *each in zip(found, *estimates, strict=True)
            if label and label.box
        }

    def report(self, frames: Frames, *groups: Group) -> None:
        """Print a table row for each group."""
        rows = defaultdict(list)
        for frame, labels in frames:
            scores = self.scores(frame, labels)
            for label in labels:
                for group in groups:
                    if label.index in scores and group.holds(label):
                        rows[group].append(scores[label.index])
        for group in filter(rows.get, groups):
            own, beside = zip(*rows[group], strict=True)
            print_row(group.name, *cells(own), short_cell(beside))

    def report_occluded(self, both: Frames, alone: Frames) -> None:
        """Set the last object's margin against its margin in frames that hold nothing else."""
        pairs = [
            [self.scores(frame, labels).get(labels[-1].index) for frame, labels in pair]
            for pair in zip(both, alone, strict=True)
        ]
        found = np.array([pair for pair in pairs if all(pair)]).reshape(
            -1, 2, 2, len(Score._fields)
        )
        print(f"\nThe hidden car of Occluded, found in {len(found)} of {len(pairs)} scenes:")
        for model, name in enumerate(("measured", "plain") if len(found) else ()):
            _, covered, _, along, across = found[:, :, model].T
            hidden, clear = np.hypot(along, across)
            print(
                f"- {name}: median ‖h‖ {np.median(hidden):.2f} m against {np.median(clear):.2f} m "
                f"alone; larger in {np.mean(hidden > clear):.0%}; covered {covered[0].mean():.0%}"
            )


def cells(scores: tuple[Score, ...]) -> tuple[str, ...]:
    error, covered, held, along, across = np.array(scores).T
    rate = wilson(int(covered.sum()), len(covered))
    return (
        f"{len(scores):,}",
        median_with_interval(error.tolist()),
        f"{100 * rate.value:.1f} ({100 * rate.low:.1f}-{100 * rate.high:.1f})",
        f"{100 * held.mean():.1f}",
        median_with_interval(np.hypot(along, across).tolist()),
        f"{np.median(along):.2f}, {np.median(across):.2f}",
    )


def short_cell(scores: tuple[Score, ...]) -> str:
    error, covered, held, along, across = np.array(scores).T
    margin = np.median(np.hypot(along, across))
    return f"{np.median(error):.2f} m, {covered.mean():.0%}, {held.mean():.0%}, {margin:.2f} m"


def median_with_interval(values: list[float]) -> str:
    interval = stats.quantile_test(values).confidence_interval(0.95)
    return f"{np.median(values):.2f} ({interval.low:.2f}-{interval.high:.2f})"


def print_row(*texts: str) -> None:
    print(f"| {' | '.join(texts)} |", flush=True)


def simulated(draw: Draw, count: int, seed: int) -> Frames:
    backend = make_backend("embedded", Task())
    for number in range(count):
        yield capture(backend, draw(np.random.default_rng([seed, number])))


def without_scans(frames: Frames) -> Iterator[tuple[SensorFrame, list[Label]]]:
    for frame, labels in frames:
        yield replace(frame, points=frame.points[:0]), labels


def only(kind: str, lidar_height: float = Lidar.height) -> Draw:
    return lambda rng: replace(varied_scene(rng, [kind]), lidar=Lidar(height=lidar_height))


def last_alone(draw: Draw) -> Draw:
    return lambda rng: replace(scene := draw(rng), actors=scene.actors[-1:])


def bundled(name: str) -> Draw:
    return load_scenario(str(files("dro_edl_gym") / "scenarios" / f"{name}.toml")).draw


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--model", help="an estimator in place of the default")
    parser.add_argument("--detector", default="labels", help="objects that it misses are left out")
    parser.add_argument("--kitti", help="the folder of KITTI's that holds velodyne/")
    parser.add_argument("--frames", type=int, default=100, help="for each simulated set")
    parser.add_argument("--seed", type=int, default=9000)
    options = parser.parse_args()
    kitti = KittiFolder(options.kitti) if options.kitti else None
    models = EvidentialEstimator(options.model), EvidentialEstimator("plain")
    bench = Bench(models, load_detector(options.detector))
    frames = partial(simulated, count=options.frames, seed=options.seed)

    print_row(*HEADINGS)
    print_row(*["---"] * len(HEADINGS))
    bench.report(
        frames(varied_scene, count=4 * options.frames),
        Group("Cars"),
        Group("Cars, partly hidden", occlusion=(1,)),
        Group("Cars, largely or wholly hidden", occlusion=(2,)),
        Group("Cars, cut off by the image", truncated=True),
        Group("Cars, 40-120 m away", ranges=(40.0, 120.0)),
    )
    bench.report(without_scans(frames(varied_scene)), Group("Cars, with an empty scan"))
    bench.report(frames(bundled("confident")), Group("The car of Confident"))
    bench.report(frames(bundled("uncertain")), Group("The motorcycle of Uncertain", "motorcycle"))
    if kitti:
        real = ((kitti.frame(name), kitti.labels(name)) for name in kitti.names)
        bench.report(real, Group("Real KITTI cars", occlusion=(0, 1), ranges=(0.0, 50.0)))
    for kind in sorted(set(COMMON_KINDS) - {"car"}):
        bench.report(frames(only(kind)), Group(f"{kind.capitalize()}s", kind))
    for kind in ("car", "motorcycle"):
        for height in HEIGHTS:
            group = Group(f"{kind.capitalize()}s, LiDAR at {height} m", kind)
            bench.report(frames(only(kind, height)), group)
    bench.report_occluded(frames(bundled("occluded")), frames(last_alone(bundled("occluded"))))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
