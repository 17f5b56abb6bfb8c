"""calib.txt, and the files in calib/: a matrix a line, as `key: numbers`, row by row."""

import math
import re
from pathlib import Path

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.frame import Calibration
from dro_edl_perception.kitti.text import parse_number, read_lines
from dro_edl_perception.validation.errors import InputError

_SHAPES = {"P2": (3, 4), "R0_rect": (3, 3), "Tr_velo_to_cam": (3, 4), "Tr_imu_to_velo": (3, 4)}
_ODOMETRY = "tr"  # It leads to the rectified camera at once, so that there is no R0_rect.
_KEYS = {
    **{key.casefold(): key for key in _SHAPES},
    _ODOMETRY: "Tr_velo_to_cam",
    # The tracking benchmark's names.
    "r_rect": "R0_rect",
    "tr_velo_cam": "Tr_velo_to_cam",
    "tr_imu_velo": "Tr_imu_to_velo",
}


def read_calibration(path: Path) -> Calibration:
    """The calibration of the left colour camera. Lines about other sensors are ignored."""
    projection, rectifying, to_camera = _read(path, "P2", "R0_rect", "Tr_velo_to_cam")
    return Calibration(projection, np.vstack([rectifying @ to_camera, (0, 0, 0, 1)]))


def read_imu_to_lidar(path: Path) -> FloatArray:
    """(4, 4): from the frame of the GPS and IMU unit to the LiDAR's."""
    return np.vstack([*_read(path, "Tr_imu_to_velo"), (0, 0, 0, 1)])


def write_calibration(path: Path, calibration: Calibration) -> None:
    """Write `calibration` in the object benchmark's format."""
    # Other programs find the matrices by line number, so all seven of KITTI's are written.
    matrices = {
        **dict.fromkeys(("P0", "P1", "P2", "P3"), calibration.projection),
        "R0_rect": np.eye(3),
        "Tr_velo_to_cam": calibration.lidar_to_camera[:3],
        "Tr_imu_to_velo": np.eye(3, 4),
    }
    lines = (
        f"{key}: {' '.join(f'{value:.12e}' for value in matrix.flat)}\n"
        for key, matrix in matrices.items()
    )
    path.write_text("".join(lines), encoding="utf-8", newline="\n")


def _read(path: Path, *keys: str) -> list[FloatArray]:
    matrices: dict[str, FloatArray] = {}
    implied: dict[str, FloatArray] = {}
    for place, line in read_lines(path):
        name, *words = re.split(r"[:\s]+", line.rstrip(":"))
        if (key := _KEYS.get(name.casefold(), "")) in keys:
            if key in matrices or (key in implied and name.casefold() == _ODOMETRY):
                raise InputError(f"{place}: {key} is given twice. Keep one of the two lines.")
            matrix = _matrix(words, _SHAPES[key], f"{place}: {key}")
            if name.casefold() == _ODOMETRY:
                implied = {key: matrix, "R0_rect": np.eye(3)}
            else:
                matrices[key] = matrix
    if "Tr_velo_to_cam" not in matrices:
        matrices = implied | matrices
    for key in keys:
        if key not in matrices:
            count = math.prod(_SHAPES[key])
            raise InputError(
                f'{path}: {key} is missing. Add a line "{key}:" with its {count} numbers.'
            )
    return [matrices[key] for key in keys]


def _matrix(words: list[str], shape: tuple[int, int], place: str) -> FloatArray:
    values = [parse_number(word, place) for word in words]
    rows, columns = shape
    if len(values) != rows * columns:
        raise InputError(
            f"{place}: found {len(values)} numbers. Give the {rows * columns} of a "
            f"{rows} × {columns} matrix on one line."
        )
    matrix = np.reshape(values, shape)
    if np.linalg.matrix_rank(matrix[:, :3], tol=1e-6) < 3:
        raise InputError(f"{place}: the matrix is singular. Give the sensor's real calibration.")
    return matrix
