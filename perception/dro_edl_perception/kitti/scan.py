"""The files in velodyne/: rows of floats in .bin or .npy, or .pcd."""

import io
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from tokenize import TokenError

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.kitti.pcd import read_pcd
from dro_edl_perception.kitti.scan_layout import (
    KITTI,
    MAX_COORDINATE,
    ScanLayout,
    could_be,
    evident_layout,
)
from dro_edl_perception.validation.errors import InputError
from dro_edl_perception.validation.files import read_bytes

_MAX_SCAN_BYTES = 64_000_000
_PCD = re.compile(rb"# \.PCD|VERSION [0.]")
_NPY = b"\x93NUMPY"
_INTENSITIES = ("intensity", "i", "reflectivity", "reflectance", "remission")
_FULL_SCALES = (255, 65_535)
_MAX_FIELDS = 16
_WITNESSES = 5  # scans that are asked for their folder's layout


def read_scan(
    path: Path, stated: ScanLayout | None, siblings: Callable[[], Iterable[Path]]
) -> tuple[FloatArray, ScanLayout | None]:
    """The returns (N, 4) with intensities in [0, 1], and the layout if the file has no header.

    Drivers write NaN or zeros for a ray that met nothing; those are left out. A scan that does not
    show its layout, and has none `stated`, takes that of its `siblings`.
    """
    content, layout = read_bytes(path, _MAX_SCAN_BYTES), None
    if path.suffix.casefold() == ".npy" or content.startswith(_NPY):
        rows = _from_npy(path, content)
    elif path.suffix.casefold() == ".pcd" or _PCD.match(content):
        rows = _from_fields(path, read_pcd(path, content, 4 * _MAX_SCAN_BYTES))
    else:
        layout = stated or evident_layout(content) or _likely_layout(path, content, siblings())
        if len(content) % layout.point_bytes:
            raise InputError(
                f"{path}: the scan is cut off: {len(content):,} bytes are no whole number of "
                f"points of {layout}. Copy or record it again, or give the right --scan-layout."
            )
        if (
            stated
            and evident_layout(content) not in (stated, None)
            and not could_be(content, stated)
        ):
            raise InputError(
                f"{path}: --scan-layout: the points are {evident_layout(content)}, not {stated}. "
                "Leave the option out."
            )
        rows = layout.rows(content)
    return _returns(path, rows), layout


def write_scan(path: Path, points: FloatArray) -> None:
    path.write_bytes(points.astype("<f4").tobytes())


def _likely_layout(path: Path, content: bytes, siblings: Iterable[Path]) -> ScanLayout:
    """That of the largest scans beside it, or else KITTI's if it has KITTI's intensities."""
    others = [each for each in siblings if each.suffix == path.suffix and each.is_file()]
    others.sort(key=lambda each: each.stat().st_size, reverse=True)
    shown = (evident_layout(read_bytes(each, _MAX_SCAN_BYTES)) for each in others[:_WITNESSES])
    layout = next(filter(None, shown), None)
    with np.errstate(invalid="ignore"):
        intensities = KITTI.rows(content)[:, 3]
        if not layout and not ((intensities < 0) | (intensities > 1)).any():
            layout = KITTI
    if layout and (could_be(content, layout) or not len(_returns(path, layout.rows(content)))):
        return layout
    raise InputError(
        f"{path}: the scan is cut off, or its layout cannot be told from its numbers. If a point "
        "begins with x, y and z in metres, give its numbers and their type with --scan-layout, "
        "such as 4xfloat32, 5xfloat32 or 4xfloat64."
    )


def _from_npy(path: Path, content: bytes) -> FloatArray:
    try:
        array = np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
    except (ValueError, SyntaxError, TokenError, MemoryError, OverflowError):
        raise InputError(
            f"{path}: the scan is cut off, or is no array of numbers. Save it with numpy.save."
        ) from None
    if names := array.dtype.names:
        plain = (name for name in names if array.dtype[name].kind in "fiu")
        return _from_fields(path, {name.casefold(): array[name].ravel() for name in plain})
    if array.ndim == 2 and 3 <= len(array) <= _MAX_FIELDS < array.shape[1]:
        array = array.T
    if array.ndim < 2 or not 3 <= array.shape[-1] <= _MAX_FIELDS or array.dtype.kind not in "fiu":
        raise InputError(
            f"{path}: {array.dtype} of shape {array.shape} is no scan. Give a row of x, y, z and "
            "intensity for each point."
        )
    return array.reshape(-1, array.shape[-1])


def _from_fields(path: Path, fields: Mapping[str, FloatArray]) -> FloatArray:
    if missing := [axis for axis in "xyz" if axis not in fields]:
        raise InputError(f"{path}: the field {missing[0]} is missing. Save x, y and z.")
    names = ["x", "y", "z", *(name for name in _INTENSITIES if name in fields)]
    with np.errstate(invalid="ignore"):
        return np.column_stack([fields[name] for name in names[:4]])


def _returns(path: Path, rows: FloatArray) -> FloatArray:
    points = np.zeros((len(rows), 4), np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        points[:, : rows.shape[1]] = rows[:, :4]
    x, y, z, _ = np.abs(points.T)
    sizes = np.maximum(np.maximum(x, y), z)
    kept = np.isfinite(sizes) & (sizes > 0)
    if (sizes[kept] > MAX_COORDINATE).sum() > kept.sum() / 4:
        raise InputError(
            f"{path}: many points are over {MAX_COORDINATE:g} m away. Give metres from the LiDAR, "
            "and for a .bin file the right --scan-layout."
        )
    returns: FloatArray = points[kept]
    intensities = np.nan_to_num(returns[:, 3], posinf=0.0)
    if intensities.max(initial=0) > 1:
        # A few bright returns do not set the scale.
        high = np.quantile(intensities, 0.99)
        intensities /= 1 if high < 2 else _FULL_SCALES[int(high > _FULL_SCALES[0])]
    returns[:, 3] = intensities.clip(0, 1)
    return returns
