"""Files that are written whole or not at all, and fingerprints of their content."""

import contextlib
import hashlib
import json
import os
import time
import uuid
from collections.abc import Iterable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

PathLike = str | os.PathLike[str]
_REPLACE_TRIES = 60
_PARTIAL_PATTERN = f".{'[0-9a-f]' * 32}.partial"


def write_atomically(path: Path, content: str | bytes, mode: int = 0o666) -> None:
    """Write a file so that a reader, or a crash, sees the old content or the new, never a part."""
    write_together({path: content}, mode=mode)


def write_together(
    contents: Mapping[Path, str | bytes], removing: Iterable[Path] = (), mode: int = 0o666
) -> None:
    """Write several files. Nothing is replaced or removed until every new one is on the disk.

    Afterwards, the partial files that a killed writer left in these folders are removed.
    """
    partials = {path: path.with_name(f".{uuid.uuid4().hex}.partial") for path in contents}
    try:
        for path, content in contents.items():
            _write_new(partials[path], content, mode)
        for path, partial in partials.items():
            while not _replace(partial, path):  # Another writer took it for a killed one's.
                _write_new(partial, contents[path], mode)
        for path in set(removing) - contents.keys():
            path.unlink(missing_ok=True)
    finally:
        _remove(partials.values())
    for folder in {path.parent for path in contents}:
        _remove(folder.glob(_PARTIAL_PATTERN))


def _write_new(path: Path, content: str | bytes, mode: int) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with contextlib.suppress(OSError):
            path.unlink()


def _replace(source: Path, target: Path) -> bool:
    """Rename over the target, and return False if the source has gone."""
    try:
        for _ in range(_REPLACE_TRIES):
            with contextlib.suppress(
                PermissionError
            ):  # Windows refuses while a reader has it open.
                source.replace(target)
                return True
            time.sleep(0.05)
        source.replace(target)
    except FileNotFoundError:
        if source.exists():
            raise
        return False
    return True


def refuse_existing(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise ValueError(f"{path} is a folder; name a file")
    if path.exists() and not overwrite:
        raise ValueError(f"{path} already exists; choose another name, or pass --overwrite")


def digest(*values: Any) -> str:
    """A short fingerprint of plain JSON values."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:12]


def file_digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:12]


def library_versions(*extra: str) -> dict[str, str]:
    names = ("pricing-gym-suite", "gymnasium", "numpy", "scipy", "numba", "highspy", *extra)
    return {name: metadata.version(name) for name in names}
