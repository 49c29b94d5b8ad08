"""Orders 4 and 6: wide centred differences in space, and Gauss collocation in time.

Over a step each unknown is a polynomial in time. Its coefficients beyond the straight line are
further unknowns of the same grid, so the stencil solver serves as it is.
"""

import functools
from collections.abc import Sequence

from mmcodegen.algebra.gauss import gauss_nodes
from mmcodegen.ir import graph as g
from mmcodegen.ir.functions import mp, to_fraction
from mmcodegen.ir.graph import DT, HALF, Node
from mmcodegen.ir.model import Model
from mmcodegen.schemes.centred import differences as d


def collocated(model: Model, order: int) -> list[Node]:
    """The Legendre moments of each equation over the step, the means first.

    Unknown `count * k + j` multiplies the k-th Legendre polynomial in unknown j's change.
    """
    stages, count = order // 2, len(model.unknowns)
    equations = [d.discretised(equation, accuracy=order) for equation in model.equations]
    moments = [[g.ZERO] * count for _ in range(stages)]
    for x in gauss_nodes(stages):
        legendre = [mp.legendre(k, x) for k in range(stages + 1)]
        weight = (1 - x * x) / (stages * legendre[stages - 1]) ** 2
        # The integral of each polynomial from the start of the step, less the mean of its two ends.
        integrals = [x / 2] + [
            (legendre[k + 1] - legendre[k - 1]) / (4 * k + 2) for k in range(1, stages)
        ]
        value, change = (
            functools.partial(_series, count, f[:stages]) for f in (integrals, legendre)
        )
        time = g.T + _rounded(x) * HALF * DT
        for i, equation in enumerate(equations):
            at = d.with_fields(equation, lambda *p, f=value: d.level_mean(*p) + f(*p), change, time)
            for k in range(stages):
                moments[k][i] += _rounded((2 * k + 1) * weight * legendre[k]) * at
    return [equation for moment in moments for equation in moment]


def _series(count: int, factors: Sequence[object], unknown: int, offset: tuple[int, ...]) -> Node:
    higher = (d.level(0)(count * k + unknown, offset) for k in range(1, len(factors)))
    return g.combine(
        zip([d.level_change(unknown, offset), *higher], map(_rounded, factors), strict=True)
    )


def _rounded(value: object) -> g.Rational:
    """To 30 digits, at which mirror images and exact zeros and halves are recognised."""
    return to_fraction(mp.nint(mp.mpf(value) * 2**100)) / 2**100
