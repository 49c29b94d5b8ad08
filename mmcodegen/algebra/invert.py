"""Solving a linear system of graphs, dividing only where it must."""

import functools
from collections import Counter

from mmcodegen.algebra.elimination import Divide, Elimination, Row, SingularMatrixError
from mmcodegen.errors import SpecError
from mmcodegen.ir import graph as g
from mmcodegen.ir.graph import ZERO, Node

MAX_COUPLED = 8  # a determinant by minors costs 2^n


def solve(rows: list[Row], right: list[Node], divide: Divide) -> dict[int, Node]:
    """The solution by column. Each division by a determinant goes through `divide`.

    A pivot that is a number, or alone in its row or column, adds no false zero to the determinant.
    What is left after those pivots is solved by Cramer's rule.
    """
    elimination = Elimination(
        {i: {j: a for j, a in row.items() if a is not ZERO} for i, row in enumerate(rows)}
    )
    active, right = elimination.rows, list(right)
    solution: dict[int, Node] = {}
    while active:
        pivot = _safe_pivot(active)
        if pivot is None:
            block = _coupled_rows(active)
            found = _cramer([active.pop(i) for i in block], [right[i] for i in block], divide)
        elif len(active[pivot[0]]) == 1:
            i, j = pivot
            found = {j: divide(right[i], active.pop(i)[j])}
        else:
            elimination.forward(right, [elimination.eliminate(*pivot)])
            continue
        solution |= found
        for i, row in active.items():
            right[i] -= g.add(row.pop(j) * value for j, value in found.items() if j in row)
    return elimination.backward(right, divide, solution)


def solve_in_order(rows: list[Row], right: list[Node], divide: Divide) -> dict[int, Node]:
    """Without pivoting. Partial results are closed, so the graph is as small as the elimination."""
    elimination = Elimination(
        dict(enumerate(rows)), close=lambda n: g.call("keep", n) if n.args else n
    )
    for k in range(len(rows)):
        if k not in elimination.rows[k]:
            raise SingularMatrixError
        elimination.eliminate(k, k)
    right = list(right)
    elimination.forward(right, elimination.pivots)
    return elimination.backward(right, divide, {})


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
