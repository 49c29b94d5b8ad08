"""Rewriting a scheme over the backward differences that the steppers carry.

Subtracting stored levels would throw away the digits that a short step leaves in their difference.
So an unknown with `depth` known levels is held as its differences of order 0 to depth - 1, and a
step solves for the difference of order `depth` at the new level: the increment.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from mmcodegen.algebra.collect import collect
from mmcodegen.ir import graph as g
from mmcodegen.ir.discrete import Multilevel
from mmcodegen.ir.graph import Node
from mmcodegen.ir.leaves import Difference, Increment, Level


def known_level(unknown: int, back: int, offset: tuple[int, ...] = (), first_axis: int = 0) -> Node:
    """The value `back` steps before the newest known one."""
    value = Difference(unknown=unknown, order=0, offset=offset, first_axis=first_axis)
    return g.combine(
        (g.leaf(replace(value, order=k)), (-1) ** k * math.comb(back, k)) for k in range(back + 1)
    )


def before_step(system: Multilevel, roots: Sequence[Node]) -> list[Node]:
    """`roots`, in which the newest level is the one being solved for."""
    depths = system.depths

    def value(level: Level, back: int) -> Node:
        if back:
            return known_level(back=back - 1, **level.cell)
        known = (Difference(order=k, **level.cell) for k in range(depths[level.unknown]))
        return g.add(map(g.leaf, known)) + g.leaf(Increment(**level.cell))

    return _rewritten(system, roots, value)


def after_step(system: Multilevel, roots: Sequence[Node]) -> list[Node]:
    """`roots`, in which the newest level is the newest known one."""
    return _rewritten(system, roots, lambda level, back: known_level(back=back, **level.cell))


def _rewritten(
    system: Multilevel, roots: Sequence[Node], value: Callable[[Level, int], Node]
) -> list[Node]:
    """`value` also gets the steps by which a level lies behind its unknown's newest."""
    values = {
        n: value(n.data, system.newest[n.data.unknown] - n.data.shift)
        for n in g.leaves(roots, g.LEVEL)
    }
    return collect(list(map(g.substitution(values), roots)))
