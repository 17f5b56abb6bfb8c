"""The files in velodyne/: x, y, z and intensity of each return, as little-endian float32."""

from pathlib import Path

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.validation.errors import InputError
from dro_edl_perception.validation.files import read_bytes

_MAX_SCAN_BYTES = 64_000_000
_POINT_BYTES = 16


def read_scan(path: Path) -> FloatArray:
    """The returns (N, 4). Drivers write NaN for a ray that met nothing; those are left out."""
    content = read_bytes(path, _MAX_SCAN_BYTES)
    if len(content) % _POINT_BYTES:
        raise InputError(
            f"{path}: the scan is cut off: {len(content):,} bytes are no whole number of points "
            "(x, y, z, intensity as float32). Copy or record it again."
        )
    points = np.frombuffer(content, dtype="<f4").reshape(-1, 4).astype(np.float32)
    finite = np.isfinite(points)
    points[~finite] = 0.0
    return points[finite[:, 0] & finite[:, 1] & finite[:, 2]]


def write_scan(path: Path, points: FloatArray) -> None:
    path.write_bytes(points.astype("<f4").tobytes())
