"""Memory that the client's process shares with ours, for the newest image and scan."""

import mmap
import os
import struct
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_SIZES = struct.Struct("<QQ")
# Over the largest camera and LiDAR that a scenario may have. Only what is written takes up memory.
_BYTES = 80 << 20


class SharedFrames:
    """One image and one scan, which the client writes and the backend reads."""

    def __init__(self, name: str) -> None:
        """Open the memory that `shared_name` has made, in either process."""
        if sys.platform == "win32":
            self._memory = mmap.mmap(-1, _BYTES, tagname=name)
        else:
            self._memory = mmap.mmap(int(name), _BYTES)

    def write(self, pixels: Any, returns: Any) -> None:
        self._memory.seek(_SIZES.size)
        _SIZES.pack_into(self._memory, 0, self._memory.write(pixels), self._memory.write(returns))

    def read(self) -> tuple[memoryview, memoryview]:
        """Views, which the next `write` changes."""
        pixels, returns = _SIZES.unpack_from(self._memory)
        rest = memoryview(self._memory)[_SIZES.size :]
        return rest[:pixels], rest[pixels : pixels + returns]


@contextmanager
def shared_name() -> Iterator[tuple[str, list[int]]]:
    """The name of new shared memory, and the descriptors that a child must inherit to open it.

    It has no name on any disk, so it cannot be left behind.
    """
    if sys.platform == "win32":
        yield f"dro-edl-{os.urandom(16).hex()}", []
    else:
        with tempfile.TemporaryFile() as file:
            os.ftruncate(file.fileno(), _BYTES)
            yield str(file.fileno()), [file.fileno()]
