"""`derive`: a conservative scheme from a problem alone."""

import sympy as sp

from mmcodegen.errors import SpecError
from mmcodegen.frontend.lift import in_terms_of
from mmcodegen.ir.functions import PRECISION_LOCK
from mmcodegen.ir.graph import Node
from mmcodegen.schemes.centred.assemble import derive_pde
from mmcodegen.spec.derived import DerivedPdeScheme, DerivedScheme
from mmcodegen.spec.law import Law
from mmcodegen.spec.problem import Problem
from mmcodegen.spec.scheme import Scheme

ODE_ORDERS, PDE_ORDERS = range(2, 17, 2), (2, 4, 6)


def derive(problem: Problem, order: int = 2) -> Scheme:
    """A scheme that keeps all of `problem.laws`.

    The order is even: 2 to 16 for an ODE, and 2 to 6 in both space and time for a PDE.
    """
    if not isinstance(problem, Problem):
        raise SpecError(f"derive() takes a Problem, got {type(problem).__name__}.")
    orders = PDE_ORDERS if problem.space else ODE_ORDERS
    if order not in orders:
        raise SpecError(f"The order must be even and from 2 to {orders[-1]}, got {order!r}.")
    if not problem.space:
        return DerivedScheme(problem, int(order))
    with PRECISION_LOCK:
        found = derive_pde(problem, int(order))
    names = found.system.names
    fields = [sp.Function(name)(problem.time, *problem.space) for name in names.unknowns]

    def shown(n: Node) -> sp.Expr:
        return in_terms_of(problem, n, fields)

    laws = {
        name: Law(shown(psi)) for name, psi in zip(names.laws, found.system.densities, strict=True)
    }
    for name, (flux, multiplier) in found.local.items():
        laws[name] = Law(laws[name].density, list(map(shown, flux)), list(map(shown, multiplier)))
    return DerivedPdeScheme(problem, int(order), tuple(map(shown, found.interior)), laws)
