"""`dro-edl track`: run the tracker over a recorded drive."""

import csv
from pathlib import Path
from typing import Annotated

import typer

from dro_edl_gym.cli.options import Detector, Folder, Layout, Model, Out, SequenceName

FORMAT_VERSION = 1


def track(
    folder: Folder,
    out: Out,
    detector: Detector = "bundled",
    model: Model = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the CSV file.")] = False,
    times: Annotated[
        Path | None,
        typer.Option(help="A time for each frame.", show_default="the folder's own"),
    ] = None,
    rate: Annotated[
        float | None,
        typer.Option(help="Frames a second, in place of times.", show_default="10, without times"),
    ] = None,
    poses: Annotated[
        Path | None,
        typer.Option(
            help="The camera's pose matrices, or OXTS records.",
            show_default="the folder's own",
        ),
    ] = None,
    lidar_poses: Annotated[
        bool, typer.Option("--lidar-poses", help="The matrices are the LiDAR's own.")
    ] = False,
    stationary: Annotated[
        bool, typer.Option("--stationary", help="The sensor stood still, and needs no poses.")
    ] = False,
    road_width: Annotated[
        float, typer.Option(help="Metres of road, centred on the path that was driven.")
    ] = 3.5,
    lidar_fallback: Annotated[
        bool,
        typer.Option(
            "--net/--no-net",
            help="The LiDAR-only fallback detector: track undetected objects on that road.",
        ),
    ] = True,
    sequence: SequenceName = None,
    scan_layout: Layout = None,
) -> None:
    """Follow every obstacle through a KITTI-format folder whose frames are a sequence."""
    from threadpoolctl import threadpool_limits

    from dro_edl_gym.cli.output import atomic_output, with_progress
    from dro_edl_gym.env.perception_models import detector_option
    from dro_edl_gym.evaluation.text import printable, spreadsheet_safe
    from dro_edl_perception import OBSTACLE_COLUMNS, EvidentialEstimator
    from dro_edl_perception.axes import in_file_axes
    from dro_edl_perception.estimate import MOTION_COLUMNS, SHAPE_STD_COLUMNS
    from dro_edl_perception.kitti import KittiSequence
    from dro_edl_perception.tracking.recorded import track_sequence

    drive = KittiSequence(
        folder,
        sequence=sequence,
        scan_layout=scan_layout,
        times=times,
        rate=rate,
        poses=poses,
        lidar_poses=lidar_poses,
        stationary=stationary,
    )
    axes = drive.folder.axes(drive.names[0])
    box_detector, estimator = detector_option(detector, mirror=False), EvidentialEstimator(model)
    frames = track_sequence(
        drive, box_detector, estimator, road_width=road_width, net=lidar_fallback
    )
    count, track_ids = len(drive.names), set[int]()
    with (
        atomic_output(out, overwrite=overwrite) as unfinished,
        unfinished.open("w", encoding="utf-8", newline="") as file,
        threadpool_limits(1),
    ):
        table, columns = csv.writer(file), (*OBSTACLE_COLUMNS, *SHAPE_STD_COLUMNS, *MOTION_COLUMNS)
        table.writerow(["frame", "time", "track", *columns, "format_version"])
        for name, time, beliefs in with_progress(frames, "Tracking", count):
            moment = spreadsheet_safe(printable(name)), round(time, 6)
            for track_id, each in beliefs.items():
                belief = in_file_axes(each, axes)
                values = (*belief.row(), *belief.shape_std, *belief.motion())
                table.writerow([*moment, track_id, *values, FORMAT_VERSION])
            track_ids.update(beliefs)
    for note in drive.notes:
        print(note)
    if drive.rate and rate is None:
        print(f"There is no times.txt, so {drive.rate:g} frames a second are taken. See --rate.")
    if not track_ids and lidar_fallback:
        print(f"Nothing was detected, or stood on the {road_width:g} m of road. See --road-width.")
    print(printable(f"Followed {len(track_ids):,} tracks through {count:,} frames: {out}"))
