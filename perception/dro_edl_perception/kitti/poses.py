"""A pose a line: a matrix, as in KITTI's odometry, or a GPS and IMU record of its OXTS unit."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.axes import lidar_axes
from dro_edl_perception.kitti.calibration import read_calibration, read_imu_to_lidar
from dro_edl_perception.kitti.text import MAX_TABLE_BYTES, numbered_lines, parse_number, read_lines
from dro_edl_perception.validation.errors import InputError

_MATRIX, _WHOLE_MATRIX, _OXTS = 12, 16, 30  # numbers on a line
_EQUATOR, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999e-3  # WGS 84's radius [m] and shape
_ROUNDING = 0.02  # by which a rotation may miss being one


def read_poses(path: Path, calibration: Path, *, of_lidar: bool) -> dict[int, FloatArray]:
    """(4, 4) by line, from 0: from the LiDAR's frame, in our axes, to one fixed frame.

    `path` may be a folder with a file for each frame, whose number then stands for the line.
    Matrices are the camera's, unless `of_lidar`.
    """
    lines = _lines(path)
    places, rows = _table(path, lines.values())
    given = read_calibration(calibration)
    axes = lidar_axes(given)
    if rows.shape[1] == _OXTS:
        if of_lidar:
            raise InputError(f"{path}: OXTS rows are the IMU's poses. Leave --lidar-poses out.")
        poses = _from_oxts(places, rows) @ np.linalg.inv(read_imu_to_lidar(calibration))
    elif of_lidar:
        poses = _from_matrices(places, rows, may_mirror=np.linalg.det(axes) < 0)
    else:
        poses = _from_matrices(places, rows, may_mirror=False) @ given.lidar_to_camera
    return dict(zip(lines, poses @ axes.T, strict=True))


def pose_line(lidar: FloatArray, lidar_to_camera: FloatArray) -> str:
    """The line for a LiDAR whose pose (4, 4) in its first frame is `lidar`."""
    camera = lidar_to_camera @ lidar @ np.linalg.inv(lidar_to_camera)
    return " ".join(f"{value:.9e}" for value in camera[:3].flat) + "\n"


def rotations(axis: int, angles: FloatArray) -> FloatArray:
    """(N, 4, 4): right-handed rotations about x (0), y (1) or z (2)."""
    first, second = (axis + 1) % 3, (axis + 2) % 3
    matrices = np.tile(np.eye(4), (len(angles), 1, 1))
    matrices[:, first, first] = matrices[:, second, second] = np.cos(angles)
    matrices[:, second, first], matrices[:, first, second] = np.sin(angles), -np.sin(angles)
    return matrices


def _lines(path: Path) -> dict[int, tuple[str, str]]:
    if not path.is_dir():
        return numbered_lines(path, MAX_TABLE_BYTES)
    files = sorted(path.glob("[0-9]*.txt"), key=_by_number)
    lines = [(file.stem, each) for file in files for each in read_lines(file, MAX_TABLE_BYTES)]
    numbered = {int(stem): each for stem, each in lines if stem.isdecimal()}
    return numbered if len(numbered) == len(lines) else dict(enumerate(e for _, e in lines))


def _table(path: Path, lines: Iterable[tuple[str, str]]) -> tuple[list[str], FloatArray]:
    places: list[str] = []
    rows: list[list[float]] = []
    for place, line in lines:
        # Beside spaces, a comma within a number is a decimal one, and is refused as such.
        words = re.split(r",?\s+" if re.search(r"\s", line) else ",", line)
        row = [parse_number(word, place) for word in words]
        if len(row) not in (_MATRIX, _WHOLE_MATRIX, _OXTS) or (rows and len(row) != len(rows[0])):
            raise InputError(
                f"{place}: found {len(row)} numbers. Give on every line the {_MATRIX} of a 3 × 4 "
                f"pose matrix, or on every line the {_OXTS} of an OXTS record."
            )
        places.append(place)
        rows.append(row)
    if not rows:
        raise InputError(f"{path}: there are no poses. Give a file with a line for each frame.")
    return places, np.array(rows)


def _by_number(file: Path) -> tuple[int, str]:
    return len(file.name), file.name


def _from_matrices(places: list[str], rows: FloatArray, *, may_mirror: bool) -> FloatArray:
    """With `may_mirror`, they may all lead from a left-handed frame to a right-handed one."""
    poses = np.tile(np.eye(4), (len(rows), 1, 1))
    poses.reshape(len(rows), -1)[:, : rows.shape[1]] = rows
    matrices = poses[:, :3, :3]
    errors = np.abs(matrices @ matrices.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2))
    mirrored = np.linalg.det(matrices) < 0
    errors += np.abs(poses[:, 3] - (0, 0, 0, 1)).max(axis=1)
    errors += mirrored != (may_mirror and mirrored[0])
    for index in np.flatnonzero(errors > _ROUNDING):
        raise InputError(
            f"{places[index]}: this is no rotation and shift. Give the matrix row by row, with "
            "the shift as the 4th, 8th and 12th number."
        )
    return poses


def _from_oxts(places: list[str], rows: FloatArray) -> FloatArray:
    """The IMU's poses, in metres east, north and up from the first."""
    for index in np.flatnonzero((np.abs(rows[:, [0, 1, 3, 4, 5]]) > (90, 360, 4, 2, 7)).any(1)):
        raise InputError(
            f"{places[index]}: this is no OXTS record. Begin with latitude and longitude in "
            "degrees, the altitude, and roll, pitch and yaw in radians."
        )
    latitude, longitude = np.radians(rows[:, :2]).T
    altitude, roll, pitch, yaw = rows[:, 2:6].T
    squash = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude[0]) ** 2
    across = _EQUATOR / np.sqrt(squash)
    poses = rotations(2, yaw) @ rotations(1, pitch) @ rotations(0, roll)
    poses[:, 0, 3] = across * np.cos(latitude[0]) * (np.unwrap(longitude) - longitude[0])
    poses[:, 1, 3] = across * (1 - _ECCENTRICITY_SQUARED) / squash * (latitude - latitude[0])
    poses[:, 2, 3] = altitude - altitude[0]
    return poses
