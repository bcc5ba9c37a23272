"""Text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path


def check_file(path: Path, most_bytes: int) -> None:
    if not path.is_file():
        raise ValueError(f"{path} {'is not a file' if path.exists() else 'does not exist'}")
    if path.stat().st_size > most_bytes:
        raise ValueError(f"{path} is larger than the limit of {most_bytes / 1e6:,.0f} MB")


def read_utf8(path: Path, most_bytes: int) -> bytes:
    """A UTF-8, UTF-16 or Windows-1252 file as UTF-8, with no byte-order mark."""
    check_file(path, most_bytes)
    with path.open("rb", buffering=0) as file:
        if file.read(3) != codecs.BOM_UTF8:
            file.seek(0)
        data = file.read()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", errors="replace").encode()
    elif not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            data = data.decode("cp1252", errors="replace").encode()
    if b"\0" in data:
        raise ValueError(f"{path} holds a NUL byte, so it is no text file; save it as UTF-8 text")
    return data


def with_line_feeds(data: bytes) -> bytes:
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def read_text(path: Path, most_bytes: int) -> str:
    return with_line_feeds(read_utf8(path, most_bytes)).decode()
