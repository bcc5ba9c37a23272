"""Text files as editors and spreadsheets save them."""

import math
from pathlib import Path
from typing import NamedTuple

import charset_normalizer

#: Left to guess among all encodings, the library garbles most Windows-1252 files.
_USUAL_ENCODINGS = ["utf_8", "utf_16", "cp1252"]
#: On the library's scale of chaos, western text seldom passes this, and Cyrillic does.
_GARBLED = 0.5


def check_file(path: Path, most_bytes: int) -> None:
    if not path.is_file():
        raise ValueError(f"{path} {'is not a file' if path.exists() else 'does not exist'}")
    if path.stat().st_size > most_bytes:
        raise ValueError(f"{path} is larger than the limit of {most_bytes / 1e6:,.0f} MB")


class UnknownEncoding(ValueError):
    """A file is not text in the encoding that was named, or in any usual one."""


class Decoded(NamedTuple):
    #: With line feeds, and no byte-order mark.
    text: str
    #: Whether it was read as Windows-1252 and looks garbled, as a Cyrillic file does.
    looks_garbled: bool


def decode_file(path: Path, most_bytes: int, encoding: str | None = None) -> Decoded:
    """Read a file in this encoding or, by default, in the first of the usual ones that fits."""
    check_file(path, most_bytes)
    looks_garbled = False
    if encoding:
        try:
            text = path.read_text(encoding)
        except UnicodeError as error:
            raise UnknownEncoding(f"{path} is not {encoding} text: {error}") from None
    else:
        # The library's own ranking can prefer Windows-1252 for valid UTF-8, and its threshold
        # refuses ordinary French. So it lists all that fit, and our order chooses.
        matches = charset_normalizer.from_path(
            path, cp_isolation=_USUAL_ENCODINGS, threshold=math.inf
        )
        if not matches:
            raise UnknownEncoding(
                f"{path} is not UTF-8, UTF-16 or Windows-1252 text; save it as UTF-8"
            )
        match = min(matches, key=lambda each: _USUAL_ENCODINGS.index(each.encoding))
        text = str(match)
        looks_garbled = match.encoding == "cp1252" and match.chaos > _GARBLED
    if "\0" in text:
        raise UnknownEncoding(f"{path} holds a NUL byte, so it is no text file; save it as UTF-8")
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    return Decoded(text, looks_garbled)


def read_text(path: Path, most_bytes: int) -> str:
    return decode_file(path, most_bytes).text
