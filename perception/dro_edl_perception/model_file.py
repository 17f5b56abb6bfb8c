"""A trained network on disk: one ONNX file, whose metadata says what it is and how it was made."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.validation.errors import InputError
from dro_edl_perception.validation.files import read_bytes

FORMAT_VERSION = 1
"""Goes up whenever the meaning of a network's inputs, outputs or metadata changes."""
_MAX_MODEL_BYTES = 200_000_000
_PREFIX = "dro_edl."

_VARINT, _LENGTH_DELIMITED = 0, 2  # protobuf's wire types
_FIXED_BYTES = {1: 8, 5: 4}  # the sizes of the other two
_METADATA_PROPS = 14  # the field's number in ONNX's ModelProto
_KEY, _VALUE = 1, 2  # the fields' numbers in StringStringEntryProto


def metadata_entries(kind: str, provenance: Mapping[str, str]) -> dict[str, str]:
    """What a new file must carry in its ONNX metadata."""
    entries = {"kind": kind, "format_version": str(FORMAT_VERSION), **provenance}
    return {_PREFIX + key: value for key, value in entries.items()}


class ModelFile:
    """An ONNX network of the given `kind`, ready to run. It can be pickled or forked.

    `newest` is that kind's format version. With `foreign`, a file without our metadata is accepted.
    """

    def __init__(
        self, path: Path, kind: str, newest: int = FORMAT_VERSION, *, foreign: bool = False
    ) -> None:
        self.path = path
        self._content = read_bytes(path, _MAX_MODEL_BYTES)
        self.sha256 = hashlib.sha256(self._content).hexdigest()
        """The hash of the file's content, in hexadecimal."""
        remedy = f"Give a file made by `dro-edl train {kind}`."
        self._session = _open_session(self._content, path, remedy)
        self.properties: dict[str, str] = self._session.get_modelmeta().custom_metadata_map
        """All of the file's ONNX metadata."""
        self.metadata: dict[str, str] = {
            key.removeprefix(_PREFIX): value
            for key, value in self.properties.items()
            if key.startswith(_PREFIX)
        }
        """The entries under `dro_edl.`, without that prefix."""
        if foreign and not self.metadata:
            return
        if self.metadata.get("kind") != kind:
            raise InputError(f"{path}: kind: this ONNX model is no dro-edl {kind}. {remedy}")
        version = self.metadata.get("format_version", "missing")
        if version.isdecimal() and int(version) > newest:
            raise InputError(
                f"{path}: format_version: {version} is newer than {newest}, which this "
                "release reads. Upgrade dro-edl-gym."
            )
        if version != str(newest):
            raise InputError(f"{path}: format_version is {version}, not {newest}. {remedy}")

    @property
    def input_shapes(self) -> dict[str, tuple[int, ...]]:
        return {entry.name: tuple(entry.shape) for entry in self._session.get_inputs()}

    @property
    def output_shapes(self) -> dict[str, tuple[int, ...]]:
        return {entry.name: tuple(entry.shape) for entry in self._session.get_outputs()}

    def run(self, inputs: Mapping[str, FloatArray], outputs: tuple[str, ...]) -> list[FloatArray]:
        """Run the network on named inputs, and return the named outputs in order."""
        return list(self._session.run(outputs, inputs))

    def with_section(self, section: str, entries: Mapping[str, str]) -> bytes:
        """The file's content, with `entries` as all its metadata that begins with `section`."""
        start = _PREFIX + section
        properties = {k: v for k, v in self.properties.items() if not k.startswith(start)}
        properties |= {start + key: value for key, value in entries.items()}
        try:
            return with_metadata(self._content, dict(sorted(properties.items())))
        except ValueError:
            raise InputError(
                f"{self.path}: this is a converted model, whose metadata cannot be changed. Give "
                "the .onnx file that it was made from."
            ) from None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_session"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._session = _open_session(self._content, self.path, "Load the file afresh.")


def with_metadata(model: bytes, entries: Mapping[str, str]) -> bytes:
    """`model` with `entries` as all its metadata. A `ValueError` means that it is no protobuf.

    This needs no onnx package, which the core install lacks. The file is one protobuf message: a
    run of fields, each a tag and a value. A metadata entry is a field of its own, so all others are
    copied byte for byte.
    """
    kept = [field for number, field in _fields(model) if number != _METADATA_PROPS]
    added = [
        _length_delimited(
            _METADATA_PROPS,
            _length_delimited(_KEY, key.encode()) + _length_delimited(_VALUE, value.encode()),
        )
        for key, value in entries.items()
    ]
    return b"".join(kept + added)


def _open_session(content: bytes, path: Path, remedy: str) -> Any:
    # ONNX Runtime reports to its maker over the network unless told not to before it starts.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    options = onnxruntime.SessionOptions()
    # With one thread there is no pool, which would not survive a fork.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    try:
        return onnxruntime.InferenceSession(
            content, options, providers=["CPUExecutionProvider"], enable_fallback=False
        )
    except Exception as error:  # ONNX Runtime's errors have no narrower base class.
        raise InputError(
            f"{path}: the file is cut off, or is no ONNX model that can run here. {remedy}"
        ) from error


def _fields(message: bytes) -> Iterator[tuple[int, bytes]]:
    """Each field's number, and all its bytes."""
    start = 0
    while start < len(message):
        tag, end = _read_varint(message, start)
        number, wire_type = divmod(tag, 8)
        if wire_type in (_VARINT, _LENGTH_DELIMITED):
            value, end = _read_varint(message, end)
            end += value if wire_type == _LENGTH_DELIMITED else 0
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


def _length_delimited(number: int, content: bytes) -> bytes:
    return _varint(8 * number + _LENGTH_DELIMITED) + _varint(len(content)) + content


def _varint(value: int) -> bytes:
    rest, low = divmod(value, 0x80)
    return bytes([low | 0x80]) + _varint(rest) if rest else bytes([low])
