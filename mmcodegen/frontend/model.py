"""What every scheme takes from its problem."""

from collections.abc import Sequence

from mmcodegen.errors import SpecError
from mmcodegen.frontend.lower import Lowering
from mmcodegen.ir import graph as g
from mmcodegen.ir.discrete import Names
from mmcodegen.ir.graph import Node
from mmcodegen.spec.boundary import MASK, NoFlux, condition_for, require_all_axes
from mmcodegen.spec.problem import Problem
from mmcodegen.spec.scheme import Scheme


def names_of(scheme: Scheme) -> Names:
    problem = scheme.problem
    return Names(
        variables=tuple(v.name for v in (problem.time, *problem.space)),
        unknowns=tuple(u.name for u in problem.unknowns),
        parameters=tuple(p.name for p in problem.parameters),
        laws=tuple(scheme.laws),
    )


def events_of(problem: Problem, saved: Sequence[int]) -> tuple[Node, ...]:
    """`saved` counts, per unknown, the value and the derivatives that a run reports."""
    lower = Lowering(problem, discrete=False)
    events = {name: lower(event.expression) for name, event in problem.events.items()}
    for name, event in events.items():
        if any(n.data.orders[0] >= saved[n.data.unknown] for n in g.leaves([event], g.JET)):
            raise SpecError(
                f"Event {name!r} holds a time derivative that the scheme does not carry. A derived "
                "scheme carries those below the equations' own, and a hand-written one none."
            )
    return tuple(events.values())


def time_orders(equations: Sequence[Node]) -> tuple[int, ...]:
    found = time_indices(equations, g.JET, len(equations))
    return tuple(max(orders, default=0) for orders in found)


def sides_of(problem: Problem) -> tuple[tuple[tuple[str, Node], ...], ...]:
    if not problem.space:
        return ()
    require_all_axes(problem.boundary, problem.space)
    lower = Lowering(problem, discrete=False)
    sides = [side for x in problem.space for side in problem.boundary[x]]
    sides.append(problem.boundary.get(MASK, NoFlux()))
    conditions = [[condition_for(side, u) for u in problem.unknowns] for side in sides]
    return tuple(
        tuple((type(c).__name__.lower(), lower(c.data)) for c in row) for row in conditions
    )


def time_indices(roots: Sequence[Node], kind: int, count: int) -> list[list[int]]:
    """For each unknown, the time shifts or the orders of time derivative that occur."""
    found: list[list[int]] = [[] for _ in range(count)]
    for n in g.leaves(roots, kind):
        found[n.data.unknown].append(n.data.shift if kind == g.LEVEL else n.data.orders[0])
    return found
