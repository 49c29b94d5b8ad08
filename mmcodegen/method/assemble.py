"""From a scheme to the discrete system that the code generator takes."""

from collections.abc import Sequence

from mmcodegen.codegen import graph as g
from mmcodegen.codegen.graph import Node
from mmcodegen.codegen.system import Names, System
from mmcodegen.errors import SpecError
from mmcodegen.method.lift import in_terms_of
from mmcodegen.method.lower import Lowering
from mmcodegen.method.multiplier import discretise
from mmcodegen.spec.boundary import MASK, NoFlux, condition_for, require_all_axes
from mmcodegen.spec.expressions import printable
from mmcodegen.spec.problem import Problem
from mmcodegen.spec.scheme import Scheme

MAX_LEVELS = 16
MAX_REACH = 16  # cells along an axis


def assemble(scheme: Scheme, *, bounded: bool = True) -> System:
    """Unless it is `bounded`, the system has no boundary, and serves only for analysis."""
    problem = scheme.problem
    equations = tuple(map(Lowering(problem, discrete=False), problem.equations))
    discrete = discretise(scheme)
    names = names_of(scheme)
    count = len(names.unknowns)
    in_residual = _time_indices(discrete.residual + discrete.outflows, g.LEVEL, count)
    in_densities = _time_indices(discrete.densities, g.LEVEL, count)
    for name, used, kept in zip(names.unknowns, in_residual, in_densities, strict=True):
        if not used or max(kept, default=-MAX_LEVELS) > max(used):
            raise SpecError(
                f"The scheme does not determine the newest value of {name!r}: it appears in none "
                "of the discrete equations. Check the shifts in the densities and in rest."
            )
    zeros = (
        (str(printable(in_terms_of(problem, s.factor))), s.order, s.removed)
        for s in discrete.singularities
    )
    system = System(
        names=names,
        defaults=tuple(problem.parameters.values()),
        events=events_of(problem, [1] * count),
        equations=equations,
        orders=time_orders(equations),
        residual=discrete.residual,
        densities=discrete.densities,
        oldest=tuple(
            min(used + [shift - 1 for shift in kept])
            for used, kept in zip(in_residual, in_densities, strict=True)
        ),
        newest=tuple(map(max, in_residual)),
        zeros=tuple(dict.fromkeys(zeros)),
        outflows=discrete.outflows,
        sides=sides_of(problem) if bounded else (),
        maskable=discrete.maskable,
    )
    _check_levels(system)
    return system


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
        if any(n.data.at[0] >= saved[n.data.number] for n in g.leaves([event], g.JET)):
            raise SpecError(
                f"Event {name!r} holds a time derivative that the scheme does not carry. A derived "
                "scheme carries those below the equations' own, and a hand-written one none."
            )
    return tuple(events.values())


def time_orders(equations: Sequence[Node]) -> tuple[int, ...]:
    found = _time_indices(equations, g.JET, len(equations))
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


def _time_indices(roots: Sequence[Node], kind: int, count: int) -> list[list[int]]:
    """For each unknown, the time shifts or the orders of time derivative that occur."""
    found: list[list[int]] = [[] for _ in range(count)]
    for n in g.leaves(roots, kind):
        found[n.data.number].append(n.data.at[0])
    return found


def _check_levels(system: System) -> None:
    if not 2 <= system.levels <= MAX_LEVELS:
        raise SpecError(
            f"A scheme spans 2 to {MAX_LEVELS} time levels, and this one spans {system.levels}. "
            "Check its shifts in time."
        )
    values = g.leaves(system.residual + system.densities, g.LEVEL)
    axes = len(system.names.variables)
    reach = max((abs(count) for n in values for count in n.data.at[1:axes]), default=0)
    if reach > MAX_REACH:
        raise SpecError(
            f"The stencil reaches {reach} cells away, and the limit is {MAX_REACH}. Check its "
            "shifts in space."
        )
    for index, equation in enumerate(system.residual):
        levels = g.leaves([equation], g.LEVEL)
        if not any(n.data.at[0] == system.newest[n.data.number] for n in levels):
            raise SpecError(
                f"Discrete equation {index} holds no unknown at its newest time level, so a step "
                "cannot be solved. Shift it forward to match the others."
            )
