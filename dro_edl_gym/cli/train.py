"""`dro-edl train`: train a network on a KITTI-format folder."""

from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from dro_edl_perception.kitti import KittiFolder
    from dro_edl_perception.training.detector.trainer import DetectorTrainer
    from dro_edl_perception.training.examples import Example
    from dro_edl_perception.training.trainer import Trainer


def estimator(
    folder: Annotated[Path, typer.Argument(help="The KITTI-format folder that holds velodyne/.")],
    out: Annotated[Path, typer.Option(help="The ONNX file to write.")],
    classes: Annotated[str, typer.Option(help="The classes to learn, with commas.")] = "car",
    epochs: Annotated[int, typer.Option(min=1, max=100_000, help="Passes over the data.")] = 20,
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, help="Decides all draws.")] = 0,
    start: Annotated[
        Path | None,
        typer.Option(help="Begin at this model's weights: a file, evidential or plain."),
    ] = None,
    plain: Annotated[
        bool, typer.Option("--plain", help="Leave out the varied world and the answer to novelty.")
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the ONNX file.")] = False,
) -> None:
    """Train the evidential network. After an interruption, the same command goes on."""
    from dro_edl_perception.errors import require_extra

    require_extra("train", "torch", "onnx", "onnxscript")
    import torch
    from threadpoolctl import threadpool_limits

    from dro_edl_gym.dataset.output import drafting
    from dro_edl_gym.dataset.provenance import command_line, noted_command
    from dro_edl_gym.evaluation.text import printable
    from dro_edl_perception import EvidentialEstimator
    from dro_edl_perception.kitti import KittiFolder
    from dro_edl_perception.training.export import export
    from dro_edl_perception.training.trainer import Trainer

    data, first = KittiFolder(folder), EvidentialEstimator(start) if start else None
    # More threads gain little on a network this small, and would make it depend on their number.
    torch.set_num_threads(1)
    with drafting(out, overwrite=overwrite) as draft, threadpool_limits(1):
        kinds = _known_classes(data, classes)
        options = ("--classes", ",".join(kinds), "--epochs", epochs, "--seed", seed, "--out", out)
        recipe: list[str | Path] = ["--start", start] if start else []
        recipe += ["--plain"] if plain else []
        command = command_line("train", "estimator", folder, *recipe, *options)
        provenance = {"command": command, "seed": str(seed)}
        if recorded_by := noted_command(folder):
            provenance["dataset_command"] = recorded_by
        examples = _read_examples(data, kinds)
        trainer = Trainer(examples, epochs=epochs, seed=seed, plain=plain, start=first)
        checkpoint = out.with_name(out.name + ".checkpoint")
        run_epochs(trainer, epochs, checkpoint)
        export(trainer.finish(), draft, provenance)
    checkpoint.unlink()
    print(printable(f"Trained on {len(examples):,} objects: {out}"))


def run_epochs(trainer: "Trainer | DetectorTrainer", epochs: int, checkpoint: Path) -> None:
    """Train to the end, from `checkpoint` if there is one, and save it after each epoch."""
    from dro_edl_gym.dataset.progress import track
    from dro_edl_gym.evaluation.text import printable

    if checkpoint.exists():
        trainer.resume(checkpoint)
        print(printable(f"Going on after epoch {trainer.epoch}, from {checkpoint}"))
    while trainer.epoch < epochs:
        title = f"Epoch {trainer.epoch + 1}/{epochs}"
        loss = fmean(track(trainer.run_epoch(), title, trainer.steps_per_epoch))
        trainer.save(checkpoint)
        print(f"{title}: loss {loss:.3f}", flush=True)


def _known_classes(data: "KittiFolder", classes: str) -> list[str]:
    from dro_edl_perception.errors import InputError, known_name

    present = sorted({label.kind for name in data.names for label in data.labels(name)})
    if not present:
        raise InputError(f"{data.path}: label_2/ holds no object. Give a labelled folder.")
    try:
        return sorted({known_name(name, present, "class here") for name in classes.split(",")})
    except InputError as error:
        raise InputError(f"{data.path}: --classes: {error}") from None


def _read_examples(data: "KittiFolder", kinds: list[str]) -> "list[Example]":
    from dro_edl_gym.dataset.progress import track
    from dro_edl_perception.errors import InputError
    from dro_edl_perception.frustum import MIN_POINTS
    from dro_edl_perception.training.examples import read_examples

    names = track(data.names, "Reading", len(data.names))
    examples = [example for name in names for example in read_examples(data, name, kinds)]
    if not examples:
        raise InputError(
            f"{data.path}: no {' or '.join(kinds)} has a 3D box and {MIN_POINTS} LiDAR points in "
            "its 2D box. Check label_2/ and calib/."
        )
    return examples
