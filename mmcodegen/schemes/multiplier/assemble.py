"""From a scheme to the discrete system that the code generator takes."""

from mmcodegen.errors import SpecError
from mmcodegen.frontend.lift import in_terms_of
from mmcodegen.frontend.lower import Lowering
from mmcodegen.frontend.model import events_of, names_of, sides_of, time_indices, time_orders
from mmcodegen.ir import graph as g
from mmcodegen.ir.discrete import System
from mmcodegen.schemes.multiplier.residual import discretise
from mmcodegen.spec.expressions import printable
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
    in_residual = time_indices(discrete.residual + discrete.outflows, g.LEVEL, count)
    in_densities = time_indices(discrete.densities, g.LEVEL, count)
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


def _check_levels(system: System) -> None:
    if not 2 <= system.levels <= MAX_LEVELS:
        raise SpecError(
            f"A scheme spans 2 to {MAX_LEVELS} time levels, and this one spans {system.levels}. "
            "Check its shifts in time."
        )
    values = g.leaves(system.residual + system.densities, g.LEVEL)
    reach = max((abs(count) for n in values for count in n.data.offset), default=0)
    if reach > MAX_REACH:
        raise SpecError(
            f"The stencil reaches {reach} cells away, and the limit is {MAX_REACH}. Check its "
            "shifts in space."
        )
    for index, equation in enumerate(system.residual):
        levels = g.leaves([equation], g.LEVEL)
        if not any(n.data.shift == system.newest[n.data.unknown] for n in levels):
            raise SpecError(
                f"Discrete equation {index} holds no unknown at its newest time level, so a step "
                "cannot be solved. Shift it forward to match the others."
            )
