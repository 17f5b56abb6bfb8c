"""`dro-edl replay`: a controller rides along on a recorded drive."""

import csv
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dro_edl_gym.cli.options import (
    Detector,
    DriveModel,
    Every,
    Folder,
    Gif,
    Layout,
    LidarFallback,
    LidarPoses,
    OneController,
    Poses,
    Rate,
    RoadWidth,
    SequenceName,
    Stationary,
    Times,
)
from dro_edl_gym.evaluation.text import printable, spreadsheet_safe

if TYPE_CHECKING:
    from dro_edl_gym.drives.verdicts import Verdict

FORMAT_VERSION = 1


def replay(
    folder: Folder,
    controller_spec: OneController = "dro-edl-mpc",
    out: Gif = None,
    table: Annotated[
        Path | None, typer.Option("--csv", help="Also write a row for each step to this file.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace those files.")] = False,
    every: Every = 1,
    conditions: Annotated[
        list[str] | None,
        typer.Option(help="Weather and faults to add, such as fog=100,latency=0.2."),
    ] = None,
    seed: Annotated[
        int, typer.Option(min=0, max=2**32 - 1, help="For the conditions and the controller.")
    ] = 0,
    detector: Detector = "bundled",
    model: DriveModel = Path("robust"),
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
    """Show a controller a recorded drive, and report where it disagrees with the driver."""
    from threadpoolctl import threadpool_limits

    from dro_edl_gym.cli.output import atomic_output, gif_path, with_progress
    from dro_edl_gym.drawing import GifWriter, picture
    from dro_edl_gym.drives.driver import Driver
    from dro_edl_gym.drives.replay import Replay, decide, passenger
    from dro_edl_gym.drives.report import reading_notes
    from dro_edl_gym.drives.truth import read_truth
    from dro_edl_gym.drives.verdicts import judge, verdict_lines
    from dro_edl_gym.env.perception_models import detector_option
    from dro_edl_gym.plugins.spec import Spec
    from dro_edl_perception import EvidentialEstimator, InputError
    from dro_edl_perception.kitti import KittiSequence
    from dro_edl_perception.tracking.recorded import SequenceTracker

    out, spec = gif_path(out, "replay"), Spec.parse(controller_spec)
    if table and table.resolve() == out.resolve():
        raise InputError(f"{table}: --csv and --out name the same file. Give each its own.")
    levels = Spec.parse(",".join(["--conditions", *(conditions or ())])).options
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
    models = detector_option(detector, mirror=False), EvidentialEstimator(model)
    tracker = SequenceTracker(drive, *models, road_width, lidar_fallback)
    driver, (truth, notes) = Driver(drive.times, tracker.poses, road_width), read_truth(drive)
    steps, verdicts = Replay(drive.names, tracker, driver, truth, levels, seed), []
    with ExitStack() as stack:
        video = stack.enter_context(atomic_output(out, overwrite=overwrite))
        rows = table and stack.enter_context(
            atomic_output(table, overwrite=overwrite, flag="--csv")
        )
        gif = GifWriter(stack.enter_context(video.open("wb")))
        stack.enter_context(threadpool_limits(1))
        controller = passenger(spec, driver.task, seed)
        for number, step in with_progress(enumerate(steps), "Replaying", len(steps.times)):
            action, diagnostics = decide(controller, spec.text, step)
            time = step.snapshot.time
            verdicts.append(judge(driver, truth, step.frame, time, action, diagnostics))
            if number % every == 0:
                gif.add(picture(step.snapshot, diagnostics), every * driver.task.dt)
        gif.finish()
        if rows:
            _write(rows, verdicts)
    for line in (*verdict_lines(verdicts, bool(truth)), *reading_notes(drive, rate), *notes):
        print(printable(line))
    print(printable(f"Recording: {out}"))


def _write(path: Path, verdicts: "Sequence[Verdict]") -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file)
        table.writerow([*verdicts[0]._fields, "format_version"])
        table.writerows([*map(_cell, verdict), FORMAT_VERSION] for verdict in verdicts)


def _cell(value: object) -> object:
    if isinstance(value, str):
        return spreadsheet_safe(printable(value))
    return round(value, 6) if isinstance(value, float) else value
