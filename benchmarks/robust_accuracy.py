"""The robust estimator's error and coverage from one look, beside the cars-only one's.

python benchmarks/robust_accuracy.py [--model FILE] [--kitti FOLDER] [--drive FOLDER]
"""

import argparse
import tomllib
from dataclasses import replace
from functools import partial
from importlib.resources import files

import numpy as np
from perception_accuracy import HEADINGS, Bench, Draw, Frames, Group, only, print_row, simulated
from threadpoolctl import threadpool_limits

from dro_edl_gym.dataset import varied_scene
from dro_edl_gym.dataset.conditions import SEVERITIES
from dro_edl_gym.world.conditions import Conditions
from dro_edl_gym.world.kinds import COMMON_KINDS, HELD_OUT_KINDS
from dro_edl_gym.world.scene import Scene
from dro_edl_perception import EvidentialEstimator
from dro_edl_perception.detector import load_detector
from dro_edl_perception.kitti import KittiFolder


def under(conditions: Conditions) -> Draw:
    """Scenes that each hold one of the common kinds, so that all seven weigh about the same."""

    def draw(rng: np.random.Generator) -> Scene:
        kind = sorted(COMMON_KINDS)[rng.integers(len(COMMON_KINDS))]
        return replace(varied_scene(rng, [kind]), conditions=conditions)

    return draw


def recorded(path: str) -> Frames:
    folder = KittiFolder(path)
    return ((folder.frame(name), folder.labels(name)) for name in folder.names)


def real_groups(source: str) -> list[Group]:
    return [
        Group(f"{source}: {kind}", kind, occlusion=(0, 1), ranges=(0.0, 50.0))
        for kind in ("car", "van", "pedestrian", "cyclist")
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--model", default="robust")
    parser.add_argument("--detector", default="labels", help="objects that it misses are left out")
    parser.add_argument("--kitti", help="the folder of KITTI's that holds velodyne/")
    parser.add_argument("--drive", help="a labelled raw drive")
    parser.add_argument("--frames", type=int, default=100, help="for each simulated set")
    parser.add_argument("--seed", type=int, default=9300)
    options = parser.parse_args()
    models = EvidentialEstimator(options.model), EvidentialEstimator("evidential")
    bench = Bench(models, load_detector(options.detector))
    frames = partial(simulated, count=options.frames, seed=options.seed)
    text = (files("dro_edl_gym") / "scenarios" / "stress.toml").read_text(encoding="utf-8")
    suite = tomllib.loads(text)["severities"]

    print_row(*HEADINGS[:-1], "Cars-only: error, covered, inside, ‖h‖")
    print_row(*["---"] * len(HEADINGS))
    for kind in sorted(COMMON_KINDS):
        bench.report(frames(only(kind)), Group(kind.capitalize(), kind))
    for kind in sorted(HELD_OUT_KINDS):
        bench.report(frames(only(kind)), Group(f"{kind.capitalize()}, never seen", kind))
    for name in SEVERITIES:
        worst = suite[name][-1]
        group = Group(f"The seven, `{name}` = {worst:g}", None)
        bench.report(frames(under(Conditions(**{name: worst}))), group)
    bench.report(frames(under(Conditions(artefacts=True))), Group("The seven, `artefacts`", None))
    for source, path in (("KITTI's frames", options.kitti), ("KITTI's drive", options.drive)):
        if path:
            bench.report(recorded(path), *real_groups(source))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
