"""times.txt: a frame a line, as seconds or as a date and time."""

from datetime import UTC, datetime
from pathlib import Path

from dro_edl_perception.kitti.text import MAX_TABLE_BYTES, numbered_lines, parse_number
from dro_edl_perception.validation.errors import InputError

_LATEST = 1e10  # [s]: Unix time fits, but not in milliseconds


def read_times(path: Path) -> dict[int, float]:
    """Seconds by line, from 0, each later than the one before. A blank line is a lost frame's."""
    times: dict[int, float] = {}
    for index, (place, line) in numbered_lines(path, MAX_TABLE_BYTES).items():
        time = _date(line, place) if ":" in line else parse_number(line, place, _LATEST)
        if times and time <= times[next(reversed(times))]:
            raise InputError(
                f'{place}: "{line[:30]}" is no later than the line before. Give each frame its own '
                "time, in order and with all its digits."
            )
        times[index] = time
    return times


def time_line(seconds: float) -> str:
    """One line of times.txt."""
    return f"{seconds:.6e}\n"


def _date(line: str, place: str) -> float:
    try:
        moment = datetime.fromisoformat(line)
    except ValueError:
        raise InputError(
            f'{place}: "{line[:40]}" is no date and time. Write it as 2011-09-26 13:02:25.96.'
        ) from None
    # The reader's own time zone might change its clocks in the middle.
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
