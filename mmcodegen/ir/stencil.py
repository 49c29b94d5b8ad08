"""The points that a stencil reads, and the faces of a cell."""

from collections.abc import Sequence

from mmcodegen.ir import graph as g
from mmcodegen.ir.graph import Node
from mmcodegen.ir.leaves import Face

# What a face can be, besides 0 between two cells: flux is counted as outflow, or it is stopped.
OPEN, WALL = 1, 2


def face(axis: int, *, high: bool) -> Node:
    return g.leaf(Face(axis, high))


def is_diagonal(offset: Sequence[int]) -> bool:
    return sum(map(bool, offset)) > 1


def translated(f: Node, offset: Sequence[int]) -> Node:
    """`f` whole cells away, explicit coordinates included."""
    values = {g.coordinate(a): g.coordinate(a) + k * g.step(a) for a, k in enumerate(offset, 1)}
    for n in g.leaves([f], g.GRID_VALUES):
        place = tuple(p + k for p, k in zip(n.data.offset, offset, strict=True))
        values[n] = g.leaf(n.data.at(place))
    return g.substitution(values)(f) if any(offset) else f
