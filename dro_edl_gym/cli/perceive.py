"""`dro-edl perceive`: run perception over recorded data."""

import csv
from pathlib import Path
from typing import Annotated

import typer

from dro_edl_gym.cli.options import (
    Classes,
    Detector,
    Epsilon,
    Eta,
    Folder,
    Layout,
    MaxOcclusion,
    MaxRange,
    MaxTruncation,
    Model,
    Out,
    SequenceName,
)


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
    eta: Eta = 0.9,
    epsilon: Epsilon = 0.9,
    classes: Classes = None,
    max_range: MaxRange = None,
    max_occlusion: MaxOcclusion = None,
    max_truncation: MaxTruncation = None,
    sequence: SequenceName = None,
    scan_layout: Layout = None,
) -> None:
    """Estimate every object in a KITTI-format folder, and score those with 3D labels."""
    from threadpoolctl import threadpool_limits

    from dro_edl_controllers.safety.rules import DrEdlCvar
    from dro_edl_gym.cli.output import atomic_output, with_progress
    from dro_edl_gym.cli.terminal import print_sections
    from dro_edl_gym.env.perception_models import detector_option
    from dro_edl_gym.evaluation.text import printable, spreadsheet_safe
    from dro_edl_gym.perception_eval.matching import LabelFilter, match_frame
    from dro_edl_gym.perception_eval.pictures import PictureFolder
    from dro_edl_gym.perception_eval.report import left_out, report
    from dro_edl_gym.perception_eval.scores import ScoreSet
    from dro_edl_perception import OBSTACLE_COLUMNS, EvidentialEstimator
    from dro_edl_perception.axes import in_file_axes
    from dro_edl_perception.estimate import SHAPE_STD_COLUMNS
    from dro_edl_perception.kitti import KittiFolder
    from dro_edl_perception.tracking.recorded import needs_image

    data = KittiFolder(folder, sequence=sequence, scan_layout=scan_layout)
    estimator = EvidentialEstimator(model)
    box_detector, objects = detector_option(detector), 0
    label_filter = LabelFilter.parse(data, classes, max_range, max_occlusion, max_truncation)
    score_set, rule, labelled = ScoreSet(label_filter), DrEdlCvar(eta, epsilon), set(data.labelled)
    picture_folder = pictures and PictureFolder(
        pictures, data.names, picture_frames, overwrite=overwrite
    )
    with (
        atomic_output(out, overwrite=overwrite) as unfinished,
        unfinished.open("w", encoding="utf-8", newline="") as file,
        threadpool_limits(1),
    ):
        table = csv.writer(file)
        table.writerow(["frame", "label_index", *OBSTACLE_COLUMNS, *SHAPE_STD_COLUMNS])
        for name in with_progress(data.names, "Perceiving", len(data.names)):
            frame = data.frame(name, require_image=needs_image(box_detector))
            labels = data.labels(name) if name in labelled or not box_detector else None
            matches = match_frame(frame, labels, box_detector, estimator)
            shown, axes = spreadsheet_safe(printable(name)), data.axes(name)
            for _, estimate, label in matches.detected:
                index = label.index if label and not box_detector else None
                table.writerow(
                    [shown, index, *in_file_axes(estimate, axes).row(), *estimate.shape_std]
                )
            objects += len(matches.detected)
            score_set.add(name, matches)
            if picture_folder:
                picture_folder.add_frame(name, frame, matches, label_filter, rule)
    if picture_folder:
        picture_folder.add_reliability(score_set.scores, rule)
    if score_set.scores or score_set.missed or score_set.false_positives:
        print_sections(*report(score_set, rule, detected=box_detector is not None))
    else:
        print("No object has a 3D label that counts, so nothing is scored.", *left_out(score_set))
    for note in data.notes:
        print(note)
    print(printable(f"Estimated {objects:,} objects in {len(data.names):,} frames: {out}"))
