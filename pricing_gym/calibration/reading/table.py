"""A CSV, TSV or Excel file, or a DataFrame, as a header and unparsed cells."""

import codecs
import contextlib
import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import python_calamine

from pricing_gym.calibration.reading import columns
from pricing_gym.calibration.reading.options import Reading
from pricing_gym.core import Array, checks
from pricing_gym.core.text import check_file, decode_file

MAX_ROWS = 10_000_000
MAX_BYTES = 2_000_000_000
_TITLE_ROWS = 100
_DELIMITERS = ",;\t|"
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
Given = dict[str, str | None]


@dataclass(frozen=True)
class SalesTable:
    source: str
    header: list[str]
    #: Columns by position.
    cells: pd.DataFrame
    #: The first row's number in the file.
    first_row: int
    delimiter: str | None = None
    encoding: str = "utf-8"
    _distinct: dict[int, tuple[Array, Array]] = field(default_factory=dict)

    def distinct(self, column: int) -> tuple[Array, Array]:
        """Return each row's code, and the values that codes stand for, so that each is
        parsed once.
        """
        if column not in self._distinct:
            try:
                codes, values = self.cells[column].factorize(use_na_sentinel=False)
            except (TypeError, NotImplementedError):  # Such as cells that hold lists.
                codes, values = self.cells[column].map(str).factorize(use_na_sentinel=False)
            self._distinct[column] = codes, _as_objects(values)
        return self._distinct[column]

    def labels(self, column: int) -> tuple[Array, Array]:
        """Return each row's code and the codes' texts, with one code for values that
        read the same.
        """
        codes, values = self.distinct(column)
        merged, names = pd.factorize(np.array([label(value) for value in values], dtype=object))
        return merged[codes], names

    def with_column(self, column: int, name: str, cells: Any) -> "SalesTable":
        """Return a copy in which a column is replaced, or added after the last."""
        frame = self.cells.copy(deep=False)
        frame[column] = cells
        header = [*self.header[:column], name, *self.header[column + 1 :]]
        known = {place: each for place, each in self._distinct.items() if place != column}
        return replace(self, header=header, cells=frame, _distinct=known)


def _as_objects(values: pd.Index) -> Array:
    """Return the values as objects, with dates of every dtype as text, so that one reader serves
    and none is out of range.
    """
    if isinstance(values, pd.CategoricalIndex):
        values = values.astype(values.categories.dtype if not values.hasnans else object)
    if isinstance(values, pd.PeriodIndex) and not values.freqstr.endswith(("h", "min", "s", "D")):
        first, last = (values.asfreq("D", end).astype(str) for end in ("start", "end"))
        values = first + "/" + last
    elif isinstance(values.dtype, pd.ArrowDtype) and values.dtype.kind == "M":
        values = pa.array(values).cast(pa.string()).to_pandas()
    elif isinstance(values, pd.DatetimeIndex | pd.PeriodIndex):
        values = values.astype(str)
    return np.where(values.isna(), "", values.to_numpy(object))


def label(value: Any) -> str:
    """Return a cell as text, with plain spaces. Spreadsheets turn the product 1070 into 1070.0."""
    if isinstance(value, str):
        return " ".join(unicodedata.normalize("NFC", value).replace("\u200b", "").split())
    if value is None or value is pd.NA or value != value:
        return ""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def read_table(sales: Any, reading: Reading) -> SalesTable:
    if isinstance(sales, str | Path) or hasattr(sales, "__fspath__"):
        path = Path(sales)
        check_file(path, MAX_BYTES)
        with path.open("rb") as file:
            is_workbook = file.read(4) in _WORKBOOK_STARTS
        return _read_workbook(path, reading) if is_workbook else _read_text(path, reading)
    if not isinstance(sales, pd.DataFrame):
        if not hasattr(sales, "to_pandas"):
            raise checks.refusal("sales", "a path or a DataFrame", sales)
        sales = sales.to_pandas()
    _check_rows("the DataFrame", len(sales))
    if any(sales.index.names) or sales.index.dtype.kind == "M" or hasattr(sales.index, "asfreq"):
        sales = sales.reset_index(
            names=[name or "date" for name in sales.index.names], allow_duplicates=True
        )
    cells = sales.set_axis(range(sales.shape[1]), axis=1).reset_index(drop=True)
    for column, kind in cells.dtypes.items():  # Arrow can neither filter nor factorise its views.
        if isinstance(kind, pd.ArrowDtype) and "_view" in str(kind.pyarrow_dtype):
            cells[column] = pd.Series(pa.array(cells[column].array).to_pylist(), dtype=object)
    return SalesTable("the DataFrame", [str(name).strip() for name in sales.columns], cells, 1)


def _check_rows(source: object, count: int) -> None:
    if count > MAX_ROWS:
        raise ValueError(
            f"{source} has more rows than the limit of {MAX_ROWS:,}; total them by day"
        )


def _likeness(row: Sequence[object], given: Given) -> tuple[int, int]:
    """Return how much a row looks like the header: the roles that it names, then its width."""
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


def _read_text(path: Path, reading: Reading) -> SalesTable:
    text, encoding = decode_file(path, MAX_BYTES, reading.encoding)
    if reading.encoding and codecs.lookup(encoding) != codecs.lookup(reading.encoding):
        raise ValueError(f"{path} is not {reading.encoding} text")
    data = text.encode()
    del text  # It may be a gigabyte.
    if not data or data.isspace():
        raise ValueError(f"{path} is empty")
    _check_rows(path, data.count(b"\n", 0, -1))
    lines = list(islice(io.BytesIO(data), _TITLE_ROWS))
    found = {
        delimiter: _header_among((_split(line, delimiter) for line in lines), reading.roles)
        for delimiter in _DELIMITERS
        if delimiter == "," or any(delimiter.encode() in line for line in lines)
    }
    delimiter = max(found, key=lambda d: found[d][0])
    place = found[delimiter][1]
    header = [cell.strip() for cell in _split(lines[place], delimiter)]
    body = data[sum(map(len, lines[: place + 1])) :]
    cells = _read_cells(body, delimiter, len(header), path, place + 2)
    return SalesTable(str(path), header, cells, place + 2, delimiter, encoding)


def _read_cells(body: bytes, delimiter: str, width: int, path: Path, first: int) -> pd.DataFrame:
    """Read all the cells as text. `first` is the first line's number, for messages.

    Arrow is tried first, since it is quicker. pandas fills up short rows.
    """
    names = list(map(str, range(width)))
    with contextlib.suppress(pa.ArrowInvalid):
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
        if (
            len(table) == body.count(b"\n", 0, -1) + 1
        ):  # Else an open quote may have swallowed rows.
            return table.to_pandas(types_mapper=pd.ArrowDtype).set_axis(range(width), axis=1)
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
        overflowing = np.flatnonzero(cells.pop(width).to_numpy() != "").tolist()
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        cause = str(error).rpartition("error: ")[2].strip()
        if not (ragged := re.search(r"in line (\d+), saw", cause)):
            raise ValueError(
                f"{path} is not a table with the header's {width} columns: {cause}"
            ) from None
        overflowing = [int(ragged[1]) - 1]
    if overflowing:
        raise ValueError(
            f"{path}, line {overflowing[0] + first}: there are more cells than headers; a value "
            f"with {delimiter!r} in it needs quotes"
        )
    return cells


def _read_workbook(path: Path, reading: Reading) -> SalesTable:
    given = reading.roles
    sheet = reading.sheet
    try:
        with path.open("rb") as file, python_calamine.CalamineWorkbook.from_filelike(file) as book:
            names = (
                book.sheet_names
                if sheet is None
                else [checks.choice("--sheet", sheet, book.sheet_names)]
            )
            loaded = {name: book.get_sheet_by_name(name, load_merged_cells=False) for name in names}
            sheets = {name: each.to_python(skip_empty_area=False) for name, each in loaded.items()}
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
    rows = sheets[name]
    place = found[name][1]
    header = [str(cell).strip() for cell in rows[place]]
    cells = pd.DataFrame(rows[place + 1 :], columns=range(len(header)), dtype=object)
    return SalesTable(str(path), header, cells, place + 2)
