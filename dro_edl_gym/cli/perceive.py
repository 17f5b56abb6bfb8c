"""`dro-edl perceive`: run perception over recorded data."""

import csv
from pathlib import Path
from typing import Annotated

import typer

from dro_edl_gym.cli import options as scoring
from dro_edl_gym.cli.options import Detector, Folder, Model, Out


def perceive(
    folder: Folder,
    out: Out,
    detector: Detector = "bundled",
    model: Model = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the CSV file and the pictures.")
    ] = False,
    pictures: Annotated[
        Path | None, typer.Option(help="A folder for a reliability curve and annotated frames.")
    ] = None,
    picture_frames: Annotated[int, typer.Option(min=0, help="How many frames to draw.")] = 10,
    eta: scoring.Eta = 0.9,
    epsilon: scoring.Epsilon = 0.9,
    classes: scoring.Classes = None,
    max_range: scoring.MaxRange = None,
    max_occlusion: scoring.MaxOcclusion = None,
    max_truncation: scoring.MaxTruncation = None,
) -> None:
    """Estimate every object in a KITTI-format folder, and score those with 3D labels."""
    from threadpoolctl import threadpool_limits

    from dro_edl_controllers.safety.rules import DrEdlCvar
    from dro_edl_gym.cli.output import drafting, track
    from dro_edl_gym.cli.terminal import print_sections
    from dro_edl_gym.evaluation.text import printable, spreadsheet_safe
    from dro_edl_gym.perception_eval.matching import LabelFilter, match_frame
    from dro_edl_gym.perception_eval.pictures import PictureFolder
    from dro_edl_gym.perception_eval.report import left_out, report
    from dro_edl_gym.perception_eval.scores import ScoreSet
    from dro_edl_perception import OBSTACLE_COLUMNS, EvidentialEstimator
    from dro_edl_perception.detector import load_detector
    from dro_edl_perception.estimate import SHAPE_STD_COLUMNS
    from dro_edl_perception.kitti import KittiFolder

    data, estimator = KittiFolder(folder), EvidentialEstimator(model)
    finder, objects = load_detector(detector), 0
    selection = LabelFilter.parse(data, classes, max_range, max_occlusion, max_truncation)
    tally, rule, labelled = ScoreSet(selection), DrEdlCvar(eta, epsilon), set(data.labelled)
    gallery = pictures and PictureFolder(pictures, data.names, picture_frames, overwrite=overwrite)
    with (
        drafting(out, overwrite=overwrite) as draft,
        draft.open("w", encoding="utf-8", newline="") as file,
        threadpool_limits(1),
    ):
        table = csv.writer(file)
        table.writerow(["frame", "label_index", *OBSTACLE_COLUMNS, *SHAPE_STD_COLUMNS])
        for name in track(data.names, "Perceiving", len(data.names)):
            frame = data.frame(name)
            labels = data.labels(name) if name in labelled or not finder else None
            sightings = match_frame(frame, labels, finder, estimator)
            shown = spreadsheet_safe(printable(name))
            for _, estimate, label in sightings.seen:
                index = label.index if label and not finder else None
                table.writerow([shown, index, *estimate.row(), *estimate.shape_std])
            objects += len(sightings.seen)
            tally.add(name, sightings)
            if gallery:
                gallery.add_frame(name, frame, sightings, selection, rule)
    if gallery:
        gallery.add_reliability(tally.scores, rule)
    if tally.scores or tally.missed or tally.false_positives:
        print_sections(*report(tally, rule, detected=finder is not None))
    else:
        print("No object has a 3D label that counts, so nothing is scored.", *left_out(tally))
    print(printable(f"Estimated {objects:,} objects in {len(data.names):,} frames: {out}"))
