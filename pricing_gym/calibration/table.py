"""A CSV, TSV or Excel file, or a DataFrame, as a header and unparsed cells."""

import csv
import io
import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import python_calamine

from pricing_gym import checks
from pricing_gym.calibration import columns
from pricing_gym.text import check_file, read_utf8

MAX_ROWS, MAX_BYTES = 10_000_000, 2_000_000_000
_TITLE_ROWS = 100
_DELIMITERS = ",;\t|"
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
Given = dict[str, str | None]


@dataclass
class Table:
    source: str
    header: list[str]
    #: Columns by position. The index is the row's number in the file.
    cells: pd.DataFrame
    delimiter: str | None = None


def read_table(sales: Any, given: Given, sheet: str | None) -> Table:
    if isinstance(sales, str | Path) or hasattr(sales, "__fspath__"):
        path = Path(sales)
        check_file(path, MAX_BYTES)
        with path.open("rb") as file:
            is_workbook = file.read(4) in _WORKBOOK_STARTS
        return _read_workbook(path, given, sheet) if is_workbook else _read_text(path, given)
    if not isinstance(sales, pd.DataFrame):
        if not hasattr(sales, "to_pandas"):
            raise checks.refusal("sales", "a path or a DataFrame", sales)
        sales = sales.to_pandas()
    _check_rows("the DataFrame", len(sales))
    if any(sales.index.names) or isinstance(sales.index, pd.DatetimeIndex):
        sales = sales.reset_index(
            names=[name or "date" for name in sales.index.names], allow_duplicates=True
        )
    cells = sales.set_axis(range(sales.shape[1]), axis=1).set_axis(range(1, len(sales) + 1))
    return Table("the DataFrame", [str(name).strip() for name in sales.columns], cells)


def _check_rows(source: object, count: int) -> None:
    if count > MAX_ROWS:
        raise ValueError(
            f"{source} has more rows than the limit of {MAX_ROWS:,}; total them by day"
        )


def _likeness(row: Sequence[object], given: Given) -> tuple[int, int]:
    """How much a row looks like the header: the roles that it names, then its width."""
    found = {tuple(columns.candidates(row, role, name)) for role, name in given.items()} - {()}
    return len(found), sum(bool(str(cell).strip()) for cell in row)


def _header_among(rows: Iterable[Sequence[object]], given: Given) -> tuple[tuple[int, int], int]:
    scores = []
    for row in islice(rows, _TITLE_ROWS):
        # A title may name every role too, but not in separate cells.
        scores.append(_likeness(row[:1000], given) if len(row) > 1 else (0, len(row)))
        if scores[-1][0] == len(given):
            break
    best = max(range(len(scores)), key=lambda i: (scores[i][0], scores[i][1] > 2, -i))
    return scores[best], best


def _split(line: bytes, delimiter: str) -> list[str]:
    text = line[:100_000].decode(errors="replace")
    return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])


def _read_text(path: Path, given: Given) -> Table:
    data = read_utf8(path, MAX_BYTES)
    if not data or data.isspace():
        raise ValueError(f"{path} is empty")
    line_count = int(np.count_nonzero(np.frombuffer(data, np.uint8)[:-1] == ord("\n"))) + 1
    _check_rows(path, line_count - 1)
    lines = data[:2_000_000].split(b"\n", _TITLE_ROWS)[:_TITLE_ROWS]
    found = {d: _header_among((_split(line, d) for line in lines), given) for d in _DELIMITERS}
    delimiter = max(found, key=lambda d: found[d][0])
    place = found[delimiter][1]
    header = [cell.strip() for cell in _split(lines[place], delimiter)]
    for role, name in given.items():
        columns.find(header, role, name)
    body = memoryview(data)[sum(map(len, lines[: place + 1])) + place + 1 :]
    cells = _even_rows(body, delimiter, len(header))
    # Fewer rows than lines may mean that an open quote has swallowed some.
    if cells is None or len(cells) != line_count - place - 1:
        cells = _ragged_rows(body, delimiter, len(header), path, place + 2)
    cells.index += place + 2
    return Table(str(path), header, cells, delimiter)


def _even_rows(body: memoryview, delimiter: str, width: int) -> pd.DataFrame | None:
    """Every cell stays text: only its whole column shows whether 1.250 is a thousand or more."""
    names = list(map(str, range(width)))
    try:
        cells = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(names, pa.string())
            ),
        )
    except pa.ArrowInvalid:
        return None
    return cells.to_pandas(types_mapper=pd.ArrowDtype).set_axis(range(width), axis=1)


def _ragged_rows(
    body: memoryview, delimiter: str, width: int, path: Path, first_line: int
) -> pd.DataFrame:
    """pandas is ten times slower at text, but fills up short rows, such as a footer's."""
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            # A spare column: a trailing delimiter is harmless, and data there is not.
            cells = pd.read_csv(
                io.BytesIO(body),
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


def _read_workbook(path: Path, given: Given, sheet: str | None) -> Table:
    try:
        with path.open("rb") as file, python_calamine.CalamineWorkbook.from_filelike(file) as book:
            names = (
                book.sheet_names
                if sheet is None
                else [checks.choice("--sheet", sheet, book.sheet_names)]
            )
            sheets = {
                name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
                for name in names
            }
    except python_calamine.CalamineError as error:
        raise ValueError(f"{path} is damaged, or is no spreadsheet: {error}") from None
    found = {name: _header_among(rows, given) for name, rows in sheets.items() if rows}
    if not found:
        raise ValueError(f"{path} is empty")
    complete = [name for name, (score, _) in found.items() if score[0] == len(given)]
    if len(complete) > 1:
        raise ValueError(
            f"{path} has sales on the sheets {columns.listing(complete)}; name one with --sheet"
        )
    name = max(found, key=lambda each: found[each][0])
    rows, place = sheets[name], found[name][1]
    header = [str(cell).strip() for cell in rows[place]]
    cells = pd.DataFrame(rows[place + 1 :], columns=range(len(header)), dtype=object)
    cells.index += place + 2
    return Table(str(path), header, cells)
