"""From a scheme to the discrete system that the code generator takes."""

from collections.abc import Sequence

from mmcodegen.codegen import graph as g
from mmcodegen.codegen.graph import Node
from mmcodegen.codegen.system import Names, System
from mmcodegen.errors import SpecError
from mmcodegen.method.lift import in_terms_of
from mmcodegen.method.lower import Lowering
from mmcodegen.method.multiplier import discretise
from mmcodegen.spec.expressions import printable
from mmcodegen.spec.scheme import Scheme

MAX_LEVELS = 16


def assemble(scheme: Scheme) -> System:
    problem = scheme.problem
    equations = tuple(map(Lowering(problem, discrete=False), problem.equations))
    discrete = discretise(scheme)
    names = Names(
        variables=tuple(v.name for v in (problem.time, *problem.space)),
        unknowns=tuple(u.name for u in problem.unknowns),
        parameters=tuple(p.name for p in problem.parameters),
        laws=tuple(scheme.laws),
    )
    count = len(names.unknowns)
    in_residual = _time_indices(discrete.residual, g.LEVEL, count)
    in_densities = _time_indices(discrete.densities, g.LEVEL, count)
    for name, used, kept in zip(names.unknowns, in_residual, in_densities, strict=True):
        if not used or max(kept, default=-MAX_LEVELS) > max(used):
            raise SpecError(
                f"The scheme does not determine the newest value of {name!r}: it appears in none "
                "of the discrete equations. Check the shifts in the densities and in rest."
            )
    poles = (s.factor for s in discrete.singularities if not s.removed)
    system = System(
        names=names,
        defaults=tuple(problem.parameters.values()),
        equations=equations,
        orders=tuple(max(found, default=0) for found in _time_indices(equations, g.JET, count)),
        residual=discrete.residual,
        densities=discrete.densities,
        oldest=tuple(
            min(used + [shift - 1 for shift in kept])
            for used, kept in zip(in_residual, in_densities, strict=True)
        ),
        newest=tuple(map(max, in_residual)),
        poles=tuple(dict.fromkeys(str(printable(in_terms_of(problem, f))) for f in poles)),
    )
    _check_levels(system)
    return system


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
    for index, equation in enumerate(system.residual):
        levels = g.leaves([equation], g.LEVEL)
        if not any(n.data.at[0] == system.newest[n.data.number] for n in levels):
            raise SpecError(
                f"Discrete equation {index} holds no unknown at its newest time level, so a step "
                "cannot be solved. Shift it forward to match the others."
            )
