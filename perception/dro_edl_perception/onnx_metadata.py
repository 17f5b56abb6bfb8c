"""Changes an ONNX file's metadata without the onnx package, which the core install lacks.

The file is one protobuf message: a run of fields, each a tag and a value. A metadata entry is a
field of its own, so all others are copied byte for byte.
"""

from collections.abc import Iterator, Mapping

_VARINT, _SIZED = 0, 2  # wire types
_FIXED_BYTES = {1: 8, 5: 4}  # of the other two
_METADATA_PROPS = 14  # of ModelProto
_KEY, _VALUE = 1, 2  # of StringStringEntryProto


def with_metadata(model: bytes, entries: Mapping[str, str]) -> bytes:
    """`model` with `entries` as all its metadata. A `ValueError` means that it is no protobuf."""
    kept = [field for number, field in _fields(model) if number != _METADATA_PROPS]
    added = [
        _sized(_METADATA_PROPS, _sized(_KEY, key.encode()) + _sized(_VALUE, value.encode()))
        for key, value in entries.items()
    ]
    return b"".join(kept + added)


def _fields(message: bytes) -> Iterator[tuple[int, bytes]]:
    """Each field's number, and all its bytes."""
    start = 0
    while start < len(message):
        tag, end = _read_varint(message, start)
        number, wire_type = divmod(tag, 8)
        if wire_type in (_VARINT, _SIZED):
            value, end = _read_varint(message, end)
            end += value if wire_type == _SIZED else 0
        elif wire_type in _FIXED_BYTES:
            end += _FIXED_BYTES[wire_type]
        else:
            raise ValueError(f"Unknown wire type {wire_type}.")
        if end > len(message):
            raise ValueError("A field is cut off.")
        yield number, message[start:end]
        start = end


def _read_varint(message: bytes, start: int) -> tuple[int, int]:
    """The number at `start`, and where it ends. Each byte holds seven bits, the lowest first."""
    value = 0
    for count, byte in enumerate(message[start : start + 10]):
        value |= (byte & 0x7F) << (7 * count)
        if byte < 0x80:
            return value, start + count + 1
    raise ValueError("A number is cut off.")


def _sized(number: int, content: bytes) -> bytes:
    return _varint(8 * number + _SIZED) + _varint(len(content)) + content


def _varint(value: int) -> bytes:
    rest, low = divmod(value, 0x80)
    return bytes([low | 0x80]) + _varint(rest) if rest else bytes([low])
