"""Which comparisons are run."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from dro_edl_controllers import MPCS
from dro_edl_gym.world.kinds import COMMON_KINDS
from dro_edl_perception import InputError

SCENES = {"Confident": "DroEdl-Confident-v0", "Uncertain": "DroEdl-Uncertain-v0"}
HEIGHTS = (0.8, 1.0, 1.4, 1.73, 2.0, 2.5, 3.0)  # [m]
_VARIANT = """\
[lidar]
height = {height}

[[obstacles]]
kind = "{kind}"
along = [25.0, 35.0]
across = [-0.5, 0.5]
heading_deg = {heading}
"""


class Experiment(NamedTuple):
    """One comparison of the five MPCs, with one shape of keep-out."""

    title: str
    keepout: str
    variants: Mapping[str, str]
    """Scenario files' content by the label of their rows. Without any, it is the paper's scenes."""

    @property
    def controllers(self) -> dict[str, str]:
        """As `bench` takes them, by name."""
        option = "" if self.keepout == "paper" else f",keepout={self.keepout}"
        return {name: name + option for name in MPCS}

    def environments(self, folder: Path) -> dict[str, str]:
        """As `bench` takes them, by label. It writes the scenario files that `folder` lacks."""
        if not self.variants:
            return SCENES
        quote = next((sign for sign in "\"'" if sign not in str(folder)), None)
        if quote is None:
            raise InputError(f"{folder}: the name holds both kinds of quote. Give --out another.")
        folder.mkdir(parents=True, exist_ok=True)
        envs = {}
        for label, content in self.variants.items():
            file = folder / f"{label.replace(' ', '').lower()}.toml"
            if not file.exists():
                file.write_text(content, "utf-8")
            elif file.read_text("utf-8", "replace") != content:
                raise InputError(f"{file}: this is not the sweep's scene. Move it away.")
            envs[label] = f"{SCENES['Uncertain']},scenario={quote}{file}{quote}"
        return envs


EXPERIMENTS = {
    "table": Experiment("Table I", "paper", {}),
    "footprint": Experiment("Table I with the footprint keep-out", "footprint", {}),
    "heights": Experiment(
        "Uncertain at each height of the LiDAR",
        "paper",
        {
            f"{height} m": _VARIANT.format(height=height, kind="motorcycle", heading=0.0)
            for height in HEIGHTS
        },
    ),
    "kinds": Experiment(
        "Each kind at any heading and height of the LiDAR, with the footprint keep-out",
        "footprint",
        {
            kind.capitalize(): _VARIANT.format(
                height=[min(HEIGHTS), max(HEIGHTS)], kind=kind, heading=[-180.0, 180.0]
            )
            for kind in COMMON_KINDS
        },
    ),
}
