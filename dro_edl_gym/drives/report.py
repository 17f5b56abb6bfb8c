"""The tracker's scores on a drive, as text."""

from collections.abc import Sequence
from statistics import median

from dro_edl_gym.drives.driver import LOOKAHEAD
from dro_edl_gym.drives.scores import MOVING, RANGE, LabelScore, TrackScores
from dro_edl_gym.drives.shut import SIDEWAYS
from dro_edl_gym.perception_eval.report import Report, shown
from dro_edl_perception.kitti import KittiSequence

_BAND = 10  # [m]


def share(count: int, total: int, what: str) -> str:
    """A count with its percentage.

    >>> share(1, 8, "frames")
    '1 of 8 frames (12.5%)'
    """
    return f"{count:,} of {total:,} {what}" + (f" ({count / total:.1%})" if total else "")


def label_table(scores: TrackScores) -> Report:
    """Recall, coverage, error and margin, on the road and by range."""
    labels = scores.labels
    bands = [
        _row(f"{near}-{near + _BAND} m", [e for e in labels if near < e.range <= near + _BAND])
        for near in range(0, round(RANGE), _BAND)
    ]
    road = _row("On the road", [each for each in labels if each.on_road])
    note = (
        f"Labels within {RANGE:g} m, once for each frame. Found: it has a row of its own. Of "
        "those, Covered is how often its centre lies within the margin h, at eta = epsilon = 0.9. "
        "Error and Margin (the length of h) are medians."
    )
    headings = ("Labels", "Count", "Found\n%", "Covered\n%", "Error\nm", "Margin\nm")
    return Report(headings, [[road, _row("All", labels)], bands], [note])


def summary_lines(scores: TrackScores) -> list[str]:
    """One for each measure that the recording allows."""
    lines = [
        f"Shut: {share(scores.shut, scores.frames, 'frames')}. In those, the driver's next "
        f"{LOOKAHEAD:g} s enter a keep-out, even {SIDEWAYS:g} m to either side.",
        f"Longest row: {scores.longest:.1f} m.",
    ]
    if not (frames := scores.labelled_frames):
        return lines
    errors = ", ".join(
        f"{shown(kind)} {median(each):.2f} m/s in {len(each):,} rows"
        for kind, each in sorted(scores.velocity_errors.items())
    )
    parked = share(scores.parked_moving, scores.parked_rows, "rows")
    return [
        *lines,
        f"Shut by the labels themselves: {share(scores.shut_by_labels, frames, 'frames')}.",
        f"False rows in the path: {scores.false_rows / frames:.2f} a frame.",
        f"Median velocity error of what moves: {errors or 'no rows'}.",
        f"Parked objects over {MOVING:g} m/s: {parked}.",
        f"Identity switches: {scores.switches:,}.",
    ]


def reading_notes(sequence: KittiSequence, rate: float | None) -> list[str]:
    """What was converted, left out or assumed. `rate` is the user's."""
    if not sequence.rate or rate:
        return sequence.notes
    assumed = f"There is no times.txt, so {sequence.rate:g} frames a second are taken. See --rate."
    return [*sequence.notes, assumed]


def _row(name: str, labels: Sequence[LabelScore]) -> tuple[str, ...]:
    found = [each for each in labels if each.found]
    recall = f"{100 * len(found) / len(labels):.1f}" if labels else "-"
    if not found:
        return name, f"{len(labels):,}", recall, "-", "-", "-"
    return (
        name,
        f"{len(labels):,}",
        recall,
        f"{100 * sum(each.covered for each in found) / len(found):.1f}",
        f"{median(each.error for each in found):.2f}",
        f"{median(each.margin for each in found):.2f}",
    )
