"""What a client has changed on the server, kept where it outlives that client."""

import json
import os
from typing import Any, NamedTuple

_MARK = "ledger "


class CleanupRecord(NamedTuple):
    world: int
    """The id of the server's episode. Another episode has none of this."""
    settings: dict[str, Any]
    """As they were found."""
    actors: list[int]


def write_cleanup_record(ledger: CleanupRecord | None) -> None:
    """Replace all that is in this process's standard error, which is a file of its parent's."""
    os.ftruncate(2, 0)
    os.lseek(2, 0, os.SEEK_SET)
    os.write(2, f"{_MARK}{json.dumps(ledger)}\n".encode())


def read_cleanup_record(
    text: str, earlier: CleanupRecord | None
) -> tuple[CleanupRecord | None, str]:
    """From that file: the ledger, or `earlier` if none was written, and the last line printed."""
    ledger, last = earlier, ""
    for line in filter(str.strip, text.splitlines()):
        if line.startswith(_MARK):
            fields = json.loads(line.removeprefix(_MARK))
            ledger = fields and CleanupRecord(*fields)
        else:
            last = " ".join(line.split())
    return ledger, last
