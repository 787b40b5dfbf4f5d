"""Going through a table in runs of rows, and what its columns turn out to hold."""

import dataclasses
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._arguments import Array
from .._io import size_of
from ._csv_dialect import Dialect, is_blank, is_comment
from ._csv_numbers import Number, parse_cell, parse_plain
from ._csv_text import Record, open_lines, split_records, unquoted
from ._streams import Input

_CELLS_A_RUN = 2**16
_CHARACTERS_A_RUN = 2**21
_MIN_ROWS_OF_AN_INDEX = 8
_AXIS_NAME = re.compile(
    r"(?:t|(?i:time|timestamp|date|datetime|epoch|sec|secs|seconds|index|idx|frame|zeit|temps))"
    r"(?![^\W_])|$"
)


@dataclasses.dataclass
class Run:
    """Consecutive rows of data. `between[i]` is the text before row i that is not data."""

    rows: list[Record] = dataclasses.field(default_factory=list)
    between: dict[int, list[str]] = dataclasses.field(default_factory=dict)

    def columns(self, width: int) -> list[Sequence[str]]:
        """The cells of each column; a row that stops early has empty ones."""
        found = list(itertools.zip_longest(*(row.cells[:width] for row in self.rows), fillvalue=""))
        return [*found, *[("",) * len(self.rows)] * (width - len(found))]


def runs(opened: Input, dialect: Dialect, stage: int) -> Iterator[Run]:
    """The whole file. Reading takes two passes, and `stage` says which for the progress shown."""
    size, run, characters = size_of(opened.file), Run(), 0
    with open_lines(opened.file, dialect.encoding, dialect.marked) as lines:
        for record, is_data in _classified(split_records(lines, dialect.delimiter), dialect):
            characters += sum(map(len, record.cells)) + len(record.cells)
            if is_data:
                run.rows.append(record)
            else:
                text = dialect.delimiter.join(record.cells) + record.ending
                run.between.setdefault(len(run.rows), []).append(text)
            if len(run.rows) * dialect.width >= _CELLS_A_RUN or characters >= _CHARACTERS_A_RUN:
                opened.report(stage * size + opened.file.tell(), 2 * size)
                yield run
                run, characters = Run(), 0
    yield run


def _classified(records: Iterator[Record], dialect: Dialect) -> Iterator[tuple[Record, bool]]:
    """Each record, and whether it is data.

    Empty cells alone are a missing frame where no time or text could mark one, and data follows.
    """
    held: list[Record] = []
    unlabelled = len(dialect.numeric) == dialect.width and not (
        dialect.names and dialect.width > 1 and _AXIS_NAME.match(dialect.names[0])
    )
    for record in records:
        if record.line < dialect.first_line:
            yield record, False
        elif _is_data(record, dialect):
            for other in held:
                spelled_out = len(other.cells) == dialect.width and other.cells != [""]
                yield other, unlabelled and spelled_out and is_blank(other)
            held.clear()
            yield record, True
        elif len(held) < _CELLS_A_RUN:
            held.append(record)
        else:
            yield from ((other, False) for other in held)
            held = [record]
    yield from ((other, False) for other in held)


def _is_data(record: Record, dialect: Dialect) -> bool:
    """Not a blank row, a comment, a footer such as "Total,12.5" or a repeated header."""
    first = record.cells[0]
    if first[-1:].isdigit() and first[0] in "-0123456789" and len(record.cells) >= dialect.width:
        return True
    if is_blank(record) or is_comment(record):
        return False
    cells = [record.cells[column] for column in dialect.numeric if column < len(record.cells)]
    values = [parse_cell(cell, dialect.decimal) for cell in cells]
    if 0 in dialect.numeric and values[0] is None:
        others = any(value is not None and value == value for value in values)
        labelled = bool(dialect.names and _AXIS_NAME.match(dialect.names[0]))
        repeated = tuple(map(unquoted, record.cells)) == dialect.names
        return not repeated and (dialect.width == 1 or (others and not labelled))
    if 0 in dialect.numeric or any(value is not None and value == value for value in values):
        return True
    return len(record.cells) >= dialect.width and unquoted(first) not in dialect.names[:1]


def parse_column(cells: Sequence[str], decimal: str) -> Sequence[Number | None]:
    plain = parse_plain(cells, decimal)
    return [parse_cell(cell, decimal) for cell in cells] if plain is None else plain


def column_values(cells: Sequence[str], decimal: str, dtype: np.dtype[Any]) -> Array:
    """A numeric column's values, with NaN for its words."""
    values = parse_column(cells, decimal)
    return np.array([math.nan if value is None else value for value in values], dtype)


@dataclasses.dataclass
class Column:
    """What one pass over a column has seen."""

    index: int
    name: str
    numbers: int = 0
    filled: int = 0  # cells that are not empty
    words: int = 0
    example: tuple[int, str] | None = None  # the line and text of a word; one with digits if any
    types: set[type] = dataclasses.field(default_factory=set)
    low: float = math.inf
    high: float = -math.inf
    rising: bool = True
    is_candidate: bool = True

    def observe(self, cells: Sequence[str], rows: Sequence[Record], decimal: str) -> None:
        if not self.is_candidate:
            return
        values = parse_column(cells, decimal)
        known: list[Any] = [value for value in values if value is not None and value == value]
        self.numbers += len(known)
        self.filled += (
            len(cells) if len(known) == len(cells) else sum(map(bool, map(unquoted, cells)))
        )
        self.types.update(map(type, values))
        if len(known) < len(cells):
            for value, cell, row in zip(values, cells, rows, strict=True):
                if value is None:
                    self._observe_word(row.line, unquoted(cell))
        if known and complex not in self.types:
            self.rising = self.rising and known[0] >= self.high and known == sorted(known)
            self.low, self.high = min(self.low, *known), max(self.high, *known)

    def _observe_word(self, line: int, text: str) -> None:
        self.words += 1
        if self.example is None or (_may_be_number(text) and not _may_be_number(self.example[1])):
            self.example = line, text

    @property
    def is_empty(self) -> bool:
        return self.is_candidate and not self.filled

    @property
    def is_numeric(self) -> bool:
        """Words such as ERR are missing values; "12 V" may be a value, so its column is text."""
        doubtful = self.example is not None and _may_be_number(self.example[1])
        return self.filled > 0 and self.words <= self.numbers and not doubtful

    @property
    def dtype(self) -> np.dtype[Any]:
        if self.types == {int}:
            for name in ("int16", "int32", "int64", "uint64"):
                if np.iinfo(name).min <= self.low and self.high <= np.iinfo(name).max:
                    return np.dtype(name)
        return np.dtype(np.complex128 if complex in self.types else np.float64)

    def is_axis(self, dialect: Dialect, rows: int) -> bool:
        """Times and row numbers: rising under such a name, or rising without a gap in column 1."""
        if dialect.width == 1 or complex in self.types:
            return False
        first = self.index == 0
        if dialect.names and _AXIS_NAME.match(self.name) and (self.name or first):
            return self.rising or (first and len(self.name) > 1)
        whole = self.numbers == rows >= _MIN_ROWS_OF_AN_INDEX
        return first and self.rising and whole and self.low < self.high

    def note(self) -> str | None:
        """What the user should know of a column that mixes numbers and words."""
        if self.example is None or not self.numbers:
            return None
        line, text = self.example
        start = (
            f"line {line}: {text[:40]!r} in column {self.name or self.index + 1} is not a number"
        )
        if self.is_numeric:
            return f"{start}; it counts as missing ({self.words} such cells)"
        return f"{start}, so the column is carried as text"


def _may_be_number(text: str) -> bool:
    return not text.startswith("#") and any(map(str.isdigit, text))


def survey(opened: Input, dialect: Dialect) -> tuple[list[Column], int]:
    """Every column, and the number of data rows."""
    names, numeric = dialect.names or ("",) * dialect.width, set(dialect.numeric)
    columns = [Column(i, name, is_candidate=i in numeric) for i, name in enumerate(names)]
    rows = 0
    for run in runs(opened, dialect, stage=0):
        rows += len(run.rows)
        if run.rows:
            for column, cells in zip(columns, run.columns(dialect.width), strict=True):
                column.observe(cells, run.rows, dialect.decimal)
    return columns, rows
