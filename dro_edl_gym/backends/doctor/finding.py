"""The result of one check."""

from typing import NamedTuple


class Finding(NamedTuple):
    name: str
    passed: bool
    text: str
    """What was measured, and after a failure the remedy."""


def finding(name: str, passed: object, measured: str, remedy: str) -> Finding:
    return Finding(name, bool(passed), f"{measured}." if passed else f"{measured}. {remedy}")
