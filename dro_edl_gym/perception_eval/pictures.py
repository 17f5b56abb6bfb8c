"""The folder of pictures that goes with a report."""

import os
from collections.abc import Sequence
from pathlib import Path

from dro_edl_controllers.safety.rules import DrEdlCvar
from dro_edl_gym.perception_eval.matching import FrameMatches, LabelFilter
from dro_edl_gym.perception_eval.scores import Score
from dro_edl_perception import InputError, SensorFrame


class PictureFolder:
    """Draws `count` of the frames `names`, evenly spread. A bad `folder` is refused up front."""

    def __init__(self, folder: Path, names: Sequence[str], count: int, *, overwrite: bool) -> None:
        existing = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
        if not existing.is_dir() or not os.access(existing, os.W_OK):
            raise InputError(
                f"{existing}: --pictures: this is no folder that you can write to. Give another."
            )
        if existing == folder and any(folder.iterdir()) and not overwrite:
            raise InputError(
                f"{folder}: this is not empty. Give --pictures a new folder, or add --overwrite."
            )
        self._folder = folder
        count = min(count, len(names))
        self._names = {names[index * len(names) // count] for index in range(count)}

    def add_frame(
        self,
        name: str,
        frame: SensorFrame,
        matches: FrameMatches,
        label_filter: LabelFilter,
        rule: DrEdlCvar,
    ) -> None:
        if name in self._names:
            # Matplotlib is slow to load, and most runs draw nothing.
            from dro_edl_gym.perception_eval.annotated_frame import draw_frame

            path = self._folder / f"frame-{name.replace('/', '-')}.png"
            draw_frame(path, frame, matches, label_filter, rule)

    def add_reliability(self, scores: Sequence[Score], rule: DrEdlCvar) -> None:
        if scores:
            from dro_edl_gym.perception_eval.plots import draw_reliability

            draw_reliability(self._folder / "reliability.png", scores, rule)
