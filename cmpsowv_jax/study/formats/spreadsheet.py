"""Read a table of problems by algorithms as spreadsheets save it, and refuse to guess."""

import codecs
import csv
import io
import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from .escaping import unguard_formula
from .numerals import is_missing, readings

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_INVISIBLE = str.maketrans("", "", "\ufeff\u200b\u200e\u200f\u2060\x1a")
_CORNER = re.compile(r"|(problem|function|benchmark|instance|data ?set|task|name)s?", re.IGNORECASE)
_SUMMARY_ROW = re.compile(
    r"((grand |sub)?totals?|sum|mean|median|average|avg\.?|((mean|average|avg\.?) )?rank(ing)?"
    r"|w/t/l|#bmf):?",
    re.IGNORECASE,
)
_UNSPLIT = re.compile(r"[,;|].*[,;|] ?-?\d")
_LAYOUT = "a row of algorithms' names, then a row per problem that starts with its name"


class Sheet(NamedTuple):
    """`values` is by problem, then by algorithm; a missing result has no entry."""

    algorithms: list[str]
    values: dict[str, dict[str, float]]
    notes: list[str]


class _Cell(NamedTuple):
    row: int
    column: int
    text: str

    def __str__(self) -> str:
        letters, number = "", self.column + 1
        while number:
            number, letter = divmod(number - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return f"cell {letters}{self.row + 1}" + (f" ({self.text[:60]!r})" if self.text else "")


_Row = list[_Cell]


def read_sheet(
    path: str | os.PathLike[str], *, decimal: str | None = None, encoding: str | None = None
) -> Sheet:
    """Read the file, or raise a `ValueError` that names it and the cell at fault."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    try:
        delimiter, rows = _split(_decode(Path(path).read_bytes(), encoding))
        header, body, notes = _find_table(rows)
        algorithms, problems = (
            _names(header[1:], "algorithm"),
            _names([r[0] for r in body], "problem"),
        )
        cells = {
            (problem, algorithm): cell
            for problem, row in zip(problems, body, strict=True)
            for algorithm, cell in zip(algorithms, row[1:], strict=True)
            if not is_missing(cell.text)
        }
        numbers = _numbers(list(cells.values()), decimal, delimiter)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    values: dict[str, dict[str, float]] = {}
    for (problem, algorithm), number in zip(cells, numbers, strict=True):
        values.setdefault(problem, {})[algorithm] = number
    return Sheet(algorithms, values, notes)


def _decode(data: bytes, encoding: str | None) -> str:
    if data.startswith(_WORKBOOKS):
        raise ValueError("this is a workbook or an archive; save the sheet as CSV")
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark))
    encoding = next(marked, encoding)
    if encoding is None:
        # Digits in UTF-16 without a mark have a zero byte, on the side that tells the order.
        even, odd = data[0::2].count(0), data[1::2].count(0)
        wide = max(even, odd) > len(data) / 8
        encoding = "utf-8" if not wide else "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = data.decode(encoding)
    except LookupError:
        raise ValueError(f"there is no text encoding called {encoding!r}") from None
    except UnicodeDecodeError as error:
        line = len((data[: error.start].decode(encoding, "replace") + ".").splitlines())
        raise ValueError(
            f"line {line} is not {encoding} (byte {data[error.start]:#04x}); save the file as "
            "CSV UTF-8, or give its encoding, such as cp1252"
        ) from None
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE).rstrip("\0"))


def _split(text: str) -> tuple[str, list[_Row]]:
    """Split at the delimiter that Excel declares, or else the one that gives the most numbers."""
    declared = re.match(r'"?sep=(.)"?(?:\r\n?|\n)', text, re.IGNORECASE)
    if declared:
        text = "\n" + text[declared.end() :]
    splits = {mark: _rows(text, mark) for mark in (declared[1] if declared else "\t;|,")}

    def numbers(mark: str) -> int:
        return sum(_has_value(cell) for row in splits[mark] for cell in row[1:] if cell.text)

    delimiter = max(splits, key=numbers)
    return delimiter, splits[delimiter]


def _rows(text: str, delimiter: str) -> list[_Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [
            [_Cell(i, j, " ".join(cell.split())) for j, cell in enumerate(row)]
            for i, row in enumerate(reader)
        ]
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} is not CSV: {error}") from None
    return [row for row in rows if any(cell.text for cell in row)]


def _has_value(cell: _Cell) -> bool:
    return is_missing(cell.text) or bool(readings(cell.text))


def _filled(row: _Row) -> _Row:
    return [cell for cell in row if cell.text]


def _find_table(rows: list[_Row]) -> tuple[_Row, list[_Row], list[str]]:
    """The header and the problems' rows, names first, and notes on what else the file held."""
    while len(rows) > 1 and _is_title(rows[0], rows[1:]):
        rows = rows[1:]
    if len(rows) < 2:
        raise ValueError(
            f"found no table of two or more algorithms. It needs {_LAYOUT}, with commas, "
            "semicolons or tabs between the cells"
        )
    body, row_notes = _problem_rows(rows[0], rows[1:])
    columns, column_notes = _result_columns(rows[0], body)
    header, *body = map(list, zip(*columns, strict=True))
    _check_labels(header, body)
    return header, body, row_notes + column_notes


def _problem_rows(header: _Row, rows: list[_Row]) -> tuple[list[_Row], list[str]]:
    """Drop repeated headers, totals, comments, footnotes and rows of dashes."""
    names, body, notes = _filled(header), [], []
    for row in rows:
        first, *rest = filled = _filled(row)
        name = next((cell.text for cell in filled if not _has_value(cell)), "")
        comment = first.text.startswith("#") and not any(map(_has_value, rest))
        blank = all(is_missing(cell.text) for cell in filled)
        if comment or blank or [cell.text for cell in filled] == [cell.text for cell in names]:
            continue
        if _SUMMARY_ROW.fullmatch(name):
            notes.append(f"Left out as a summary, not a problem: the row {name!r}.")
        elif not rest:
            # A lone cell is a footnote or a heading, unless it is a result or a row left unsplit.
            if (first.column and readings(first.text)) or _UNSPLIT.search(first.text):
                raise ValueError(f"{first} is alone in its row; check its quotes and delimiters")
        elif len(row) <= names[-1].column:
            raise ValueError(
                f"{_Cell(first.row, len(row), '')} is absent, as the row is shorter than the "
                "header; write - for a missing result"
            )
        else:
            body.append(row)
    if not body:
        raise ValueError(f"found no results below the header in row {header[0].row + 1}")
    return body, notes


def _result_columns(header: _Row, body: list[_Row]) -> tuple[list[_Row], list[str]]:
    """The column of names, then those of results, without margins, row numbers and remarks."""
    rows = [header, *body]
    columns = [
        [row[j] if j < len(row) else _Cell(row[0].row, j, "") for row in rows]
        for j in sorted({cell.column for row in rows for cell in _filled(row)})
    ]
    words = [column for column in columns if _holds_words(column[1:])]
    names = first = columns[0]
    heading = first[0].text
    if words and all(map(_has_value, first[1:])) and not (heading and _CORNER.fullmatch(heading)):
        names = words[0]
        if _counts_up(first[1:]):
            columns = columns[1:]
    notes = [
        f"Left out as text, not results: the column of {column[0]}."
        for column in words
        if column is not names
    ]
    return [names, *(c for c in columns if c is not names and c not in words)], notes


def _holds_words(cells: _Row) -> bool:
    # "1.5 kg" or "1.5 ± 0.2" is a result that cannot be read, and must be refused, not dropped.
    present = [cell.text for cell in cells if not is_missing(cell.text)]
    return bool(present) and not any(re.match(r"\W*\d", text) or readings(text) for text in present)


def _counts_up(cells: _Row) -> bool:
    """Whether these are row numbers, as pandas and R write them."""
    texts = [cell.text for cell in cells]
    return any(texts == [str(start + i) for i in range(len(texts))] for start in (0, 1))


def _is_title(row: _Row, following: list[_Row]) -> bool:
    filled = _filled(row)
    below = next((cells for cells in map(_filled, following) if cells[-1].column > 1), filled)
    # A title with commas in it has cells too, but fewer than the row of names below it.
    above_names = not any(map(_has_value, below[1:])) and filled[-1].column < below[-1].column
    return len(filled) < 2 or filled[-1].column < 2 or above_names


def _check_labels(header: _Row, body: list[_Row]) -> None:
    """Refuse a table without names, whose first row or column would be lost without a word."""
    if len(header) < 2:
        raise ValueError(f"found no numbers below the header in row {header[0].row + 1}")
    if all(map(_has_value, header[1:])) and not _CORNER.fullmatch(header[0].text):
        raise ValueError(
            f"{header[1]} is not an algorithm's name. The table needs {_LAYOUT}; if the names "
            "are numbers, head the first column 'problem'"
        )
    labels = [row[0] for row in body]
    numeric = all(readings(cell.text) for cell in labels)
    if numeric and not _counts_up(labels) and not _CORNER.fullmatch(header[0].text):
        raise ValueError(
            f"{labels[0]} is not a problem's name. The table needs {_LAYOUT}; if the names are "
            "numbers, head their column 'problem'"
        )


def _names(cells: Sequence[_Cell], kind: str) -> list[str]:
    seen: dict[str, _Cell] = {}
    for cell in cells:
        name = unguard_formula(cell.text)
        if not name:
            raise ValueError(f"{cell} needs the {kind}'s name, as there are results beside it")
        if name in seen:
            raise ValueError(f"{cell} names the same {kind} as {seen[name]}; keep or rename one")
        seen[name] = cell
    return list(seen)


def _numbers(cells: Sequence[_Cell], decimal: str | None, delimiter: str) -> list[float]:
    found = {cell: readings(cell.text) for cell in cells}
    for cell, options in found.items():
        if not options:
            raise ValueError(f"{cell} is not a number; write - for a missing result")
    # A cell that only one decimal mark can read settles the mark for the file.
    witness = next((cell for cell in cells if len(found[cell]) == 1), None)
    mark = decimal or (next(iter(found[witness])) if witness else _likely_mark(found, delimiter))
    for cell, options in found.items():
        if mark not in options:
            source = "was asked for" if decimal else f"{witness} has"
            raise ValueError(f"{cell} does not have the decimal mark {mark!r}, which {source}")
    return [found[cell][mark] for cell in cells]


def _likely_mark(found: dict[_Cell, dict[str, float]], delimiter: str) -> str:
    """The decimal mark of a file in which either mark can read every cell."""
    unclear = [cell for cell, options in found.items() if options["."] != options[","]]
    if not unclear or (delimiter == "," and not any("," in cell.text for cell in unclear)):
        return "."
    low, high = sorted(found[unclear[0]].values(), key=abs)
    raise ValueError(
        f"{unclear[0]} could be {low:g} or {high:g}, and no other cell settles it; give the "
        "decimal mark, '.' or ','"
    )
