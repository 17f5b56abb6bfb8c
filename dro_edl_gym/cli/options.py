"""The options that several commands share."""

import math
from pathlib import Path
from typing import Annotated

import typer

from dro_edl_gym.scenarios.schema import CarlaTable
from dro_edl_gym.world.scene import DEFAULT_TOWN
from dro_edl_perception import InputError

_PANEL = "Scoring"


def _finite(value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter(f"{value} is not a finite number")
    return value


def _number(text: str, low: float, high: float | None = None) -> object:
    return typer.Option(min=low, max=high, callback=_finite, help=text, rich_help_panel=_PANEL)


# For the commands that read recorded data.
Folder = Annotated[Path, typer.Argument(help="A KITTI-format folder, raw drive or tracking tree.")]
SequenceName = Annotated[
    str | None,
    typer.Option("--sequence", help="Which of the folder's sequences or drives, such as 0003."),
]
Layout = Annotated[
    str | None,
    typer.Option(
        "--scan-layout",
        help="The numbers of a point in a .bin scan, such as 5xfloat32 or 4xfloat64.",
        show_default="as the scans show",
    ),
]
Out = Annotated[Path, typer.Option(help="The CSV file to write.")]
Detector = Annotated[
    str,
    typer.Option(
        help="The 2D boxes: bundled, labels, blind, an .onnx or .pt model, hf:NAME or file.py:name."
    ),
]
Model = Annotated[Path | None, typer.Option(help="A trained estimator's file, robust or plain.")]

# For those that follow a recorded drive.
DriveModel = Annotated[
    Path, typer.Option(help="A trained estimator's file, or robust, evidential or plain.")
]
Times = Annotated[
    Path | None, typer.Option(help="A time for each frame.", show_default="the folder's own")
]
Rate = Annotated[
    float | None,
    typer.Option(help="Frames a second, in place of times.", show_default="10, without times"),
]
Poses = Annotated[
    Path | None,
    typer.Option(
        help="The camera's pose matrices, or OXTS records.", show_default="the folder's own"
    ),
]
LidarPoses = Annotated[
    bool, typer.Option("--lidar-poses", help="The matrices are the LiDAR's own.")
]
Stationary = Annotated[
    bool, typer.Option("--stationary", help="The sensor stood still, and needs no poses.")
]
RoadWidth = Annotated[
    float, typer.Option(help="Metres of road, centred on the path that was driven.")
]
LidarFallback = Annotated[
    bool,
    typer.Option(
        "--net/--no-net",
        help="The LiDAR-only fallback detector: track undetected objects on that road.",
    ),
]

# For those that make a video of one controller.
OneController = Annotated[
    str,
    typer.Option(
        "--controller",
        "-c",
        help="NAME, file.py:Class or package.module:Class, then ,key=value,...",
    ),
]
Gif = Annotated[
    Path | None, typer.Option(help="The GIF to write.", show_default="a new one under runs/")
]
Every = Annotated[
    int, typer.Option(min=1, max=100, help="Steps a frame. More make a smaller file.")
]

# For those that may use a CARLA server.
Host = Annotated[str | None, typer.Option(help="The CARLA server's.", show_default="127.0.0.1")]
Port = Annotated[int | None, typer.Option(help="The CARLA server's.", show_default="2000")]
Timeout = Annotated[
    float | None, typer.Option(help="Seconds to wait for the CARLA server.", show_default="20")
]
Town = Annotated[str | None, typer.Option(help="CARLA's.", show_default=DEFAULT_TOWN)]


# For those that score perception against labels.
Eta = Annotated[float, _number("The coverage asked of the margin h.", 0.01, 0.999999)]
Epsilon = Annotated[float, _number("The CVaR level in the margin h.", 0.5, 0.999999)]
Classes = Annotated[
    str | None,
    typer.Option(help="Count only these classes, with commas.", rich_help_panel=_PANEL),
]
MaxRange = Annotated[float | None, _number("Count only objects within so many metres.", 0)]
MaxOcclusion = Annotated[
    int | None, _number("Count only up to 0 visible, 1 partly or 2 largely hidden.", 0, 3)
]
MaxTruncation = Annotated[
    float | None, _number("Count only objects with at most this share outside the image.", 0, 1)
]


def reading_options(sequence: str | None, scan_layout: str | None) -> list[str]:
    """The words that read the same frames again, for a model's noted command."""
    given = {"--sequence": sequence, "--scan-layout": scan_layout}
    return [word for flag, value in given.items() if value is not None for word in (flag, value)]


def chosen_town(town: str | None, backend: str) -> str:
    """The validated `--town`, or the default one."""
    if town is None:
        return DEFAULT_TOWN
    if backend.strip().casefold() == "embedded":
        raise InputError("--town: the embedded backend has no towns. Add --backend carla.")
    return CarlaTable.parse({"town": town}, "").town
