"""From a derived scheme to the explicit system that collocation integrates."""

from collections.abc import Sequence

from mmcodegen.algebra import invert
from mmcodegen.algebra.differentiate import gradients
from mmcodegen.algebra.elimination import Row, SingularMatrixError
from mmcodegen.algebra.sampling import generic_points, vanishes
from mmcodegen.errors import SpecError
from mmcodegen.ir import graph as g
from mmcodegen.ir.discrete import Collocation
from mmcodegen.ir.graph import ZERO, Node
from mmcodegen.ir.model import Model, Role
from mmcodegen.schemes.growth import Growth
from mmcodegen.schemes.requirements import reaches, require_saved_events
from mmcodegen.spec.derived import DerivedScheme

MAX_CRAMER = 3  # a larger symmetric matrix is eliminated in its own order


def collocate(model: Model, scheme: DerivedScheme) -> Collocation:
    for unknown in model.unknowns:
        if unknown.role is Role.ALGEBRAIC:
            raise SpecError(
                f"The equations hold no time derivative of {unknown.name!r}, and derive() needs "
                "one of every unknown. Eliminate it, or differentiate its constraint."
            )
    rates = _rates(model.equations, model.highest)
    on_solutions = g.substitution(dict(zip(model.highest, rates, strict=True)))
    densities = [on_solutions(balance.density) for balance in model.balances]
    for balance, density in zip(model.balances, densities, strict=True):
        if reaches(density, model.orders):
            raise SpecError(
                f"The density of law {balance.name!r} holds a derivative as high as the equations' "
                "own. Eliminate it with the equations."
            )
    require_saved_events(model, model.orders)
    return Collocation(
        model=model,
        laws=tuple(balance.name for balance in model.balances),
        densities=tuple(map(Growth(densities).balanced, densities)),
        rates=tuple(rates),
        stages=scheme.order // 2,
    )


def _rates(equations: Sequence[Node], highest: Sequence[Node]) -> list[Node]:
    """The highest derivatives; or, if they enter nonlinearly, one Newton step towards them."""
    column = {n: j for j, n in enumerate(highest)}
    matrix = [{column[n]: d for n, d in row.items()} for row in gradients(equations, highest)]
    linear = column.keys().isdisjoint(g.leaves(d for row in matrix for d in row.values()))
    at_zero = g.substitution(dict.fromkeys(highest, ZERO))
    right = list(map(at_zero, equations) if linear else equations)
    try:
        if len(matrix) > MAX_CRAMER and _is_symmetric(matrix):
            solved = invert.solve_in_order(matrix, right, _divide)
        else:
            solved = invert.solve(matrix, right, _divide)
    except SingularMatrixError:
        raise SpecError(
            "The equations cannot be solved for their highest derivatives: the matrix of those is "
            "singular. Eliminate the constraint that this hides."
        ) from None
    return [(ZERO if linear else n) - solved[j] for j, n in enumerate(highest)]


def _divide(above: Node, below: Node) -> Node:
    if below.op != "number" and vanishes(below, generic_points()):
        raise SingularMatrixError
    return above / below


def _is_symmetric(matrix: list[Row]) -> bool:
    """Then, with a full diagonal, it is taken for a mass matrix, which needs no pivoting."""
    return all(i in row for i, row in enumerate(matrix)) and all(
        vanishes(entry - matrix[j].get(i, ZERO), generic_points())
        for i, row in enumerate(matrix)
        for j, entry in row.items()
    )
