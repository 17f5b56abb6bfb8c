"""A surrogate's JSON file, and its numbers as compiled code takes them."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dro_edl_gym.surrogate.layout import (
    CHANNELS,
    FALSE_WIDTH,
    FORMAT_VERSION,
    GROUPS,
    NETWORKS,
    SCORES,
)
from dro_edl_perception import InputError
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.validation.files import decode_text, read_bytes

KIND = "surrogate"
BUNDLED = Path(__file__).with_name("robust.json")
MAX_FILE_BYTES = 5_000_000
HIDDEN, WIDTH = 32, 48
"""The units of each hidden layer, and the size to which every layer is padded."""
BIAS, LOWEST, HIGHEST = range(WIDTH, WIDTH + 3)
"""The rows after a layer's weights. The first layer has the range of its inputs too."""
TIME, LOW, HIGH, QUANTILES = range(4)
MIXING = QUANTILES + len(SCORES)
"""The columns of a channel's noise: its correlation time [s], the range of its values, the
quantiles of its residual, and its row of the Cholesky factor of all the residuals' correlation.
"""
_LARGEST = 1e6
_REMEDY = "Give a file made by `dro-edl train surrogate`."


class ErrorModel(NamedTuple):
    networks: FloatArray
    """By network, layer, input and output."""
    track_noise: FloatArray
    view_noise: FloatArray
    false_rows: FloatArray


class SurrogateFile:
    """Reads and checks one."""

    def __init__(self, path: Path) -> None:
        content = read_bytes(path, MAX_FILE_BYTES)
        self.path, self.sha256 = path, hashlib.sha256(content).hexdigest()
        text = decode_text(path, content)
        try:
            stored = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: this is not valid JSON: {error}. {_REMEDY}") from None
        if not isinstance(stored, dict) or stored.get("kind") != KIND:
            raise InputError(f"{path}: this is no surrogate. {_REMEDY}")
        version = stored.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(
                f"{path}: format {version} is newer than this release's {FORMAT_VERSION}. "
                "Upgrade dro-edl-gym."
            )
        if version != FORMAT_VERSION:
            raise InputError(f"{path}: its format_version is missing or damaged. {_REMEDY}")
        self._stored = stored
        self.model = ErrorModel(
            np.stack([self._network(name, *sizes) for name, sizes in NETWORKS.items()]),
            self._noise("track_noise", CHANNELS),
            self._noise("view_noise", GROUPS),
            self._table("false_rows", None, FALSE_WIDTH),
        )

    def _network(self, name: str, inputs: int, outputs: int) -> FloatArray:
        packed = np.zeros((3, HIGHEST + 1, WIDTH), np.float32)
        for layer, (rows, columns) in enumerate(layer_sizes(inputs, outputs)):
            table = self._table(f"{name}_layer_{layer}", rows + 1, columns)
            packed[layer, :rows, :columns], packed[layer, BIAS, :columns] = table[:-1], table[-1]
        packed[0, LOWEST:, :inputs] = self._table(f"{name}_inputs", 2, inputs)
        return packed

    def _noise(self, key: str, channels: int) -> FloatArray:
        table = self._table(key, channels, MIXING + channels)
        if (table[:, TIME] <= 0).any() or np.abs(table[:, [LOW, HIGH]]).max() > 200:
            raise self._damaged(key)
        return table

    def _table(self, key: str, rows: int | None, columns: int) -> FloatArray:
        try:
            given = self._stored[key]
            table = np.array(given, float) if given != [] else np.empty((0, columns))
        except (KeyError, TypeError, ValueError, OverflowError):
            raise self._damaged(key) from None
        fits = table.shape[1:] == (columns,) and rows in (None, len(table))
        if not (fits and (np.abs(table) < _LARGEST).all()):
            raise self._damaged(key)
        return table

    def _damaged(self, key: str) -> InputError:
        return InputError(f"{self.path}: {key} is missing or damaged. Copy or fit it again.")


def layer_sizes(inputs: int, outputs: int) -> list[tuple[int, int]]:
    return [(inputs, HIDDEN), (HIDDEN, HIDDEN), (HIDDEN, outputs)]


def write_surrogate(path: Path, tables: Mapping[str, FloatArray], notes: Mapping[str, Any]) -> None:
    """A line for each key. `notes` say where it came from."""
    rounded = {
        key: [[float(f"{value:.4g}") for value in row] for row in table.tolist()]
        for key, table in tables.items()
    }
    stored = {"kind": KIND, "format_version": FORMAT_VERSION, **notes, **rounded}
    lines = (f'"{key}": {json.dumps(each, separators=(",", ":"))}' for key, each in stored.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
