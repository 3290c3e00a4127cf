"""Reading text that people typed, in any editor."""

import codecs
from pathlib import Path

from xpolfit._errors import InputError, missing_file
from xpolfit._types import PathLike

MAX_TEXT_BYTES = 2**20
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u201c\u201d\u201e\u2033", '"')
    | dict.fromkeys("\u2018\u2019\u2032", "'")
    | dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | dict.fromkeys("\ufeff\u200b\x1a", "")
)


def plain_characters(text: str) -> str:
    """Replace typographic quotes, minus signs and spaces by the keyboard's."""
    return text.translate(_TYPOGRAPHY)


def _decode(raw: bytes) -> str:
    """Decode by the byte-order mark, or by the zero bytes of UTF-16, or else as UTF-8."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # Commands and numbers are ASCII, so a wrong guess can only spoil a comment or miss a file.
        return raw.decode("cp1252", "replace")


def read_bytes(path: PathLike, limit: int) -> bytes:
    """Read a whole file, and refuse one of more than `limit` bytes."""
    path = Path(path)
    try:
        with path.open("rb") as stream:
            raw = stream.read(limit + 1)
    except (FileNotFoundError, ValueError):
        raise missing_file(path) from None
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None
    if len(raw) > limit:
        raise InputError(f"{path}: larger than the limit of {limit // 2**20} MiB for this kind of file")
    return raw


def read_lines(path: PathLike) -> list[str]:
    """Read the lines of a text file in any common encoding, with plain quotes, minus signs and spaces."""
    try:
        text = _decode(read_bytes(path, MAX_TEXT_BYTES))
    except UnicodeDecodeError:
        raise InputError(f"{path}: not a text file") from None
    if "\0" in text or text.startswith("SIMPLE  ="):
        raise InputError(f"{path}: not a text file")
    return plain_characters(text).replace("\r\n", "\n").replace("\r", "\n").split("\n")
