"""The built-in controllers' measured rows, which benchmarks/stress_reference.py packs.

stamps.json says what made each controller's rows, and episodes.csv.gz holds them.
"""

import gzip
import hashlib
import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from pydantic import BaseModel, ConfigDict

from dro_edl_gym.evaluation.storage.episodes_csv import COLUMNS, no_episodes
from dro_edl_gym.evaluation.storage.files import replace
from dro_edl_gym.evaluation.storage.manifest import PACKAGE
from dro_edl_gym.evaluation.stress.stamps import ControllerStamp, EnvStamp, present_source
from dro_edl_perception import InputError

FORMAT_VERSION = 1
FOLDER = Path(__file__).with_name("rows")
DECIMALS = 3
STORED = [name for name in COLUMNS if "_ms_" not in name]
"""Times from another machine would not compare."""
_STAMPS, _EPISODES = "stamps.json", "episodes.csv.gz"


class Provenance(BaseModel):
    """What made one controller's shipped rows."""

    model_config = ConfigDict(frozen=True)

    env: str
    controller: str
    """Both as typed."""
    versions: dict[str, str]
    """Of this package and its dependencies, when the rows were measured."""
    env_stamp: EnvStamp
    controller_stamp: ControllerStamp

    def staleness(self, env: EnvStamp) -> list[str]:
        """In words, what the rows were made with that `env` or the installed code has not."""
        installed = env.model_copy(update={"source": present_source()})
        found = [*self.env_stamp.differences(env), *self.env_stamp.differences(installed)]
        found += self.controller_stamp.differences(ControllerStamp.present(self.controller))
        return list(dict.fromkeys(found))


class ShippedRows(NamedTuple):
    """One controller's episodes in one environment, with the columns of episodes.csv."""

    provenance: Provenance
    episodes: pd.DataFrame


def read_shipped(folder: Path | None = None) -> list[ShippedRows]:
    """All that the package has, current or not. It may have none."""
    folder = folder or FOLDER
    if not (folder / _STAMPS).exists():
        return []
    try:
        index = json.loads((folder / _STAMPS).read_bytes())
        if index["format_version"] != FORMAT_VERSION:
            raise ValueError(f"format {index['format_version']} is not {FORMAT_VERSION}")
        packed = (folder / _EPISODES).read_bytes()
        if hashlib.sha256(packed).hexdigest() != index["episodes_sha256"]:
            raise ValueError(f"{_EPISODES} is not the file that was stamped")
        provenances = [Provenance.model_validate(each) for each in index["entries"]]
    except (OSError, ValueError, KeyError, TypeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"{folder}: the shipped rows are damaged: {cause}. Install {PACKAGE} again."
        ) from error
    kinds = no_episodes().dtypes.to_dict()
    blanks = {name: [""] for name, kind in kinds.items() if kind.kind == "f"}
    rows = pd.read_csv(
        io.BytesIO(gzip.decompress(packed)), dtype=kinds, keep_default_na=False, na_values=blanks
    ).reindex(columns=COLUMNS)
    groups = rows.groupby(["env", "controller"])
    return [ShippedRows(p, groups.get_group((p.env, p.controller))) for p in provenances]


def write_shipped(entries: Sequence[ShippedRows], folder: Path) -> None:
    """The same rows give the same bytes, so stamping them anew changes only stamps.json."""
    rows = pd.concat([each.episodes[STORED] for each in entries] or [no_episodes()[STORED]])
    text = rows.round(DECIMALS).to_csv(index=False, float_format="%.10g", lineterminator="\n")
    packed = gzip.compress(text.encode(), mtime=0)
    index = {
        "format_version": FORMAT_VERSION,
        "episodes_sha256": hashlib.sha256(packed).hexdigest(),
        "entries": [each.provenance.model_dump() for each in entries],
    }
    folder.mkdir(parents=True, exist_ok=True)
    replace(folder / _EPISODES, packed)
    replace(folder / _STAMPS, json.dumps(index, indent=1) + "\n")
