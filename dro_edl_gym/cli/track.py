"""`dro-edl track`: run the tracker over a recorded drive."""

import csv
from pathlib import Path
from typing import Annotated

import typer

from dro_edl_gym.cli.options import (
    Detector,
    DriveModel,
    Folder,
    Layout,
    LidarFallback,
    LidarPoses,
    Out,
    Poses,
    Rate,
    RoadWidth,
    SequenceName,
    Stationary,
    Times,
)

FORMAT_VERSION = 1


def track(
    folder: Folder,
    out: Out,
    detector: Detector = "bundled",
    model: DriveModel = Path("robust"),
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the CSV file.")] = False,
    times: Times = None,
    rate: Rate = None,
    poses: Poses = None,
    lidar_poses: LidarPoses = False,
    stationary: Stationary = False,
    road_width: RoadWidth = 3.5,
    lidar_fallback: LidarFallback = True,
    sequence: SequenceName = None,
    scan_layout: Layout = None,
) -> None:
    """Follow every obstacle through a KITTI-format folder whose frames are a sequence.

    It prints how often the keep-outs bar the driver's own path. With labels, it scores the tracks.
    """
    from threadpoolctl import threadpool_limits

    from dro_edl_gym.cli.output import atomic_output, with_progress
    from dro_edl_gym.cli.terminal import print_sections
    from dro_edl_gym.drives.driver import Driver
    from dro_edl_gym.drives.report import label_table, reading_notes, summary_lines
    from dro_edl_gym.drives.scores import TrackScores
    from dro_edl_gym.drives.truth import read_truth
    from dro_edl_gym.env.perception_models import detector_option
    from dro_edl_gym.evaluation.text import printable, spreadsheet_safe
    from dro_edl_perception import OBSTACLE_COLUMNS, EvidentialEstimator
    from dro_edl_perception.axes import in_file_axes
    from dro_edl_perception.estimate import MOTION_COLUMNS, SHAPE_STD_COLUMNS
    from dro_edl_perception.kitti import KittiSequence
    from dro_edl_perception.tracking.recorded import SequenceTracker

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
    tracker = SequenceTracker(drive, box_detector, estimator, road_width, lidar_fallback)
    truth, notes = read_truth(drive)
    scores = TrackScores(Driver(drive.times, tracker.poses, road_width), truth)
    count, track_ids = len(drive.names), set[int]()
    with (
        atomic_output(out, overwrite=overwrite) as unfinished,
        unfinished.open("w", encoding="utf-8", newline="") as file,
        threadpool_limits(1),
    ):
        table, columns = csv.writer(file), (*OBSTACLE_COLUMNS, *SHAPE_STD_COLUMNS, *MOTION_COLUMNS)
        table.writerow(["frame", "time", "track", *columns, "format_version"])
        for index, name in with_progress(enumerate(drive.names), "Tracking", count):
            frame = tracker.read(index)
            tracker.update(index, frame)
            time, beliefs = frame.time, tracker.beliefs(frame.time)
            scores.add(index, beliefs, frame)
            moment = spreadsheet_safe(printable(name)), round(time, 6)
            for track_id, each in beliefs.items():
                belief = in_file_axes(each, axes)
                values = (*belief.row(), *belief.shape_std, *belief.motion())
                table.writerow([*moment, track_id, *values, FORMAT_VERSION])
            track_ids.update(beliefs)
    if scores.labelled_frames:
        print_sections(*label_table(scores))
    for line in (*summary_lines(scores), *reading_notes(drive, rate), *notes):
        print(printable(line))
    if not track_ids and lidar_fallback:
        print(f"Nothing was detected, or stood on the {road_width:g} m of road. See --road-width.")
    print(printable(f"Followed {len(track_ids):,} tracks through {count:,} frames: {out}"))
