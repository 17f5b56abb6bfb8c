"""`dro-edl perceive`: run perception over recorded data."""

import csv
from pathlib import Path
from typing import Annotated

import typer


def perceive(
    folder: Annotated[Path, typer.Argument(help="The KITTI-format folder that holds velodyne/.")],
    out: Annotated[Path, typer.Option(help="The CSV file to write.")],
    detector: Annotated[
        str, typer.Option(help="The 2D boxes: bundled, labels, or an .onnx or .pt model.")
    ] = "labels",
    model: Annotated[
        Path | None, typer.Option(help="A trained estimator, in place of the bundled one.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the CSV file.")] = False,
) -> None:
    """Estimate every object in a KITTI-format folder, and write a row for each."""
    from threadpoolctl import threadpool_limits

    from dro_edl_gym.dataset.output import drafting
    from dro_edl_gym.dataset.progress import track
    from dro_edl_gym.evaluation.text import printable, spreadsheet_safe
    from dro_edl_perception import OBSTACLE_COLUMNS, EvidentialEstimator
    from dro_edl_perception.detector import load_detector
    from dro_edl_perception.estimate import SHAPE_STD_COLUMNS
    from dro_edl_perception.kitti import KittiFolder

    data, estimator = KittiFolder(folder), EvidentialEstimator(model)
    finder, objects = load_detector(detector), 0
    with (
        drafting(out, overwrite=overwrite) as draft,
        draft.open("w", encoding="utf-8", newline="") as file,
        threadpool_limits(1),
    ):
        table = csv.writer(file)
        table.writerow(["frame", "label_index", *OBSTACLE_COLUMNS, *SHAPE_STD_COLUMNS])
        for name in track(data.names, "Perceiving", len(data.names)):
            frame = data.frame(name)
            boxes = (
                [(None, box) for box in finder.detect(frame)]
                if finder
                else [(label.index, label.detection) for label in data.labels(name)]
            )
            estimates = estimator.estimate(frame, [box for _, box in boxes])
            shown = spreadsheet_safe(printable(name))
            for (index, _), estimate in zip(boxes, estimates, strict=True):
                table.writerow([shown, index, *estimate.row(), *estimate.shape_std])
            objects += len(boxes)
    print(printable(f"Estimated {objects:,} objects in {len(data.names):,} frames: {out}"))
