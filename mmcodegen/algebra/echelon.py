"""Sparse echelon form, for problems in which earlier columns are the preferred pivots.

`DomainMatrix` cannot take rows one at a time, nor let a coefficient cancel to a float's rounding.
"""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple, Protocol

Row = dict[int, Any]  # by column, without zeros


class Field(Protocol):
    def minus(self, a: Any, b: Any) -> Any: ...

    def inverse(self, a: Any) -> Any: ...


class Rationals(NamedTuple):
    noise: Fraction  # a difference this small, relative to its terms, is zero

    def minus(self, a: Fraction, b: Fraction) -> Fraction:
        difference = a - b
        return difference if abs(difference) > self.noise * abs(b) else Fraction(0)

    def inverse(self, a: Fraction) -> Fraction:
        return 1 / Fraction(a)


class Residues(NamedTuple):
    prime: int

    def minus(self, a: int, b: int) -> int:
        return (a - b) % self.prime

    def inverse(self, a: int) -> int:
        return pow(a, -1, self.prime)


class Echelon:
    """Independent rows, each scaled to start with 1 in a column where no other starts."""

    def __init__(self, field: Field, rows: Iterable[Row] = ()) -> None:
        self.field = field
        self.rows: dict[int, Row] = {}  # by the column in which they start
        for row in sorted(rows, key=len):  # short rows first cause the least fill
            self.add(row)

    def add(self, row: Row) -> bool:
        """Takes in a row, and tells whether it is independent of those before."""
        row, minus = dict(row), self.field.minus
        while row:
            first = min(row)
            factor = row[first]
            if first not in self.rows:
                scale = -self.field.inverse(factor)
                self.rows[first] = {j: minus(0, scale * value) for j, value in row.items()}
                return True
            for j, value in self.rows[first].items():
                if rest := minus(row.get(j, 0), factor * value):
                    row[j] = rest
                else:
                    del row[j]
        return False

    def null_vector(self, free: int) -> Row:
        """The one that ends with 1 in the column `free`, and holds no other free column."""
        vector: Row = {free: 1}
        for first in sorted((j for j in self.rows if j < free), reverse=True):
            total = sum(value * vector.get(j, 0) for j, value in self.rows[first].items())
            if entry := self.field.minus(0, total):
                vector[first] = entry
        return vector
