"""What a client has changed on the server, kept where it outlives that client."""

import json
import os
from typing import Any, NamedTuple

_MARK = "cleanup "


class CleanupRecord(NamedTuple):
    """What must be undone on the server if the client dies."""

    world: int
    """The id of the server's episode. In another episode there is nothing to undo."""
    settings: dict[str, Any]
    """The world settings, as they were found."""
    actors: list[int]
    weather: dict[str, float] | None
    """As it was found, or None if it is unchanged."""
    hidden: list[int]
    """The ids of the map's meshes that were switched off."""


def write_cleanup_record(record: CleanupRecord | None) -> None:
    """Overwrite this process's standard error, which is a file that its parent holds."""
    os.ftruncate(2, 0)
    os.lseek(2, 0, os.SEEK_SET)
    os.write(2, f"{_MARK}{json.dumps(record)}\n".encode())


def read_cleanup_record(
    text: str, earlier: CleanupRecord | None
) -> tuple[CleanupRecord | None, str]:
    """From that file: the record, or `earlier` if none was written, and the last line printed."""
    record, last = earlier, ""
    for line in filter(str.strip, text.splitlines()):
        if line.startswith(_MARK):
            fields = json.loads(line.removeprefix(_MARK))
            record = fields and CleanupRecord(*fields)
        else:
            last = " ".join(line.split())
    return record, last
