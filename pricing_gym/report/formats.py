"""Tables as Markdown, LaTeX and CSV. Users' text stays text in each."""

import csv
import html
import io
import re
from typing import Any

from pricing_gym.report.sheets import LEGEND, Sheet

_MARKDOWN_START = "# pricing-gym leaderboard\n"
_LATEX_START = "% pricing-gym leaderboard."
_LATEX = {letter: "\\" + letter for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r'\texttt{"}',
    "`": r"\textasciigrave{}",
    # At a line's start these would be read as options of the line break before.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "±": r"$\pm$",
    "–": "--",
    "†": r"\dag{}",
}
#: Beyond ASCII, letters that pdflatex sets without any package.
_LATIN = set("ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝßàáâãäåæçèéêëìíîïñòóôõöøùúûüýÿ")
#: A table with longer lines, in letters, is shrunk to the page's width.
_WIDEST = 62
_STACKED_WIDTH = 11


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _markdown(text: str) -> str:
    # An underscore inside a word is plain text in Markdown.
    special = r"[\\`*\[\]|~$!]|(?<![^\W_])_|_(?![^\W_])"
    return re.sub(special, r"\\\g<0>", html.escape(printable(text), quote=False))


def markdown_table(headings: list[str], lines: list[list[str]]) -> str:
    rows = [[_markdown(cell) for cell in line] for line in [headings, *lines]]
    rows.insert(1, ["---"] * len(headings))
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def as_markdown(sheets: list[Sheet]) -> str:
    parts = [LEGEND]
    for title, note, headings, lines, *_ in sheets:
        parts += [f"## {_markdown(title)}", _markdown(note), markdown_table(headings, lines)]
    return _MARKDOWN_START + "\n" + "\n\n".join(parts) + "\n"


def _latex(text: str) -> str:
    letters = (
        _LATEX.get(each, each if each.isascii() or each in _LATIN else f"(U+{ord(each):04X})")
        for each in printable(text).replace("--", "-\0-").replace("--", "-\0-")
    )
    return "".join(letters).replace("\0", "{}")


def _stacked(cell: str) -> str:
    """Put a cell's last part, which is in brackets, on a second line in small type."""
    first, bracket, second = cell.rpartition(" (")
    if not (bracket and cell.endswith(")")):
        return cell
    lines = rf"{first}\\[-0.4ex]\scriptsize {second[:-1]}"
    return rf"\begin{{tabular}}[t]{{@{{}}r@{{}}}}{lines}\end{{tabular}}"


def _latex_table(sheet: Sheet, label: str) -> str:
    title, note, headings, lines, text_columns, has_intervals = sheet
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    head = [_latex(heading) for heading in headings]
    if has_intervals:
        widths[text_columns:] = [_STACKED_WIDTH] * (len(widths) - text_columns)
        head[text_columns:] = map(_stacked, head[text_columns:])
        widths = [
            max(w, len(each.partition(" (")[0])) for w, each in zip(widths, headings, strict=True)
        ]
    elif sum(map(len, headings)) > 2 * _WIDEST:
        head[1:] = [rf"\rotatebox{{90}}{{{heading}}}" for heading in head[1:]]
    else:
        widths = [max(width, len(each)) for width, each in zip(widths, headings, strict=True)]
    body = [
        [_latex(cell) for cell in line[:text_columns]]
        + [_latex(cell).replace("-", "$-$").replace("$-$$-$", "--") for cell in line[text_columns:]]
        for line in lines
    ]
    for line in body if has_intervals else []:
        line[text_columns:] = map(_stacked, line[text_columns:])
    columns = "l" * text_columns + "r" * (len(headings) - text_columns)
    first, *rest = (" & ".join(line) + r" \\" for line in [head, *body])
    parts = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", first, r"\midrule", *rest]
    parts += [r"\bottomrule", r"\end{tabular}"]
    if sum(widths) + 2 * len(widths) > _WIDEST:
        parts = [r"\resizebox{\linewidth}{!}{%", *parts, "}"]
    caption = rf"\caption{{{_latex(title)}. {_latex(note)}}}\label{{tab:{label}}}"
    return "\n".join(
        [r"\begin{table}[htbp]", r"\centering", caption + r"\smallskip", *parts, r"\end{table}"]
    )


def as_latex(sheets: dict[str, Sheet]) -> str:
    """Return a table for each sheet, labelled `tab:` and its key."""
    start = rf"{_LATEX_START} It needs \usepackage{{booktabs,graphicx}}."
    return "\n\n".join([start, *(_latex_table(sheet, key) for key, sheet in sheets.items())]) + "\n"


def _inert(value: Any) -> Any:
    """Spreadsheets run a cell that starts like a formula, unless an apostrophe comes first."""
    if not isinstance(value, str):
        return value
    value = printable(value)
    return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value


def as_csv(records: list[dict[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(records[0]), lineterminator="\n")
    writer.writerow({key: _inert(key) for key in records[0]})
    writer.writerows({key: _inert(value) for key, value in each.items()} for each in records)
    return text.getvalue()
