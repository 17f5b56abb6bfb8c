"""`dro-edl perceive`: run perception over recorded data."""

import csv
from pathlib import Path
from typing import Annotated

import typer


def perceive(
    folder: Annotated[Path, typer.Argument(help="The KITTI-format folder that holds velodyne/.")],
    out: Annotated[Path, typer.Option(help="The CSV file to write.")],
    detector: Annotated[str, typer.Option(help="Where the 2D boxes come from.")] = "labels",
    model: Annotated[
        Path | None, typer.Option(help="A trained estimator, in place of the bundled one.")
    ] = None,
) -> None:
    """Estimate every object in a KITTI-format folder, and write a row for each."""
    from threadpoolctl import threadpool_limits

    from dro_edl_gym.dataset.progress import track
    from dro_edl_gym.evaluation.text import printable, spreadsheet_safe
    from dro_edl_perception import OBSTACLE_COLUMNS, EvidentialEstimator, InputError
    from dro_edl_perception.errors import known_name
    from dro_edl_perception.estimate import SHAPE_STD_COLUMNS
    from dro_edl_perception.kitti import KittiFolder

    known_name(detector, ["labels"], "detector")
    data, estimator = KittiFolder(folder), EvidentialEstimator(model)
    if out.is_dir():
        raise InputError(f"{out}: --out is a folder. Give a file, such as {out / 'objects.csv'}.")
    out.parent.mkdir(parents=True, exist_ok=True)

    # The file is written last, so that a bad frame leaves no half result behind.
    rows = []
    with threadpool_limits(1):
        for name in track(data.names, "Perceiving", len(data.names)):
            frame, labels = data.frame(name), data.labels(name)
            estimates = estimator.estimate(frame, [label.detection for label in labels])
            for label, estimate in zip(labels, estimates, strict=True):
                numbers = (*estimate.row(), *estimate.shape_std)
                rows.append([spreadsheet_safe(printable(name)), label.index, *numbers])
    with out.open("w", encoding="utf-8", newline="") as file:
        header = ["frame", "label_index", *OBSTACLE_COLUMNS, *SHAPE_STD_COLUMNS]
        csv.writer(file).writerows([header, *rows])
    print(printable(f"Estimated {len(rows):,} objects in {len(data.names):,} frames: {out}"))
