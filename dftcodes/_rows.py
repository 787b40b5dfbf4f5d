"""Dataclasses whose fields are arrays with one row a block."""

from dataclasses import dataclass, fields
from typing import Self

from ._arguments import Array


@dataclass
class Rows:
    def take(self, rows: Array) -> Self:
        """A copy of the blocks in `rows`."""
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def replace(self, rows: Array | slice, other: Self) -> None:
        """Overwrite the blocks in `rows` with those of `other`."""
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)
