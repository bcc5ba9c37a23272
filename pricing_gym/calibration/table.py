"""A CSV, TSV or Excel file, or a DataFrame, as a header and unparsed cells."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute
import python_calamine

from pricing_gym.calibration import columns, delimited
from pricing_gym.calibration.coding import encode
from pricing_gym.core import Array, checks
from pricing_gym.core.text import check_file, read_utf8

MAX_ROWS, MAX_BYTES = 10_000_000, 2_000_000_000
_TITLE_ROWS = 100
_DELIMITERS = ",;\t|"
_LINE = re.compile(rb"[^\r\n]*\r?\n?")
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
ALL = slice(None)
Given = dict[str, str | None]


@dataclass
class Table:
    source: str
    header: list[str]
    #: Columns by position.
    cells: pd.DataFrame
    #: The first row's number in the file.
    first_row: int
    delimiter: str | None = None
    _distinct: dict[int, tuple[Array, pd.Index]] = field(default_factory=dict)

    def distinct(self, column: int, rows: Array | slice = ALL) -> tuple[Array, pd.Index]:
        """These rows' codes, and the values that codes stand for."""
        if column not in self._distinct:
            if not isinstance(rows, slice) and 4 * len(rows) < len(self.cells):
                first, last = rows.min(), rows.max()  # A footer's rows need only the last block.
                return encode(self.cells[column].iloc[first : last + 1].iloc[rows - first])
            self._distinct[column] = encode(self.cells[column])
        codes, values = self._distinct[column]
        return codes[rows], values

    def is_serial(self, column: int) -> bool:
        """A quick proof that a file's column never repeats: it only rises, or only falls."""
        if column in self._distinct or self.delimiter is None:
            return False
        texts = pa.array(self.cells[column])
        longer = np.diff(pyarrow.compute.binary_length(texts))
        return any(
            np.where(longer, sign * longer > 0, compare(texts[1:], texts[:-1])).all()
            for sign, compare in ((1, pyarrow.compute.greater), (-1, pyarrow.compute.less))
        )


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
    cells = sales.set_axis(range(sales.shape[1]), axis=1)
    return Table("the DataFrame", [str(name).strip() for name in sales.columns], cells, 1)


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


def _read_text(path: Path, given: Given) -> Table:
    data = read_utf8(path, MAX_BYTES)
    if not data or data.isspace():
        raise ValueError(f"{path} is empty")
    line_count = delimited.count_lines(data)
    _check_rows(path, line_count - 1)
    lines = [line[0] for line in islice(_LINE.finditer(data, 0, 2_000_000), _TITLE_ROWS)]
    found = {
        delimiter: _header_among((delimited.split(line, delimiter) for line in lines), given)
        for delimiter in _DELIMITERS
        if delimiter == "," or any(delimiter.encode() in line for line in lines)
    }
    delimiter = max(found, key=lambda d: found[d][0])
    place = found[delimiter][1]
    header = [cell.strip() for cell in delimited.split(lines[place], delimiter)]
    for role, name in given.items():
        columns.find(header, role, name)
    body = memoryview(data)[sum(map(len, lines[: place + 1])) :]
    cells = delimited.read_cells(
        body, line_count - place - 1, delimiter, len(header), path, place + 2
    )
    return Table(str(path), header, cells, place + 2, delimiter)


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
    return Table(str(path), header, cells, place + 2)
