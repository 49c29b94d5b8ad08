"""The cells of a CSV file, in whichever way a spreadsheet or an editor has saved them."""

import codecs
import contextlib
import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

DELIMITERS = ",;\t|"
LONGEST_CELL = 2**31 - 1

Row = tuple[int, list[str]]  # its number as a spreadsheet shows it, and its cells


def text_of(path: Path) -> str:
    content = path.read_bytes()
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


@contextlib.contextmanager
def long_cells() -> Iterator[None]:
    before = csv.field_size_limit(LONGEST_CELL)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def rows(text: str, delimiter: str) -> Iterator[Row]:
    """Those that are not blank."""
    lines = (found[0] for found in re.finditer(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for index, cells in enumerate(reader, 1):
        if any(map(str.strip, cells)):
            yield index, cells


def number(cell: str) -> float:
    """Raises ValueError if it holds none. No number of ours has a thousands separator."""
    return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))


def line(cells: list[str]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue()
