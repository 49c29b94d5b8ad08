"""The multiplier method: F = Λ̃⁻¹ (D_t ψ + D_x·Φ − Σ G), with G the rest."""

from collections.abc import Sequence
from dataclasses import dataclass

from mmcodegen.calculus.divided import change
from mmcodegen.calculus.jets import shifted, shifted_leaves
from mmcodegen.codegen import graph as g
from mmcodegen.codegen.graph import DT, Node
from mmcodegen.method import invert, singularities
from mmcodegen.method.growth import Growth
from mmcodegen.method.lower import Lowering
from mmcodegen.method.sampling import generic_points, vanishes
from mmcodegen.method.singularities import Singularity
from mmcodegen.spec.scheme import Scheme, singular_error


@dataclass(frozen=True)
class Discretisation:
    residual: tuple[Node, ...]
    densities: tuple[Node, ...]
    singularities: tuple[Singularity, ...]


def discretise(scheme: Scheme) -> Discretisation:
    lower = Lowering(scheme.problem, discrete=True)
    laws = list(scheme.laws.values())
    densities = [lower(law.density) for law in laws]
    multipliers = [[lower(entry) for entry in law.multiplier or ()] for law in laws]
    rest = {index: lower(expr) for index, expr in scheme.rest.items()}
    divider = _Divider(densities, Growth([entry for row in multipliers for entry in row]))

    rows = [{j: entry for j, entry in enumerate(row) if j not in rest} for row in multipliers]
    right = [
        rate - g.add(row[j] * equation for j, equation in rest.items())
        for rate, row in zip(divider.rates, multipliers, strict=True)
    ]
    count = len(scheme.problem.equations)
    try:
        solved = invert.solve(rows, right, divider.divide)
    except invert.SingularMatrixError:
        raise singular_error(
            list(scheme.laws), [j for j in range(count) if j not in rest]
        ) from None
    return Discretisation(
        residual=tuple(rest[j] if j in rest else divider.finish(solved[j]) for j in range(count)),
        densities=tuple(map(divider.growth.balanced, densities)),
        singularities=tuple(dict.fromkeys(divider.singularities)),
    )


class _Divider:
    """Does the divisions of the solve, with each D_t ψ held back as a placeholder.

    Removing a zero needs D_t ψ as a plain difference. Where nothing is removed, the form by divided
    differences is better, since its error is relative to the step and not to ψ.
    """

    def __init__(self, densities: Sequence[Node], growth: Growth) -> None:
        self.growth = growth
        self.rates = [g.leaf(g.DUMMY, k) for k in range(len(densities))]
        self.densities = dict(zip(self.rates, densities, strict=True))
        self.plain = g.substitution(
            {rate: (psi - shifted(psi, 0, -1)) / DT for rate, psi in self.densities.items()}
        )
        self.singularities: list[Singularity] = []

    def divide(self, numerator: Node, divisor: Node) -> Node:
        divisor = self.growth.pulled_out(divisor)
        if vanishes(divisor, generic_points()):
            raise invert.SingularMatrixError
        if not divisor.kinds & g.VARYING:
            return numerator / divisor
        regular, found = singularities.divide(
            self.growth.pulled_out(self.plain(numerator)), divisor
        )
        self.singularities += found
        return regular or numerator / divisor

    def finish(self, equation: Node) -> Node:
        accurate = {}
        for rate in g.leaves([equation], g.DUMMY):
            psi = self.densities[rate]
            accurate[rate] = change(psi, shifted_leaves(psi, 0, -1)) / DT
        return self.growth.cancelled(g.substitution(accurate)(equation))
