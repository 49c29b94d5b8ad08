"""Solving the multiplier matrix for the discrete equations, dividing only where it must."""

import functools
from collections import Counter
from collections.abc import Callable

from mmcodegen.errors import SpecError
from mmcodegen.ir import graph as g
from mmcodegen.ir.graph import ZERO, Node

MAX_COUPLED = 8  # a determinant by minors costs 2^n

Row = dict[int, Node]
Divide = Callable[[Node, Node], Node]


class SingularMatrixError(Exception):
    """No choice of values makes the matrix regular."""


def solve(rows: list[Row], right: list[Node], divide: Divide) -> dict[int, Node]:
    """The solution by column. Each division by a determinant goes through `divide`.

    A pivot that is a number, or alone in its row or column, adds no false zero to the determinant.
    What is left after those pivots is solved by Cramer's rule.
    """
    active = {i: {j: a for j, a in row.items() if a is not ZERO} for i, row in enumerate(rows)}
    right = list(right)
    solution: dict[int, Node] = {}
    deferred = []
    while active:
        pivot = _safe_pivot(active)
        if pivot is None:
            block = _coupled_rows(active)
            found = _cramer([active.pop(i) for i in block], [right[i] for i in block], divide)
        elif len(active[pivot[0]]) == 1:
            i, j = pivot
            found = {j: divide(right[i], active.pop(i)[j])}
        else:
            i, j = pivot
            deferred.append((i, j, active.pop(i)))
            _eliminate(active, right, *deferred[-1])
            continue
        solution |= found
        for i, row in active.items():
            right[i] -= g.add(row.pop(j) * value for j, value in found.items() if j in row)
    for i, j, row in reversed(deferred):
        if not row.keys() - {j} <= solution.keys():
            raise SingularMatrixError
        others = g.add(entry * solution[k] for k, entry in row.items() if k != j)
        solution[j] = divide(right[i] - others, row[j])
    return solution


def _safe_pivot(active: dict[int, Row]) -> tuple[int, int] | None:
    if not all(active.values()):
        raise SingularMatrixError
    counts = Counter(j for row in active.values() for j in row)
    entries = [(i, j) for i, row in active.items() for j in row]
    for safe in (
        lambda i, j: len(active[i]) == 1,
        lambda i, j: counts[j] == 1,
        lambda i, j: active[i][j].op == "number",
    ):
        for entry in entries:
            if safe(*entry):
                return entry
    return None


def _eliminate(active: dict[int, Row], right: list[Node], i: int, j: int, pivot_row: Row) -> None:
    for k, row in active.items():
        if j in row:
            factor = row[j] / pivot_row[j]
            right[k] -= factor * right[i]
            for column, entry in pivot_row.items():
                row[column] = row.get(column, ZERO) - factor * entry
                if row[column] is ZERO:
                    del row[column]


def _coupled_rows(active: dict[int, Row]) -> list[int]:
    block = [next(iter(active))]
    for i in block:
        block += [
            k for k, row in active.items() if k not in block and row.keys() & active[i].keys()
        ]
    return block


def _cramer(rows: list[Row], right: list[Node], divide: Divide) -> dict[int, Node]:
    columns = tuple(sorted({j for row in rows for j in row}))
    if len(columns) != len(rows):
        raise SingularMatrixError
    if len(rows) > MAX_COUPLED:
        raise SpecError(
            f"{len(rows)} laws are coupled through their multipliers, and the limit is "
            f"{MAX_COUPLED}. Combine them so that more multipliers are zero or plain numbers."
        )

    @functools.cache
    def minor(among: tuple[int, ...], across: tuple[int, ...]) -> Node:
        if not among:
            return g.ONE
        return g.combine(
            (rows[among[0]][j] * minor(among[1:], _without(across, k)), (-1) ** k)
            for k, j in enumerate(across)
            if j in rows[among[0]]
        )

    every = tuple(range(len(rows)))
    solution = {}
    for k, j in enumerate(columns):
        numerator = g.combine(
            (minor(_without(every, i), _without(columns, k)) * right[i], (-1) ** (i + k))
            for i in every
        )
        solution[j] = divide(numerator, minor(every, columns))
    return solution


def _without(items: tuple[int, ...], position: int) -> tuple[int, ...]:
    return items[:position] + items[position + 1 :]
