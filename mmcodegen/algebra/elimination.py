"""Sparse Gaussian elimination in which the caller chooses each pivot.

Its entries are graphs, which no `DomainMatrix` can hold, or anything else with arithmetic.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from mmcodegen.ir import graph as g
from mmcodegen.ir.graph import Node

Row = dict[int, Any]  # by column, without zeros
Divide = Callable[[Node, Node], Node]


class SingularMatrixError(Exception):
    """No choice of values makes the matrix regular."""


class Pivot(NamedTuple):
    equation: int
    column: int
    row: Row
    factors: dict[int, Any]  # the multiple of it that was taken from each later equation


class Elimination:
    def __init__(
        self,
        rows: Mapping[int, Row],
        *,
        cancels: Callable[[Any, Any], bool] = lambda left, subtracted: left is g.ZERO,
        close: Callable[[Any], Any] = lambda value: value,
    ) -> None:
        """`cancels` tells whether a subtraction left zero. `close` gets each partial result."""
        self.rows = {i: dict(row) for i, row in rows.items()}  # those that are no pivot's yet
        self.pivots: list[Pivot] = []
        self.cancels, self.close = cancels, close

    def eliminate(self, equation: int, column: int) -> Pivot:
        """Takes out a row, and clears its column in the others."""
        pivot = Pivot(equation, column, self.rows.pop(equation), {})
        others = [(j, entry) for j, entry in pivot.row.items() if j != column]
        for i, row in self.rows.items():
            if column not in row:
                continue
            factor = pivot.factors[i] = self.close(row.pop(column) / pivot.row[column])
            for j, entry in others:
                subtracted = factor * entry
                row[j] = self.close(row[j] - subtracted if j in row else -subtracted)
                if self.cancels(row[j], subtracted):
                    del row[j]
        self.pivots.append(pivot)
        return pivot

    def forward(self, right: list[Node], pivots: Sequence[Pivot]) -> None:
        """Does to a right-hand side, in place, what these pivots did to the rows."""
        for pivot in pivots:
            for i, factor in pivot.factors.items():
                right[i] = self.close(right[i] - factor * right[pivot.equation])

    def backward(
        self, right: Sequence[Node], divide: Divide, known: Mapping[int, Node]
    ) -> dict[int, Node]:
        """The solution by column, given its values in the columns that have no pivot."""
        solution = dict(known)
        for equation, column, row, _ in reversed(self.pivots):
            if not row.keys() - {column} <= solution.keys():
                raise SingularMatrixError
            others = g.add(entry * solution[j] for j, entry in row.items() if j != column)
            value = divide(right[equation] - others, row[column])
            solution[column] = self.close(value) if len(row) > 1 else value
        return solution
