"""The files in calib/: a matrix a line, as `key: numbers`, row by row."""

import re
from pathlib import Path

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.errors import InputError
from dro_edl_perception.frame import Calibration
from dro_edl_perception.kitti.text import parse_number, read_lines

_SHAPES = {"P2": (3, 4), "R0_rect": (3, 3), "Tr_velo_to_cam": (3, 4)}
_KEYS = {key.casefold(): key for key in _SHAPES}


def read_calibration(path: Path) -> Calibration:
    """The calibration of the left colour camera. Lines about other sensors are passed over."""
    matrices: dict[str, FloatArray] = {}
    for place, line in read_lines(path):
        name, *words = re.split(r"[:\s]+", line.rstrip(":"))
        if key := _KEYS.get(name.casefold()):
            if key in matrices:
                raise InputError(f"{place}: {key} is given twice. Keep one of the two lines.")
            matrices[key] = _matrix(words, _SHAPES[key], f"{place}: {key}")
    for key, (rows, columns) in _SHAPES.items():
        if key not in matrices:
            raise InputError(
                f'{path}: {key} is missing. Add a line "{key}:" with its {rows * columns} numbers.'
            )
    lidar_to_camera = np.eye(4)
    lidar_to_camera[:3] = matrices["R0_rect"] @ matrices["Tr_velo_to_cam"]
    return Calibration(matrices["P2"], lidar_to_camera)


def write_calibration(path: Path, calibration: Calibration) -> None:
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
