"""Formal solutions: derivatives at a point that satisfy the equations and their consequences."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from mmcodegen.algebra.differentiate import gradients
from mmcodegen.algebra.evaluate import Point
from mmcodegen.algebra.jets import total_derivative
from mmcodegen.ir import graph as g
from mmcodegen.ir.functions import mp
from mmcodegen.ir.graph import Node

MAX_NESTING = 40


class NoSolutionError(Exception):
    """The equations cannot be solved for their leading derivatives at this point."""


class Prolongation:
    """Gives each equation a leading derivative, and groups those that must be solved together."""

    def __init__(self, equations: Sequence[Node]) -> None:
        from scipy.optimize import linear_sum_assignment
        from scipy.sparse.csgraph import connected_components

        count = len(equations)
        jets = [g.leaves([equation], g.JET) for equation in equations]
        tops = [{n.data.unknown: n for n in sorted(row, key=_rank)} for row in jets]
        weights = np.full((count, count), -1e9)
        for i, row in enumerate(tops):
            for j, n in row.items():
                weights[i, j] = 1000 * n.data.orders[0] + sum(n.data.orders)
        chosen = linear_sum_assignment(weights, maximize=True)[1].tolist()
        if any(j not in row for j, row in zip(chosen, tops, strict=True)):
            raise NoSolutionError
        self.equations = equations
        self.leaders = [row[j] for j, row in zip(chosen, tops, strict=True)]
        self.equation_of = {j: i for i, j in enumerate(chosen)}
        uses = np.array([[leader in row for leader in self.leaders] for row in map(set, jets)])
        self.groups = connected_components(uses, connection="strong")[1]
        self.derivative = functools.cache(self._derivative)

    def _derivative(self, index: int, counts: tuple[int, ...]) -> Node:
        axis = next((axis for axis, count in enumerate(counts) if count), None)
        if axis is None:
            return self.equations[index]
        fewer = tuple(count - (a == axis) for a, count in enumerate(counts))
        return total_derivative(self.derivative(index, fewer), axis)


class FormalSolution:
    """Takes free derivatives from `free`, and solves for the others as they are asked for."""

    def __init__(self, prolongation: Prolongation, free: Point) -> None:
        self.system, self.free = prolongation, free
        self.solved: dict[Node, Any] = {}
        self.depth = 0

    def __call__(self, n: Node) -> Any:
        if n.kinds != g.JET:
            return self.free(n)
        if n not in self.solved:
            index = self.system.equation_of[n.data.unknown]
            counts = tuple(
                np.subtract(n.data.orders, self.system.leaders[index].data.orders).tolist()
            )
            if min(counts) < 0:
                return self.free(n)
            self._solve(np.flatnonzero(self.system.groups == self.system.groups[index]), counts)
        return self.solved[n]

    def _solve(self, group: np.ndarray, counts: tuple[int, ...]) -> None:
        leaders = [self.system.leaders[i].data for i in group]
        wanted = [g.jet(jet.unknown, np.add(jet.orders, counts).tolist()) for jet in leaders]
        equations = [self.system.derivative(int(i), counts) for i in group]
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise NoSolutionError
        known = {n: self(n) for n in g.leaves(equations) if n not in wanted}
        self.depth -= 1
        rows = gradients(equations, wanted)
        linear = not set(wanted) & set(g.leaves(d for row in rows for d in row.values()))
        values = mp.matrix([self.free(n) for n in wanted])
        for _ in range(60):
            point = Point((known | dict(zip(wanted, values, strict=True))).__getitem__)
            try:
                jacobian = mp.matrix([[point(row.get(n, g.ZERO)) for n in wanted] for row in rows])
                update = mp.lu_solve(jacobian, mp.matrix([point(e) for e in equations]))
            except (ZeroDivisionError, TypeError, ValueError):
                break
            values -= update
            if not all(map(mp.isfinite, values)):
                break
            if linear or mp.norm(update) <= mp.sqrt(mp.eps) * mp.norm(values):
                self.solved.update(zip(wanted, values, strict=True))
                return
        raise NoSolutionError


def _rank(n: Node) -> tuple[Any, ...]:
    return n.data.orders[0], sum(n.data.orders), n.data.orders
