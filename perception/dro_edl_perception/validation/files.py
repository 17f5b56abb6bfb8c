"""The one place where users' files are read and their text is decoded."""

import codecs
import os.path
from os import PathLike
from pathlib import Path
from typing import NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from dro_edl_perception.validation.errors import InputError

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def user_path(path: str | PathLike[str]) -> Path:
    """`path` with ~ expanded, which no shell does in the middle of `-e ID,key=~/file`."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 - Path's own raises on "~draft.toml"


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give a file that you can read.") from None
    if len(content) > limit:
        raise InputError(
            f"{path}: the file is over the limit of {limit:,} bytes. Check that it is the "
            "right one, or make it smaller."
        )
    return content


def read_text(path: Path, limit: int) -> str:
    """The text of a file of at most `limit` bytes, as `decode_text` gives it."""
    return decode_text(path, read_bytes(path, limit))


def read_xml(path: Path, limit: int) -> Element:
    """The tree of a file of at most `limit` bytes, with tags and attributes' names in lower case.

    Entities are refused, so that the file can neither swell nor draw in another.
    """

    def refuse(*_: object) -> NoReturn:
        raise InputError(f"{path}: the file uses XML entities. Write their values out.")

    def start(tag: str, attributes: dict[str, str]) -> None:
        builder.start(tag.casefold(), {key.casefold(): text for key, text in attributes.items()})

    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda tag: builder.end(tag.casefold())
    parser.CharacterDataHandler, parser.buffer_text = builder.data, True
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    try:
        parser.Parse(read_text(path, limit).lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"{path}: the XML is cut off or broken: {error}. Copy it again.") from None
    return builder.close()


def decode_text(path: Path, content: bytes) -> str:
    """Text from `path` as editors save it, with every line ending in a line feed.

    Bytes that are no Unicode are read as Windows-1252. Every format read here keeps its
    meaning in ASCII, so another code page can only alter a comment.
    """
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path}: broken {encoding} text. Save it again as UTF-8.") from None
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Check the path.")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\xa0", " ")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero byte beside most characters.
    for zeros, encoding in ((content[1::2], "utf-16-le"), (content[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    return "utf-8"
