"""Text files as editors and spreadsheets save them."""

from pathlib import Path

from bs4.dammit import UnicodeDammit


def check_file(path: Path, most_bytes: int) -> None:
    if not path.is_file():
        raise ValueError(f"{path} {'is not a file' if path.exists() else 'does not exist'}")
    if path.stat().st_size > most_bytes:
        raise ValueError(f"{path} is larger than the limit of {most_bytes / 1e6:,.0f} MB")


def decode_file(path: Path, most_bytes: int, encoding: str | None = None) -> tuple[str, str]:
    """Return a file's text, with line feeds, and its encoding: this one, or a usual one."""
    check_file(path, most_bytes)
    if not path.stat().st_size:  # Beautiful Soup 4.13 decodes no bytes as "b''".
        return "", "utf-8"
    decoded = UnicodeDammit(
        path.read_bytes(), [encoding] if encoding else [], user_encodings=["utf-8", "cp1252"]
    )
    text = decoded.unicode_markup or ""
    if "\0" in text:
        raise ValueError(f"{path} holds a NUL byte, so it is no text file; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n"), decoded.original_encoding or "utf-8"


def read_text(path: Path, most_bytes: int) -> str:
    return decode_file(path, most_bytes)[0]
