"""The Point Cloud Library's .pcd files: ascii, binary and binary_compressed."""

import io
import re
import warnings
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.validation.errors import InputError
from dro_edl_perception.validation.files import decode_text

_DATA = re.compile(rb"(?:^|[\r\n])[ \t]*DATA[ \t]+(\w+)[ \t]*(?:\r*\n|\r|\Z)", re.IGNORECASE)
_MAX_HEADER_BYTES = 65_536
_TYPES = {"f4", "f8", *(kind + size for kind in "iu" for size in "1248")}
_PADDING = "_"


class _Field(NamedTuple):
    name: str
    dtype: str
    values: int

    @property
    def size(self) -> int:
        return int(self.dtype[-1]) * self.values


def read_pcd(path: Path, content: bytes, limit: int) -> dict[str, FloatArray]:
    """Each field's first value for every point, by its name in lower case.

    Compressed data may unpack to `limit` bytes.
    """
    if b"\0" in content[:4]:  # An editor has saved it as UTF-16.
        content = decode_text(path, content).encode()
    if not (data := _DATA.search(content, 0, _MAX_HEADER_BYTES)):
        raise InputError(f"{path}: DATA is missing. Give a PCD file with its header.")
    fields, count = _header(path, decode_text(path, content[: data.start()]))
    storage, body = data[1].decode().lower(), content[data.end() :]
    if storage not in ("ascii", "binary", "binary_compressed"):
        raise InputError(
            f'{path}: DATA: "{storage[:30]}" is not known. Give ascii, binary or binary_compressed.'
        )
    if storage == "ascii":
        return _from_text(path, decode_text(path, body), fields, count)
    if not count:
        return {field.name: np.empty(0) for field in fields}
    by_field = storage == "binary_compressed"
    if by_field:
        body = _unpack(path, body, limit)
        if len(body) < count * sum(field.size for field in fields):
            fields = [field for field in fields if field.name != _PADDING]
    *offsets, size = accumulate((field.size for field in fields), initial=0)
    # The library fills a binary file up with zeros.
    if len(body) < count * size or body[count * size :].strip(b"\0\r\n"):
        raise _miscounted(path, count, len(body) // max(size, 1))
    return {
        field.name: np.ndarray(
            count,
            field.dtype,
            body,
            offset * count if by_field else offset,
            (field.size if by_field else size,),
        )
        for field, offset in zip(fields, offsets, strict=True)
    }


def _header(path: Path, text: str) -> tuple[list[_Field], int]:
    """The fields, and the number of points."""
    rows = (line.partition("#")[0].lower().split() for line in text.split("\n"))
    lines = {words[0].upper(): words[1:] for words in rows if words}
    for key in ("FIELDS", "SIZE", "TYPE", "POINTS" if "POINTS" in lines else "WIDTH"):
        if not lines.get(key):
            raise InputError(f"{path}: {key} is missing. Give a PCD file with its whole header.")

    def numbers(key: str, length: int) -> list[int]:
        words = lines.get(key, ["1"] * length)
        if len(words) != length or not all(re.fullmatch(r"[0-9]{1,12}", word) for word in words):
            raise InputError(f"{path}: {key}: this is not {length} whole numbers. Save it again.")
        return [int(word) for word in words]

    names = lines["FIELDS"]
    sizes, counts = numbers("SIZE", len(names)), numbers("COUNT", len(names))
    types = [f"{kind}{size}" for kind, size in zip(lines["TYPE"], sizes, strict=False)]
    if len(lines["TYPE"]) != len(names) or not _TYPES.issuperset(types):
        raise InputError(
            f"{path}: TYPE: give each field F with a SIZE of 4 or 8, or I or U with 1, 2, 4 or 8."
        )
    if any(names.count(axis) > 1 for axis in "xyz"):
        raise InputError(f"{path}: FIELDS: x, y or z is given twice. Keep one of each.")
    fields = map(_Field, names, (f"<{each}" for each in types), counts)
    if "POINTS" in lines:
        [count] = numbers("POINTS", 1)
    else:
        count = numbers("WIDTH", 1)[0] * numbers("HEIGHT", 1)[0]
    return [field for field in fields if field.values], count


def _from_text(path: Path, text: str, fields: list[_Field], count: int) -> dict[str, FloatArray]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of a file without points
            rows = np.loadtxt(io.StringIO(text.replace("−", "-")), ndmin=2)
    except ValueError as error:
        cause = str(error).partition(";")[0].rstrip(".")[:120]
        raise InputError(
            f"{path}: the points: {cause}. Give a point a line, as numbers with spaces between."
        ) from None
    if len(rows) != count:
        raise _miscounted(path, count, len(rows))
    if not count:
        return {field.name: np.empty(0) for field in fields}
    if rows.shape[1] < sum(field.values for field in fields):
        fields = [field for field in fields if field.name != _PADDING]
    *columns, width = accumulate((field.values for field in fields), initial=0)
    if rows.shape[1] != width:
        raise InputError(
            f"{path}: a point has {rows.shape[1]} numbers, but FIELDS and COUNT give {width}. "
            "Save it again."
        )
    return {field.name: rows[:, column] for field, column in zip(fields, columns, strict=True)}


def _miscounted(path: Path, count: int, found: int) -> InputError:
    return InputError(
        f"{path}: the scan is cut off, or its header is wrong: that gives {count:,} points, and "
        f"the data hold {found:,}. Copy or save it again."
    )


def _unpack(path: Path, body: bytes, limit: int) -> bytes:
    """The packed and the unpacked size as 32-bit integers, and then LZF's runs."""
    packed_size, size = (int.from_bytes(body[at : at + 4], "little") for at in (0, 4))
    if size > limit:
        raise InputError(
            f"{path}: the scan unpacks to over the limit of {limit:,} bytes. Make it smaller."
        )
    try:
        if len(unpacked := _lzf(body[8 : 8 + packed_size], size)) == size:
            return unpacked
    except IndexError:
        pass
    raise InputError(f"{path}: the compressed scan is cut off or damaged. Copy or save it again.")


def _lzf(packed: bytes, size: int) -> bytes:
    """Each run is either literal bytes, or a repeat of earlier output, which it may overlap."""
    output, at = bytearray(), 0
    while at < len(packed) and len(output) <= size:
        length, low = divmod(packed[at], 32)
        if not length:
            output += packed[at + 1 : at + low + 2]
            at += low + 2
            continue
        if length == 7:
            at += 1
            length += packed[at]
        distance, length = low * 256 + packed[at + 1] + 1, length + 2
        at += 2
        if (start := len(output) - distance) < 0:
            raise IndexError(start)
        output += (output[start : start + length] * (length // distance + 1))[:length]
    return bytes(output)
