"""Files that are written whole or not at all, and fingerprints of their content."""

import hashlib
import json
import os
import uuid
from importlib import metadata
from pathlib import Path
from typing import Any

PathLike = str | os.PathLike[str]


def write_atomically(path: Path, content: str | bytes) -> None:
    """A reader, or a crash, sees the old file or the new one, and never a part."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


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
