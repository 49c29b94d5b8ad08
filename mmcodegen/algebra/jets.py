"""Calculus on jets: expressions in the unknowns and their derivatives."""

from collections.abc import Sequence

from mmcodegen.algebra.differentiate import directional, gradients
from mmcodegen.ir import graph as g
from mmcodegen.ir.graph import ONE, ZERO, Node


def coordinate(axis: int) -> Node:
    """The independent variable of an axis; axis 0 is time."""
    return g.leaf(g.SPACE, axis) if axis else g.T


def moved(n: Node, axis: int, count: int) -> Node:
    """A JET leaf with `count` more derivatives along an axis, or a LEVEL leaf moved as far."""
    kind, number, at = n.data
    return g.leaf(kind, number, (*at[:axis], at[axis] + count, *at[axis + 1 :]))


def total_derivative(f: Node, axis: int) -> Node:
    def rate(n: Node) -> Node:
        if n.kinds == g.JET:
            return moved(n, axis, 1)
        return ONE if n is coordinate(axis) else ZERO

    return directional([f], rate)[0]


def adjoint_derivative(f: Node, counts: Sequence[int]) -> Node:
    """`f` after -D along each axis, as many times as `counts` says."""
    for axis, count in enumerate(counts):
        for _ in range(count):
            f = -total_derivative(f, axis)
    return f


def euler(
    f: Node, unknown: int, axes: Sequence[int] | None = None, at: Sequence[int] | None = None
) -> Node:
    """The variational derivative by one unknown. All are zero exactly if f is a divergence.

    With `axes` it is taken along those alone, by the unknown's derivative `at` along the others.
    """
    counts = {}
    for n in g.leaves([f], g.JET):
        along = [k if axes is None or axis in axes else 0 for axis, k in enumerate(n.data.at)]
        across = [k - j for k, j in zip(n.data.at, along, strict=True)]
        if n.data.number == unknown and across == list(at or [0] * len(across)):
            counts[n] = along
    return g.add(adjoint_derivative(d, counts[n]) for n, d in gradients([f], counts)[0].items())


def homotopy_currents(f: Node, unknowns: Sequence[int], axes: Sequence[int]) -> dict[int, Node]:
    """The integrand of the homotopy operator, for each axis.

    If `f` is a divergence, then theirs is the rate at which `f` grows as the unknowns are scaled.
    """
    jets = [n for n in g.leaves([f], g.JET) if n.data.number in unknowns]
    currents = dict.fromkeys(axes, ZERO)
    for n, slope in gradients([f], jets)[0].items():
        for axis in axes:
            for _ in range(n.data.at[axis]):
                n = moved(n, axis, -1)
                currents[axis] += n * slope
                slope = -total_derivative(slope, axis)
    return currents


def shifted_leaves(f: Node, axis: int, count: int) -> dict[Node, Node]:
    """Where each leaf of a discrete expression goes when it is shifted along an axis."""
    values = {n: moved(n, axis, count) for n in g.leaves([f], g.LEVEL | g.DIFFERENCE)}
    return values | {coordinate(axis): coordinate(axis) + count * g.leaf(g.STEP, axis)}


def shifted(f: Node, axis: int, count: int) -> Node:
    return g.substitution(shifted_leaves(f, axis, count))(f)
