"""The options that `perceive` and `track` share."""

from pathlib import Path
from typing import Annotated

import typer

Folder = Annotated[Path, typer.Argument(help="The KITTI-format folder that holds velodyne/.")]
Out = Annotated[Path, typer.Option(help="The CSV file to write.")]
Detector = Annotated[
    str, typer.Option(help="The 2D boxes: bundled, labels, blind, or an .onnx or .pt model.")
]
Model = Annotated[
    Path | None, typer.Option(help="A trained estimator, or plain, in place of the default.")
]
