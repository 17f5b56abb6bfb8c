"""Escapes what the user typed, so that no terminal or spreadsheet interprets it."""

import unicodedata

# Controls, direction overrides and other invisible marks, stray surrogates, and line breaks.
_UNPRINTABLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}
_FORMULA_STARTS = ("=", "+", "-", "@")


def printable(text: str) -> str:
    r"""`text` on one line, with whatever a terminal would obey spelt out.

    >>> print(printable("red\x1b[31m"))
    red\x1b[31m
    """
    return "".join(
        ascii(character)[1:-1] if unicodedata.category(character) in _UNPRINTABLE else character
        for character in text
    )


def spreadsheet_safe(text: str) -> str:
    """`text` as it is, or behind an apostrophe if a spreadsheet would run it as a formula.

    >>> spreadsheet_safe("cvar,epsilon=0.95"), spreadsheet_safe("=1+1.py:Mine")
    ('cvar,epsilon=0.95', "'=1+1.py:Mine")
    """
    runs = text.startswith(("\t", "\r")) or text.lstrip().startswith(_FORMULA_STARTS)
    return f"'{text}" if runs else text
