"""Rewriting a scheme over the backward differences that the steppers carry.

Subtracting stored levels would throw away the digits that a short step leaves in their difference.
So an unknown with `depth` known levels is held as its differences of order 0 to depth - 1, and a
step solves for the difference of order `depth` at the new level: the increment.
"""

import math
from collections.abc import Sequence

from mmcodegen.algebra.collect import collect
from mmcodegen.ir import graph as g
from mmcodegen.ir.discrete import System
from mmcodegen.ir.graph import Node


def known_level(unknown: int, back: int, place: Sequence[int] = ()) -> Node:
    """The value `back` steps before the newest known one."""
    return g.combine(
        (g.leaf(g.DIFFERENCE, unknown, (k, *place)), (-1) ** k * math.comb(back, k))
        for k in range(back + 1)
    )


def before_step(system: System, roots: Sequence[Node]) -> list[Node]:
    """`roots`, in which the newest level is the one being solved for."""
    depths = system.depths
    values = {}
    for n in g.leaves(roots, g.LEVEL):
        j, (shift, *place) = n.data.number, n.data.at
        if shift < system.newest[j]:
            values[n] = known_level(j, system.newest[j] - shift - 1, place)
        else:
            known = (g.leaf(g.DIFFERENCE, j, (k, *place)) for k in range(depths[j]))
            values[n] = g.add(known) + g.leaf(g.INCREMENT, j, place)
    return collect(list(map(g.substitution(values), roots)))


def after_step(system: System, roots: Sequence[Node]) -> list[Node]:
    """`roots`, in which the newest level is the newest known one."""
    values = {
        n: known_level(n.data.number, system.newest[n.data.number] - n.data.at[0], n.data.at[1:])
        for n in g.leaves(roots, g.LEVEL)
    }
    return collect(list(map(g.substitution(values), roots)))
