"""The estimator on 2D boxes that stop short of the ground, with and without their extension.

python benchmarks/cut_boxes.py [--kitti FOLDER] [--frames 100]
"""

import argparse
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from unittest import mock

from perception_accuracy import (
    Frames,
    Group,
    Score,
    bundled,
    print_row,
    score,
    short_cell,
    simulated,
)
from threadpoolctl import threadpool_limits

from dro_edl_gym.dataset import varied_scene
from dro_edl_perception import Detection, Estimate, EvidentialEstimator, SensorFrame
from dro_edl_perception.detector import OnnxDetector
from dro_edl_perception.kitti import KittiFolder

SHARES = (1.0, 0.9, 0.75, 0.5)
"""Of the label's height, from its top."""
RIDERS_AND_WALKERS = ("motorcycle", "cyclist", "pedestrian")


def both_ways(
    estimator: EvidentialEstimator, frame: SensorFrame, boxes: Sequence[Detection]
) -> list[tuple[Estimate, Estimate]]:
    """Each box's estimate as it is given, and with the extension."""
    with mock.patch("dro_edl_perception.estimator.model.grounded", return_value=None):
        as_given = estimator.estimate(frame, boxes)
    return list(zip(as_given, estimator.estimate(frame, boxes), strict=True))


def report(name: str, frames: Frames, *groups: Group) -> str:
    """Print a row for each group and share, and tell how often a whole box's estimate changes."""
    estimate, detector = partial(both_ways, EvidentialEstimator()), OnnxDetector()
    rows: dict[tuple[Group, float], list[list[Score]]] = defaultdict(list)
    changed = defaultdict(list)
    for frame, labels in frames:
        for before, after in estimate(frame, detector.detect(frame)):
            changed["the bundled detector's"].append(before.row() != after.row())
        pairs = estimate(frame, [label.detection for label in labels])
        for label, (before, after) in zip(labels, pairs, strict=True):
            whose = "largely hidden labels" if label.occlusion == 2 else "other labels"
            changed[whose].append(before.row() != after.row())
            box = label.detection
            for group in (group for group in groups if group.holds(label)):
                cut = [
                    replace(box, bottom=box.bottom - (1 - s) * (box.bottom - box.top))
                    for s in SHARES
                ]
                for share, pair in zip(SHARES, estimate(frame, cut), strict=True):
                    rows[group, share].append([score(each, label.box) for each in pair])
    for group in groups:
        for share in SHARES if (group, SHARES[0]) in rows else ():
            columns = map(short_cell, zip(*rows[group, share], strict=True))
            print_row(group.name, str(len(rows[group, share])), f"{share:.0%}", *columns)
    counts = (f"{sum(each)} of {len(each)} ({whose})" for whose, each in sorted(changed.items()))
    return f"- {name}: {', '.join(counts)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kitti", help="the folder of KITTI's that holds velodyne/")
    parser.add_argument("--frames", type=int, default=100, help="for each simulated set")
    parser.add_argument("--seed", type=int, default=9000)
    options = parser.parse_args()
    frames = partial(simulated, count=options.frames, seed=options.seed)
    sets = [
        ("Varied scenes", frames(varied_scene), Group("Cars")),
        (
            "Riders and walkers",
            frames(partial(varied_scene, kinds=RIDERS_AND_WALKERS)),
            *(Group(f"{kind.capitalize()}s", kind) for kind in RIDERS_AND_WALKERS),
        ),
        ("Uncertain", frames(bundled("uncertain")), Group("Uncertain", "motorcycle")),
        ("Occluded", frames(bundled("occluded"))),
    ]
    if options.kitti:
        kitti = KittiFolder(options.kitti)
        real = ((kitti.frame(name), kitti.labels(name)) for name in kitti.names)
        kinds = ("car", "pedestrian")
        groups = (Group(f"Real {kind}s", kind, (0, 1), (0.0, 50.0)) for kind in kinds)
        sets.append(("KITTI", real, *groups))
    print_row("Objects", "Count", "Box", "As given: error, covered, inside, ‖h‖", "Extended")
    print_row(*["---"] * 5)
    changes = [report(*each) for each in sets]
    print("\nWhole boxes whose estimate changes:", *changes, sep="\n")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
