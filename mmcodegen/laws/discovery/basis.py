"""Choosing, from the multipliers found, those that say something new."""

from mmcodegen.ir import graph as g
from mmcodegen.laws.discovery.generators import JetAlgebra
from mmcodegen.laws.discovery.matching import matched
from mmcodegen.laws.discovery.monomials import Polynomial, combination, times
from mmcodegen.laws.discovery.system import System
from mmcodegen.laws.discovery.translate import Translation
from mmcodegen.spec.law import Law

Vector = dict[int, Polynomial]


def independent(algebra: JetAlgebra, vectors: list[Vector]) -> list[int]:
    """The positions of those that are not combinations of earlier ones."""
    return System(matched(algebra, vectors), len(vectors)).independent()


class Basis:
    """The span of the laws taken so far and, for an ODE, of their products, which are laws too."""

    def __init__(self, translation: Translation, degree: int) -> None:
        self.translation, self.algebra = translation, JetAlgebra()
        self.degree = degree + 1  # of the density of a multiplier in the ansatz
        self.multipliers: list[Vector] = []
        self.products: list[tuple[int, Polynomial, Vector]] = []  # degree, density, multiplier

    def spans(self, law: Law) -> bool:
        vectors = [*self.multipliers, self._multiplier(law)]
        return len(self.multipliers) not in independent(self.algebra, vectors)

    def add(self, law: Law) -> None:
        multiplier = self._multiplier(law)
        self.multipliers.append(multiplier)
        if self.translation.problem.space:
            return
        density = self.algebra.expand(self.translation.lower(law.density))
        degree = self._degree(density)
        self.products.append((degree, density, multiplier))
        for other_degree, other, other_multiplier in self.products:  # grows, which gives the powers
            if degree + other_degree <= self.degree:
                product = {
                    i: combination([(times(density, other_multiplier[i]), 1), (times(other, p), 1)])
                    for i, p in multiplier.items()
                }
                self.multipliers.append(product)
                self.products.append((degree + other_degree, times(density, other), product))

    def _multiplier(self, law: Law) -> Vector:
        nodes = map(self.translation.lower, law.multiplier or ())
        return dict(enumerate(map(self.algebra.expand, nodes)))

    def _degree(self, p: Polynomial) -> int:
        nodes = enumerate(generator.node for generator in self.algebra.generators)
        jets = {k for k, n in nodes if n and n.op == "leaf" and n.kinds == g.JET}
        return max([1, *(int(sum(e for k, e in monomial if k in jets)) for monomial in p)])
