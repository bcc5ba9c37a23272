"""Files that users keep: written whole or not at all, and read with their format checked."""

import json
import os
import uuid
from importlib import metadata
from pathlib import Path
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from pricing_gym.text import read_text

PathLike = str | os.PathLike[str]
MAX_BYTES = 1_000_000_000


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


def library_versions(*extra: str) -> dict[str, str]:
    names = ("pricing-gym-suite", "gymnasium", "numpy", "scipy", "numba", "highspy", *extra)
    return {name: metadata.version(name) for name in names}


class Record(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, extra="forbid")


class Document(Record):
    """A JSON file. A new format takes a new version, and `read` must then migrate the old ones."""

    KIND: ClassVar[str]
    VERSION: ClassVar[int] = 1
    format_version: int = 1

    def write(self, path: Path) -> None:
        # A line per field keeps long lists of numbers short, and diffs readable.
        fields = self.model_dump(mode="json").items()
        lines = [
            f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in fields
        ]
        write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")

    @classmethod
    def read(cls, path: Path) -> Self:
        damaged = f"{path} is damaged, or is no {cls.KIND} file"
        try:
            data: Any = json.loads(read_text(path, MAX_BYTES))
        except (json.JSONDecodeError, RecursionError) as error:
            raise ValueError(f"{damaged}: {error}") from None
        version: Any = data.get("format_version") if isinstance(data, dict) else None
        if type(version) not in (int, float) or not version >= 1:
            raise ValueError(f"{damaged}: it needs a format_version that is a number from 1")
        if version > cls.VERSION:
            raise ValueError(
                f"{path} has format version {version}, which is newer than the {cls.VERSION} that "
                "this pricing-gym reads; upgrade pricing-gym"
            )
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            first = error.errors()[0]
            raise ValueError(
                f"{damaged}: {'.'.join(map(str, first['loc']))}: {first['msg']}"
            ) from None
