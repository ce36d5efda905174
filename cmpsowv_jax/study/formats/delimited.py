"""Turn a file into rows of cells, whatever its encoding and delimiter."""

import codecs
import csv
import io
import itertools
import os
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from .numerals import is_missing, results

# The whole table is held in memory, at some thirty times the size of its file.
MAX_MEGABYTES = 64
MAX_LINES = 1_000_000
# The rows that settle the delimiter, unless they hold more characters than this.
_SAMPLE, _SAMPLE_LENGTH = 200, 500_000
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


class Row(NamedTuple):
    """`number` counts from 0, empty rows included."""

    number: int
    cells: list[str]


def read_text(path: str | os.PathLike[str], encoding: str | None) -> str:
    """The file's text, unless it is too large."""
    limit = MAX_MEGABYTES * 10**6
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        # A pipe has no size to ask for.
        data = file.read(limit + 1) if size <= limit else b""
    if max(size, len(data)) > limit:
        raise _too_large(f"{MAX_MEGABYTES} MB")
    return _decode(data, encoding)


def split(text: str) -> tuple[str, list[Row]]:
    """The delimiter, and the rows that are not empty."""
    if max(text.count("\n"), text.count("\r")) > MAX_LINES:
        raise _too_large(f"{MAX_LINES:,} lines")
    # The default limit on a cell would refuse a study's `x` of a few thousand variables.
    limit = csv.field_size_limit(2**31 - 1)
    try:
        if declared := re.match(r'"?sep=(.)"?(?:\r\n?|\n)', text, re.IGNORECASE):
            return declared[1], list(_rows("\n" + text[declared.end() :], declared[1]))
        delimiter = max("\t;|,", key=lambda mark: _fit(text[:_SAMPLE_LENGTH], mark))
        return delimiter, list(_rows(text, delimiter))
    finally:
        csv.field_size_limit(limit)


def has_value(cell: str) -> bool:
    """Whether the cell holds a result, or the mark for a missing one."""
    return is_missing(cell) or bool(results(cell))


def _too_large(limit: str) -> ValueError:
    return ValueError(
        f"the file is over the limit of {limit}; keep only the columns that are compared, and "
        "one row for each run or mean"
    )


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


def _fit(text: str, delimiter: str) -> tuple[bool, int]:
    """How many numbers the delimiter gives, less the cells in which it leaves another."""
    rows = [row.cells for row in itertools.islice(_rows(text, delimiter, tidy=False), _SAMPLE)]
    numbers = sum(has_value(cell) for row in rows for cell in row[1:] if cell.strip())
    # Split at its commas, `a;1,2 ± 0,1;3,4 ± 0,2` has more numbers than it should.
    unsplit = sum(bool(re.search(r"[;|\t] ?-?\d", cell)) for row in rows for cell in row)
    return numbers > 0, numbers - unsplit


def _rows(text: str, delimiter: str, tidy: bool = True) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        for number, cells in enumerate(reader):
            if tidy:
                cells = [" ".join(cell.split()) for cell in cells]
            if any(cells):
                yield Row(number, cells)
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} is not CSV: {error}") from None
