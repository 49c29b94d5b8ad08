"""Calculus on jets: expressions in the unknowns and their derivatives."""

from mmcodegen.codegen import graph as g
from mmcodegen.codegen.differentiate import directional, gradients
from mmcodegen.codegen.graph import ONE, ZERO, Node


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


def euler(f: Node, unknown: int) -> Node:
    """The variational derivative by one unknown. All are zero exactly if f is a divergence."""
    jets = [n for n in g.leaves([f], g.JET) if n.data.number == unknown]
    terms = []
    for n, term in gradients([f], jets)[0].items():
        for axis, count in enumerate(n.data.at):
            for _ in range(count):
                term = -total_derivative(term, axis)
        terms.append(term)
    return g.add(terms)


def shifted_leaves(f: Node, axis: int, count: int) -> dict[Node, Node]:
    """Where each leaf of a discrete expression goes when it is shifted along an axis."""
    values = {n: moved(n, axis, count) for n in g.leaves([f], g.LEVEL)}
    return values | {coordinate(axis): coordinate(axis) + count * g.leaf(g.STEP, axis)}


def shifted(f: Node, axis: int, count: int) -> Node:
    return g.substitution(shifted_leaves(f, axis, count))(f)
