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


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write a file so that a reader, or a crash, sees the old content or the new, never a part."""
    write_together({path: content})


def write_together(contents: Mapping[Path, str | bytes], removing: Iterable[Path] = ()) -> None:
    """Write several files. Nothing is replaced or removed until every new one is on the disk."""
    partials = {path: path.with_name(f".{uuid.uuid4().hex}.partial") for path in contents}
    try:
        for path, content in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with partials[path].open("xb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        for path, partial in partials.items():
            _replace(partial, path)
        for path in set(removing) - contents.keys():
            path.unlink(missing_ok=True)
    finally:
        for partial in partials.values():
            with contextlib.suppress(OSError):
                partial.unlink()


def _replace(source: Path, target: Path) -> None:
    """Rename over the target, with retries: Windows refuses while a reader has it open."""
    for _ in range(_REPLACE_TRIES):
        with contextlib.suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(0.05)
    source.replace(target)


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
