"""A derived centred scheme in SymPy, as `derive` returns it."""

import sympy as sp

from mmcodegen.frontend.lift import in_terms_of
from mmcodegen.frontend.model import model_of
from mmcodegen.ir.graph import Node
from mmcodegen.schemes.centred.assemble import derivation
from mmcodegen.spec.derived import DerivedPdeScheme
from mmcodegen.spec.law import Law
from mmcodegen.spec.problem import Problem


def readable_scheme(problem: Problem, order: int) -> DerivedPdeScheme:
    found = derivation(model_of(problem), order)
    system = found.system
    fields = [sp.Function(name)(problem.time, *problem.space) for name in system.unknowns]

    def shown(n: Node) -> sp.Expr:
        return in_terms_of(problem, n, fields)

    laws = {name: Law(shown(psi)) for name, psi in zip(system.laws, system.densities, strict=True)}
    for name, (flux, multiplier) in found.local.items():
        laws[name] = Law(laws[name].density, list(map(shown, flux)), list(map(shown, multiplier)))
    return DerivedPdeScheme(problem, order, tuple(map(shown, found.interior)), laws)
