"""calib.txt, calib/ and the raw data's files: a matrix a line, as `key: numbers`, row by row."""

import math
import re
from pathlib import Path

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.frame import Calibration
from dro_edl_perception.kitti.text import parse_number, read_lines
from dro_edl_perception.validation.errors import InputError

RAW_CAMERAS = "calib_cam_to_cam.txt"
"""The raw data's file of cameras, which stands for the other two beside it."""
_RAW_LIDAR, _RAW_IMU = "calib_velo_to_cam.txt", "calib_imu_to_velo.txt"
_ODOMETRY = "Tr"  # It leads to the rectified camera at once, so that there is no R0_rect.
_SHAPES = {
    **dict.fromkeys(("P2", "P_rect_02", _ODOMETRY, "Tr_velo_to_cam", "Tr_imu_to_velo"), (3, 4)),
    **dict.fromkeys(("R0_rect", "R_rect_00", "R"), (3, 3)),
    "T": (3, 1),
}
_KEYS = {
    **{key.casefold(): key for key in _SHAPES},
    # The tracking benchmark's names.
    "r_rect": "R0_rect",
    "tr_velo_cam": "Tr_velo_to_cam",
    "tr_imu_velo": "Tr_imu_to_velo",
}
_ROUNDING = 0.05  # by which a rotation may miss being one


def read_calibration(path: Path) -> Calibration:
    """The calibration of the left colour camera. Lines about other sensors are ignored."""
    if path.name.casefold() == RAW_CAMERAS:
        projection, rectifying = _Lines(path).matrices("P_rect_02", "R_rect_00")
        to_camera = _raw_transform(path.with_name(_RAW_LIDAR))
    elif "Tr_velo_to_cam" in (lines := _Lines(path)):
        projection, rectifying, to_camera = lines.matrices("P2", "R0_rect", "Tr_velo_to_cam")
    elif "R0_rect" in lines:
        key = _ODOMETRY if _ODOMETRY in lines else "Tr_velo_to_cam"
        projection, rectifying, to_camera = lines.matrices("P2", "R0_rect", key)
    else:
        rectifying, other = np.eye(3), ' "R0_rect:" and "Tr_velo_to_cam:" may take the place of Tr.'
        projection, to_camera = lines.matrices(
            "P2", _ODOMETRY, hint="" if _ODOMETRY in lines else other
        )
    return Calibration(projection, np.vstack([rectifying @ to_camera, (0, 0, 0, 1)]))


def read_imu_to_lidar(path: Path) -> FloatArray:
    """(4, 4): from the frame of the GPS and IMU unit to the LiDAR's."""
    if path.name.casefold() == RAW_CAMERAS:
        return np.vstack([_raw_transform(path.with_name(_RAW_IMU)), (0, 0, 0, 1)])
    return np.vstack([*_Lines(path).matrices("Tr_imu_to_velo"), (0, 0, 0, 1)])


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


def _raw_transform(path: Path) -> FloatArray:
    if not path.exists():
        raise InputError(f"{path}: no such file. Unpack all three of the day's calibration files.")
    return np.hstack(_Lines(path).matrices("R", "T"))


class _Lines:
    """A file's matrices, which are checked only when they are asked for."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._given: dict[str, list[tuple[str, list[str]]]] = {}
        words: list[str] = []
        for place, line in read_lines(path):
            name, *rest = re.split(r"[:\s]+", line.rstrip(":"))
            if re.fullmatch(r"[-−+.\d][-−+.\deE\s]*", line):  # A matrix goes on, a row a line.
                words += line.split()
                continue
            words = rest
            if key := _KEYS.get(name.casefold()):
                self._given.setdefault(key, []).append((place, words))

    def __contains__(self, key: str) -> bool:
        return key in self._given

    def matrices(self, *keys: str, hint: str = "") -> list[FloatArray]:
        if missing := [key for key in keys if key not in self]:
            lines = (
                f'a line "{key}:" with its {math.prod(_SHAPES[key])} numbers' for key in missing
            )
            raise InputError(
                f"{self._path}: {' and '.join(missing)} {'are' if missing[1:] else 'is'} missing. "
                f"Add {', and '.join(lines)}.{hint}"
            )
        return [self._matrix(key) for key in keys]

    def _matrix(self, key: str) -> FloatArray:
        (place, words), *again = self._given[key]
        if again:
            raise InputError(f"{again[0][0]}: {key} is given twice. Keep one of the two lines.")
        place, (rows, columns) = f"{place}: {key}", _SHAPES[key]
        values = [parse_number(word, place) for word in words]
        if len(values) == 16 and columns > 1:
            whole = np.reshape(values, (4, 4))
            if not np.allclose(whole[3], (0, 0, 0, 1), atol=1e-6) or whole[:3, columns:].any():
                border = "row and column" if columns < 4 else "row"
                raise InputError(
                    f"{place}: the last {border} of this 4 × 4 matrix must be 0 0 0 1. Give it row "
                    "by row."
                )
            values = whole[:rows, :columns].ravel().tolist()
        if len(values) != rows * columns:
            raise InputError(
                f"{place}: found {len(values)} numbers. Give the {rows * columns} of a "
                f"{rows} × {columns} matrix, row by row."
            )
        matrix = np.reshape(values, (rows, columns))
        if columns > 1:
            _check(matrix[:, :3], place, rigid=not key.startswith("P"))
        return matrix


def _check(matrix: FloatArray, place: str, *, rigid: bool) -> None:
    if np.linalg.matrix_rank(matrix, tol=1e-6) < 3:
        raise InputError(f"{place}: the matrix is singular. Give the sensor's real calibration.")
    if rigid and np.abs(matrix @ matrix.T - np.eye(3)).max() > _ROUNDING:
        raise InputError(
            f"{place}: this is no rotation or reflection. Give the matrix row by row, with any "
            "shift as the 4th, 8th and 12th number."
        )
