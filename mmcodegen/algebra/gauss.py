"""The coefficients of Gauss collocation, worked out in high precision and rounded once."""

import functools
from typing import Any

from numpy.polynomial.legendre import leggauss

from mmcodegen.ir.functions import mp
from mmcodegen.manifest import Tableau


def gauss_nodes(count: int) -> list[Any]:
    """The zeros of a Legendre polynomial, in (-1, 1)."""
    legendre = functools.partial(mp.legendre, count)
    return [mp.findroot(legendre, (x, x + 1e-12)) for x in leggauss(count)[0].tolist()]


@functools.cache
def tableau(stages: int, highest: int) -> Tableau:
    nodes = [(x + 1) / 2 for x in gauss_nodes(stages)]
    monomials = mp.matrix([[c**k for k in range(stages)] for c in nodes]) ** -1

    def integrals(ends: list[Any]) -> Any:
        return (
            mp.matrix([[c ** (k + 1) / (k + 1) for k in range(stages)] for c in ends]) * monomials
        )

    def rounded(matrix: Any) -> list[list[float]]:
        return [list(map(float, row)) for row in matrix.tolist()]

    a, b, ones = integrals(nodes), integrals([mp.one]), mp.ones(stages, 1)
    powers = [a**n for n in range(highest + 1)]
    weights = [0 * b] + [b * power for power in powers[:-1]]
    return Tableau(
        nodes=list(map(float, nodes)),
        powers=list(map(rounded, powers)),
        ramps=[rounded((power * ones).T)[0] for power in powers],
        weights=[rounded(row)[0] for row in weights],
        totals=[float((row * ones)[0]) for row in weights],
        ahead=rounded(
            mp.matrix([[(1 + c) ** k for k in range(stages)] for c in nodes]) * monomials
        ),
        barycentric=[float(1 / mp.fprod(c - d for d in nodes if d is not c)) for c in nodes],
    )
