"""JSON files that users keep, read with their format checked."""

import json
from pathlib import Path
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from pricing_gym.core.files import write_atomically
from pricing_gym.core.text import read_text

MAX_BYTES = 1_000_000_000


def read_json(path: Path, kind: str) -> Any:
    try:
        return json.loads(read_text(path, MAX_BYTES))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is damaged, or is no {kind} file: {error}") from None


class Record(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, extra="forbid")


class Document(Record):
    """A JSON file. A new format takes a new version, and `read` must then migrate the old ones."""

    KIND: ClassVar[str]
    VERSION: ClassVar[int] = 1
    format_version: int = 1

    def as_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    def as_text(self) -> str:
        # A line per field keeps long lists of numbers short, and diffs readable.
        fields = self.as_json().items()
        lines = [
            f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in fields
        ]
        return "{\n" + ",\n".join(lines) + "\n}\n"

    def write(self, path: Path) -> None:
        write_atomically(path, self.as_text())

    @classmethod
    def read(cls, path: Path) -> Self:
        damaged = f"{path} is damaged, or is no {cls.KIND} file"
        data = read_json(path, cls.KIND)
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
            place = ".".join(map(str, first["loc"]))
            cause = first["msg"].removeprefix("Value error, ")
            raise ValueError(": ".join(filter(None, [damaged, place, cause]))) from None
