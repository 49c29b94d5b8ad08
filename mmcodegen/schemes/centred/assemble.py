"""Deriving the discrete system of a PDE."""

import functools
from dataclasses import dataclass

from mmcodegen.algebra import invert
from mmcodegen.errors import SpecError
from mmcodegen.ir.discrete import Names, System
from mmcodegen.ir.graph import ZERO, Node
from mmcodegen.schemes.centred import differences as d
from mmcodegen.schemes.centred import walls
from mmcodegen.schemes.centred.first_order import FirstOrder
from mmcodegen.schemes.centred.high_order import collocated
from mmcodegen.schemes.centred.local import Pieces, keep_locally
from mmcodegen.schemes.fluxes import Flux
from mmcodegen.spec.problem import Problem


@dataclass(frozen=True)
class Derivation:
    system: System
    interior: list[Node]  # the equations away from walls
    local: dict[str, Pieces]


def derive_pde(problem: Problem, order: int) -> Derivation:
    # Problems that differ only in the order of their dicts are equal, and here that order matters.
    return _derive(problem, order, (*problem.laws, *problem.parameters))


@functools.lru_cache(maxsize=8)  # `derive` and `build` both ask
def _derive(problem: Problem, order: int, listing: tuple[object, ...]) -> Derivation:
    system = FirstOrder(problem)
    axes, unknowns = [x.name for x in problem.space], list(system.names)
    local: dict[str, Pieces] = {}
    if order == 2:
        try:
            equations, local = keep_locally(system)
        except invert.SingularMatrixError:
            raise SpecError(
                "The equations cannot be solved for their time derivatives: the matrix of those is "
                "singular. Eliminate the constraint that this hides."
            ) from None
        residual = list(map(d.on_levels, equations))
        local = {
            name: (list(map(d.on_levels, f)), list(map(d.on_levels, m)))
            for name, (f, m) in local.items()
        }
        densities = [d.centred_density(law.density, len(axes)) for law in system.laws.values()]
    else:
        for side, conditions in enumerate(system.sides[:-1]):
            if conditions[0][0] != "periodic":
                raise SpecError(
                    f"Order {order} needs a periodic grid, since the boundary closures are of "
                    f"order 2, and the axis {axes[side // 2]!r} is not periodic. Use order=2."
                )
        residual = collocated(system, order)
        unknowns += [f"{name}[{k}]" for k in range(1, order // 2) for name in system.names]
        densities = [d.discretised(law.density, accuracy=order) for law in system.laws.values()]
    corrected = [name for name in system.laws if name not in local]
    walls.require_sealed(system, corrected, axes)
    fluxes = {name: (Flux(flux), multiplier) for name, (flux, multiplier) in local.items()}
    walled, served = walls.stopped_at_walls(system, residual, fluxes)
    sealed = not corrected and order == 2 and not any(f.turns_corners() for f, _ in fluxes.values())
    count = len(unknowns)
    discrete = System(
        names=Names(
            variables=(problem.time.name, *axes),
            unknowns=tuple(unknowns),
            parameters=tuple(p.name for p in problem.parameters),
            laws=tuple(system.laws),
        ),
        defaults=tuple(problem.parameters.values()),
        events=(),
        orders=(1,) * len(system.names),
        equations=tuple(system.equations),
        residual=tuple(walled),
        densities=tuple(map(d.at_level, densities)),
        oldest=(-1,) * count,
        newest=(0,) * count,
        zeros=(),
        outflows=tuple(
            fluxes[n][0].outflow(closed=False) if n in local else ZERO for n in system.laws
        ),
        sides=tuple(side * (order // 2) for side in system.sides),
        maskable=served and sealed,
        corrected=bool(corrected),
    )
    return Derivation(discrete, residual, local)
