"""`dro-edl train`: the estimator, the detector or the tracker's head."""

from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Annotated

import typer

from dro_edl_gym.cli.options import Layout, SequenceName, reading_options
from dro_edl_gym.cli.output import atomic_output, with_progress
from dro_edl_gym.evaluation.text import printable
from dro_edl_perception.validation.errors import InputError, known_name, require_extra

if TYPE_CHECKING:
    from dro_edl_perception.kitti import KittiFolder
    from dro_edl_perception.training.detector.dataset import TrainingImage
    from dro_edl_perception.training.detector.trainer import DetectorTrainer
    from dro_edl_perception.training.examples import Example
    from dro_edl_perception.training.leave_one_out import LeaveOneOutTrainer
    from dro_edl_perception.training.trainer import Trainer


def estimator(
    folders: Annotated[
        list[Path], typer.Argument(help="KITTI-format folders, raw drives or tracking trees.")
    ],
    out: Annotated[Path, typer.Option(help="The ONNX file to write.")],
    classes: Annotated[str, typer.Option(help="The classes to learn, with commas.")] = "car",
    epochs: Annotated[int, typer.Option(min=1, max=100_000, help="Passes over the data.")] = 20,
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, help="Decides all draws.")] = 0,
    start: Annotated[
        Path | None,
        typer.Option(help="Begin at this model's weights: a file, or a bundled one's name."),
    ] = None,
    plain: Annotated[
        bool,
        typer.Option(
            "--plain", help="Leave out domain randomisation and out-of-distribution scaling."
        ),
    ] = False,
    leave_one_out: Annotated[
        bool,
        typer.Option(
            "--leave-one-out",
            help="Fit the out-of-distribution scaling by leaving out each class in turn.",
        ),
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the ONNX file.")] = False,
    sequence: SequenceName = None,
    scan_layout: Layout = None,
) -> None:
    """Train the evidential network. After an interruption, the same command resumes."""
    require_extra("train", "torch", "onnx", "onnxscript")
    import torch
    from threadpoolctl import threadpool_limits

    from dro_edl_gym.dataset.provenance import command_line, noted_command
    from dro_edl_perception import EvidentialEstimator
    from dro_edl_perception.kitti import KittiFolder
    from dro_edl_perception.training.export import export
    from dro_edl_perception.training.leave_one_out import LeaveOneOutTrainer
    from dro_edl_perception.training.trainer import Trainer

    if plain and leave_one_out:
        raise InputError(
            "--leave-one-out: a --plain model has no scaling to fit. Leave one of the two out."
        )
    sources = [
        KittiFolder(folder, sequence=sequence, scan_layout=scan_layout) for folder in folders
    ]
    first = EvidentialEstimator(start) if start else None
    # More threads gain little on a network this small, and would make it depend on their number.
    torch.set_num_threads(1)
    with atomic_output(out, overwrite=overwrite) as unfinished, threadpool_limits(1):
        kinds = _known_classes(sources, classes)
        options = ("--classes", ",".join(kinds), "--epochs", epochs, "--seed", seed, "--out", out)
        variant: list[str | Path] = ["--start", start] if start else []
        variant += ["--plain"] if plain else []
        variant += ["--leave-one-out"] if leave_one_out else []
        variant += reading_options(sequence, scan_layout)
        command = command_line("train", "estimator", *folders, *variant, *options)
        provenance = {"command": command, "seed": str(seed)}
        if recorded_by := list(filter(None, map(noted_command, folders))):
            provenance["dataset_command"] = "\n".join(recorded_by)
        examples = [example for data in sources for example in _read_examples(data, kinds)]
        for note in (note for data in sources for note in data.notes):
            print(note)
        trainer = (
            LeaveOneOutTrainer(examples, epochs=epochs, seed=seed, start=first)
            if leave_one_out
            else Trainer(examples, epochs=epochs, seed=seed, plain=plain, start=first)
        )
        checkpoint = out.with_name(out.name + ".checkpoint")
        _run_epochs(trainer, epochs, checkpoint)
        export(trainer.finish(), unfinished, provenance)
    checkpoint.unlink()
    print(printable(f"Trained on {len(examples):,} objects: {out}"))


def detector(
    folders: Annotated[list[Path], typer.Argument(help="KITTI-format folders, with label_2/.")],
    out: Annotated[Path, typer.Option(help="The ONNX file to write.")],
    size: Annotated[
        int, typer.Option(min=64, max=4096, help="Pixels of an image's longer side, once scaled.")
    ] = 640,
    epochs: Annotated[int, typer.Option(min=1, max=100_000, help="Passes over the data.")] = 10,
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, help="Decides all draws.")] = 0,
    start: Annotated[
        Path | None, typer.Option(help="Begin at this model's weights: a file, or bundled.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the ONNX file.")] = False,
    sequence: SequenceName = None,
    scan_layout: Layout = None,
) -> None:
    """Train YOLOv8 on every kind of object. After an interruption, the same command resumes."""
    require_extra("train", "torch", "ultralytics", "onnx")
    import torch
    from threadpoolctl import threadpool_limits

    from dro_edl_gym.dataset.provenance import command_line, noted_command
    from dro_edl_perception.detector import OnnxDetector
    from dro_edl_perception.kitti import KittiFolder
    from dro_edl_perception.training.detector.export import export
    from dro_edl_perception.training.detector.trainer import DetectorTrainer

    if out.suffix.casefold() != ".onnx":
        raise InputError(f"{out}: a detector is known by its suffix. End --out in .onnx.")
    sources = [
        KittiFolder(folder, sequence=sequence, scan_layout=scan_layout) for folder in folders
    ]
    options = ("--size", size, "--epochs", epochs, "--seed", seed, "--out", out)
    first = OnnxDetector(None if str(start) == "bundled" else start) if start else None
    variant: list[str | Path] = ["--start", start] if start else []
    variant += reading_options(sequence, scan_layout)
    command = command_line("train", "detector", *folders, *variant, *options)
    provenance = {"command": command, "seed": str(seed)}
    if recorded_by := list(filter(None, map(noted_command, folders))):
        provenance["dataset_command"] = "\n".join(recorded_by)
    # More threads would make the weights depend on their number.
    torch.set_num_threads(1)
    with atomic_output(out, overwrite=overwrite) as unfinished, threadpool_limits(1):
        images = _read_images(sources, size)
        for note in (note for data in sources for note in data.notes):
            print(note)
        trainer = DetectorTrainer(images, epochs=epochs, seed=seed, start=first)
        checkpoint = out.with_name(out.name + ".checkpoint")
        _run_epochs(trainer, epochs, checkpoint)
        export(trainer.network, size, unfinished, provenance)
    checkpoint.unlink()
    objects = sum(len(image.boxes) for image in images)
    print(printable(f"Trained on {objects:,} objects in {len(images):,} frames: {out}"))


def tracker(
    out: Annotated[Path, typer.Option(help="The ONNX file to write.")],
    drives: Annotated[
        int, typer.Option(min=1, max=100_000, help="Simulated drives, of six seconds each.")
    ] = 600,
    model: Annotated[
        Path | None, typer.Option(help="The estimator to train for. Else the bundled ones.")
    ] = None,
    detector: Annotated[
        str | None, typer.Option(help="The detector to train for. Else bundled, labels and blind.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, help="Decides all draws.")] = 0,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the ONNX file.")] = False,
) -> None:
    """Train and calibrate the head that tells how wide the tracker's beliefs are."""
    require_extra("train", "torch", "onnx")
    import torch
    from threadpoolctl import threadpool_limits

    from dro_edl_gym.dataset.provenance import command_line
    from dro_edl_gym.dataset.track_errors import record_drives, stacks
    from dro_edl_perception.training import head

    if drives < head.drives_needed():
        raise InputError(f"--drives: the calibration needs {head.drives_needed()} or more.")
    models = stacks(model, detector)
    options: list[str | Path] = ["--model", model] if model else []
    options += ["--detector", detector] if detector else []
    command = command_line(
        "train", "tracker", *options, "--drives", drives, "--seed", seed, "--out", out
    )
    torch.set_num_threads(1)
    with atomic_output(out, overwrite=overwrite) as unfinished, threadpool_limits(1):
        recorded = list(with_progress(record_drives(models, drives, seed), "Driving", drives))
        head.export(head.fit(recorded, seed), unfinished, {"command": command, "seed": str(seed)})
    count = sum(len(each.features) for each in recorded) // 2
    print(printable(f"Trained on {count:,} updates of tracks in {drives:,} drives: {out}"))


def _run_epochs(
    trainer: "Trainer | LeaveOneOutTrainer | DetectorTrainer", epochs: int, checkpoint: Path
) -> None:
    """Train to the end, from `checkpoint` if there is one, and save it after each epoch."""
    if checkpoint.exists():
        trainer.resume(checkpoint)
        print(printable(f"Resuming after epoch {trainer.epoch}, from {checkpoint}"))
    while trainer.epoch < epochs:
        title = f"Epoch {trainer.epoch + 1}/{epochs}"
        loss = fmean(with_progress(trainer.run_epoch(), title, trainer.steps_per_epoch))
        trainer.save(checkpoint)
        print(f"{title}: loss {loss:.3f}", flush=True)


def _known_classes(sources: "list[KittiFolder]", classes: str) -> list[str]:
    present: set[str] = set()
    for data in sources:
        if not (kinds := {label.kind for name in data.names for label in data.labels(name)}):
            raise InputError(f"{data.path}: label_2/ holds no object. Give a labelled folder.")
        present |= kinds
    try:
        names = classes.split(",")
        return sorted({known_name(name, sorted(present), "class here") for name in names})
    except InputError as error:
        paths = ", ".join(str(data.path) for data in sources)
        raise InputError(f"{paths}: --classes: {error}") from None


def _read_examples(data: "KittiFolder", kinds: list[str]) -> "list[Example]":
    from dro_edl_perception.estimator.frustum import MIN_POINTS
    from dro_edl_perception.training.examples import read_examples

    names = with_progress(data.names, "Reading", len(data.names))
    examples = [example for name in names for example in read_examples(data, name, kinds)]
    if not examples:
        raise InputError(
            f"{data.path}: no {' or '.join(kinds)} has a 3D box and {MIN_POINTS} LiDAR points in "
            "its 2D box. Check label_2/ and calib/."
        )
    return examples


def _read_images(sources: "list[KittiFolder]", size: int) -> "list[TrainingImage]":
    from dro_edl_perception.training.detector.dataset import read_images

    images = [
        image
        for data in sources
        for image in with_progress(read_images(data, size), "Reading", len(data.names))
    ]
    if not any(len(image.boxes) for image in images):
        raise InputError(
            f"{sources[0].path}: label_2/ holds no object that can be seen at --size {size}. Give "
            "a labelled folder, or a larger size."
        )
    return images
