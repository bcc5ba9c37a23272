"""The lines of a CSV or TSV file as cells.

Every cell stays text: only its whole column shows whether 1.250 is a thousand or more.
"""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from pricing_gym.calibration import threads
from pricing_gym.core.text import with_line_feeds

#: In bytes.
_BLOCK, _PIECE, _FOOTER = 250_000, 1_500_000, 2_000
_LINE_END = re.compile(rb"\r\n?|\n")


def count_lines(data: bytes) -> int:
    text, has_returns, count = np.frombuffer(data, np.uint8), b"\r" in data, 1
    for start in range(0, len(text), _BLOCK):  # A block at a time stays in the processor's cache.
        block = text[start : start + _BLOCK + 1]
        feeds = block == ord("\n")
        count += int(np.count_nonzero(feeds[:-1]))
        if has_returns:
            count += int(np.count_nonzero((block[:-1] == ord("\r")) & ~feeds[1:]))
    return count


def split(line: bytes, delimiter: str) -> list[str]:
    text = line[:100_000].decode(errors="replace")
    return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])


def read_cells(
    body: memoryview, lines: int, delimiter: str, width: int, path: Path, first_line: int
) -> pd.DataFrame:
    table = _read_quickly(body, delimiter, width)
    # Fewer rows than lines may mean that an open quote has swallowed some.
    if table is None or len(table) != lines:
        return _read_ragged(body, delimiter, width, path, first_line)
    return table.to_pandas(types_mapper=pd.ArrowDtype).set_axis(range(width), axis=1)


def _read_quickly(body: memoryview, delimiter: str, width: int) -> pa.Table | None:
    """None unless all rows, but for a footer's, have the header's width."""
    names = list(map(str, range(width)))
    options = (
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2 * _PIECE),
        pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(
            check_utf8=False, column_types=dict.fromkeys(names, pa.string())
        ),
    )

    def read(piece: memoryview | bytes) -> pa.Table:
        return pyarrow.csv.read_csv(pa.BufferReader(piece), *options)

    bulk, footer = _split_footer(body, delimiter, width)
    try:
        with threads.pool() as pool:
            return pa.concat_tables(pool.map(read, filter(len, [*_pieces(bulk), footer])))
    except pa.ArrowInvalid:
        return None


def _pieces(text: memoryview) -> Iterator[memoryview]:
    while line_end := _LINE_END.search(text, _PIECE):
        yield text[: line_end.end()]
        text = text[line_end.end() :]
    yield text


def _split_footer(body: memoryview, delimiter: str, width: int) -> tuple[memoryview, bytes]:
    """The bulk; and the last lines with their missing cells filled in, if they lack any."""
    lines = bytes(body[-_FOOTER:]).splitlines(keepends=True)[1:]
    missing = [width - (len(split(line, delimiter)) or 1) for line in lines]
    if not any(missing) or any(line.count(b'"') % 2 for line in lines):
        return body, b""
    return body[: -sum(map(len, lines))], b"".join(
        line.rstrip(b"\r\n") + delimiter.encode() * count + b"\n"
        for line, count in zip(lines, missing, strict=True)
    )


def _read_ragged(
    body: memoryview, delimiter: str, width: int, path: Path, first_line: int
) -> pd.DataFrame:
    """pandas is much slower at text, but fills up short rows wherever they are."""
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            # A spare column: a trailing delimiter is harmless, and data there is not.
            cells = pd.read_csv(
                io.BytesIO(with_line_feeds(bytes(body))),
                sep=delimiter,
                names=range(width + 1),
                index_col=False,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        cause = str(error).rpartition("error: ")[2].strip()
        if ragged := re.search(r"in line (\d+), saw", cause):
            raise _too_many_cells(path, int(ragged[1]) + first_line - 1, delimiter) from None
        raise ValueError(
            f"{path} is not a table with the header's {width} columns: {cause}"
        ) from None
    overflow = cells.pop(width).to_numpy() != ""
    if overflow.any():
        raise _too_many_cells(path, int(overflow.argmax()) + first_line, delimiter)
    return cells


def _too_many_cells(path: Path, line: int, delimiter: str) -> ValueError:
    return ValueError(
        f"{path}, line {line}: there are more cells than headers; a value with {delimiter!r} in "
        "it needs quotes"
    )
