"""`dro-edl train detector`: train YOLOv8 on KITTI-format folders."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from dro_edl_perception.kitti import KittiFolder
    from dro_edl_perception.training.detector.pictures import Picture


def detector(
    folders: Annotated[list[Path], typer.Argument(help="KITTI-format folders, with label_2/.")],
    out: Annotated[Path, typer.Option(help="The ONNX file to write.")],
    size: Annotated[
        int, typer.Option(min=64, max=4096, help="Pixels of an image's longer side, once scaled.")
    ] = 640,
    epochs: Annotated[int, typer.Option(min=1, max=100_000, help="Passes over the data.")] = 10,
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, help="Decides all draws.")] = 0,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the ONNX file.")] = False,
) -> None:
    """Train YOLOv8 on every kind of object. After an interruption, the same command goes on."""
    from dro_edl_perception.errors import InputError, require_extra

    require_extra("train", "torch", "ultralytics", "onnx")
    import torch
    from threadpoolctl import threadpool_limits

    from dro_edl_gym.cli.train import run_epochs
    from dro_edl_gym.dataset.output import drafting
    from dro_edl_gym.dataset.provenance import command_line, noted_command
    from dro_edl_gym.evaluation.text import printable
    from dro_edl_perception.kitti import KittiFolder
    from dro_edl_perception.training.detector.export import export
    from dro_edl_perception.training.detector.trainer import DetectorTrainer

    if out.suffix.casefold() != ".onnx":
        raise InputError(f"{out}: a detector is known by its suffix. End --out in .onnx.")
    sources = [KittiFolder(folder) for folder in folders]
    options = ("--size", size, "--epochs", epochs, "--seed", seed, "--out", out)
    command = command_line("train", "detector", *folders, *options)
    provenance = {"command": command, "seed": str(seed)}
    if recorded_by := list(filter(None, map(noted_command, folders))):
        provenance["dataset_command"] = "\n".join(recorded_by)
    # More threads would make the weights depend on their number.
    torch.set_num_threads(1)
    with drafting(out, overwrite=overwrite) as draft, threadpool_limits(1):
        pictures = _read_pictures(sources, size)
        trainer = DetectorTrainer(pictures, epochs=epochs, seed=seed)
        checkpoint = out.with_name(out.name + ".checkpoint")
        run_epochs(trainer, epochs, checkpoint)
        export(trainer.network, size, draft, provenance)
    checkpoint.unlink()
    objects = sum(len(picture.boxes) for picture in pictures)
    print(printable(f"Trained on {objects:,} objects in {len(pictures):,} frames: {out}"))


def _read_pictures(sources: "list[KittiFolder]", size: int) -> "list[Picture]":
    from dro_edl_gym.dataset.progress import track
    from dro_edl_perception.errors import InputError
    from dro_edl_perception.training.detector.pictures import read_pictures

    pictures = [
        picture
        for data in sources
        for picture in track(read_pictures(data, size), "Reading", len(data.names))
    ]
    if not any(len(picture.boxes) for picture in pictures):
        raise InputError(
            f"{sources[0].path}: label_2/ holds no object that can be seen at --size {size}. Give "
            "a labelled folder, or a larger size."
        )
    return pictures
