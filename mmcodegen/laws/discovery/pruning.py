"""Dropping the columns that a homogeneous system forces to zero, by leaving one alone in a row."""

from collections.abc import Callable, Iterable
from typing import Any

from mmcodegen.algebra.echelon import Row


class Pruned:
    """`rows` are those added, less the columns in `zero`. Some may have become empty."""

    def __init__(self, never_vanishes: Callable[[Any], bool], rows: Iterable[Row] = ()) -> None:
        self.never_vanishes = never_vanishes  # of an entry, which may depend on the rate
        self.rows: list[Row] = []
        self.zero: set[int] = set()
        self.holders: dict[int, list[Row]] = {}
        for row in rows:
            self.add(row)

    def add(self, row: Row) -> None:
        row = {column: p for column, p in row.items() if column not in self.zero}
        self.rows.append(row)
        for column in row:
            self.holders.setdefault(column, []).append(row)
        waiting = [row]
        while waiting:
            if len(row := waiting.pop()) == 1:
                ((column, entry),) = row.items()
                if self.never_vanishes(entry):
                    self.zero.add(column)
                    for holder in self.holders.pop(column):
                        del holder[column]
                        waiting.append(holder)
