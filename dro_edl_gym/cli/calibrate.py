"""`dro-edl calibrate`: fit an estimator's margins to held-out labelled data."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dro_edl_gym.cli.options import (
    Classes,
    Epsilon,
    Eta,
    Layout,
    MaxOcclusion,
    MaxRange,
    MaxTruncation,
    SequenceName,
    reading_options,
)

if TYPE_CHECKING:
    from dro_edl_gym.perception_eval.calibration import Calibrated


def calibrate(
    folder: Annotated[
        Path, typer.Argument(help="A labelled KITTI-format folder that played no part in training.")
    ],
    out: Annotated[Path, typer.Option(help="The ONNX file to write.")],
    detector: Annotated[
        str,
        typer.Option(
            help="The 2D boxes: bundled, labels, an .onnx or .pt model, hf:NAME or file.py:name."
        ),
    ] = "bundled",
    model: Annotated[
        Path | None, typer.Option(help="A trained estimator's file, robust or plain.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the ONNX file.")] = False,
    eta: Eta = 0.9,
    epsilon: Epsilon = 0.9,
    classes: Classes = None,
    max_range: MaxRange = None,
    max_occlusion: MaxOcclusion = None,
    max_truncation: MaxTruncation = None,
    sequence: SequenceName = None,
    scan_layout: Layout = None,
) -> None:
    """Scale an estimator's margins, so that they hold the true centre with probability eta."""
    from threadpoolctl import threadpool_limits

    from dro_edl_controllers.safety.rules import DrEdlCvar
    from dro_edl_gym.cli.output import atomic_output, with_progress
    from dro_edl_gym.dataset.provenance import command_line, portable_detector
    from dro_edl_gym.env.perception_models import detector_option
    from dro_edl_gym.evaluation.text import printable
    from dro_edl_gym.perception_eval import calibration
    from dro_edl_gym.perception_eval.matching import LabelFilter, match_frame
    from dro_edl_gym.perception_eval.report import left_out
    from dro_edl_gym.perception_eval.scores import ScoreSet
    from dro_edl_perception import EvidentialEstimator
    from dro_edl_perception.estimator.calibration import Scales
    from dro_edl_perception.kitti import KittiFolder

    _protect_bundled_models(out)
    data = KittiFolder(folder, sequence=sequence, scan_layout=scan_layout)
    estimator = EvidentialEstimator(model)
    calibration.require_held_out(folder, estimator.model)
    earlier, estimator.scales = estimator.scales, Scales()
    box_detector, rule = detector_option(detector), DrEdlCvar(eta, epsilon)
    score_set = ScoreSet(LabelFilter.parse(data, classes, max_range, max_occlusion, max_truncation))
    with atomic_output(out, overwrite=overwrite) as unfinished, threadpool_limits(1):
        for name in with_progress(data.names, "Calibrating", len(data.names)):
            score_set.add(
                name, match_frame(data.frame(name), data.labels(name), box_detector, estimator)
            )
        fitted = calibration.calibrate(score_set.scores, rule, folder)
        sources: list[str | Path] = [folder, "--detector", portable_detector(detector)]
        sources += ["--model", model] if model else []
        sources += reading_options(sequence, scan_layout)
        options = ("--eta", str(eta), "--epsilon", str(epsilon), *score_set.label_filter.options())
        provenance = {
            "eta": eta,
            "epsilon": epsilon,
            "frames": fitted.network.frames,
            "sparse_frames": fitted.sparse.frames,
            "command": command_line("calibrate", *sources, *options, "--out", out),
        }
        unfinished.write_bytes(fitted.scales.stored_with(estimator.model, provenance))

    lines = [*_describe(fitted, eta), *left_out(score_set), *data.notes]
    if any(score.label.track is not None for score in score_set.scores):
        lines.append("The frames of a drive are not independent, so eta is not guaranteed.")
    if score_set.missed:
        lines.append(
            f"Objects missed by the detector, which no margin covers: {len(score_set.missed):,}."
        )
    if earlier != Scales():
        lines.append(f"This replaces the model's earlier scale of {earlier.scale:g}.")
    lines.append(f"Calibrated for eta = {eta}, epsilon = {epsilon} and detector {detector}: {out}")
    print(*map(printable, lines), sep="\n")


def _protect_bundled_models(out: Path) -> None:
    import os

    import dro_edl_perception

    weights = Path(dro_edl_perception.__file__).with_name("weights")
    if os.path.isdir(out.parent) and out.parent.samefile(weights):  # noqa: PTH112  # Never raises.
        raise dro_edl_perception.InputError(
            f"{out}: --out is among the bundled models, which stay as they are. Give another place."
        )


def _describe(fitted: "Calibrated", eta: float) -> list[str]:
    from dro_edl_perception.estimator.calibration import groups_needed

    lines = []
    for name, fit in (("The network's", fitted.network), ("Sparse estimates'", fitted.sparse)):
        basis = f"{fit.objects:,} objects in {fit.frames:,} frames"
        if fit.scale is None:
            needed = f"it takes {groups_needed(eta):,} frames"
            lines.append(f"{name} margins stay as built, with no guarantee: {basis}, and {needed}.")
        else:
            lines.append(f"{name} margins are scaled by {fit.scale:g}, from {basis}.")
    if min(fitted.scales.scale, fitted.scales.sparse_scale) < 1:
        lines.append("A scale under 1 narrows the margins, also for objects unlike these.")
    return lines
