"""The points that a stencil reads, and the faces of a cell."""

from collections.abc import Sequence

from mmcodegen.ir import graph as g
from mmcodegen.ir.graph import Node
from mmcodegen.manifest import StencilPoint

# What a face can be, besides 0 between two cells: flux is counted as outflow, or it is stopped.
OPEN, WALL = 1, 2


def face(axis: int, high: int) -> Node:
    """The kind of a cell's low or high face along a space axis, which counts from 1."""
    return g.leaf(g.FACE, 2 * (axis - 1) + high)


def is_diagonal(offset: Sequence[int]) -> bool:
    return sum(map(bool, offset)) > 1


def point_of(n: Node, dimensions: int) -> StencilPoint:
    """Where a grid value lies. Its `at` may end in a space axis that marks the way there."""
    place = n.data.at if n.kinds & (g.INCREMENT | g.DUMMY) else n.data.at[1:]
    return StencilPoint(place[:dimensions], place[dimensions] - 1 if place[dimensions:] else 0)


def translated(f: Node, offset: Sequence[int]) -> Node:
    """`f` whole cells away, explicit coordinates included."""
    values = {
        g.leaf(g.SPACE, a): g.leaf(g.SPACE, a) + k * g.leaf(g.STEP, a)
        for a, k in enumerate(offset, 1)
    }
    for n in g.leaves([f], g.LEVEL | g.DIFFERENCE):
        kind, number, (when, *place) = n.data
        values[n] = g.leaf(
            kind, number, (when, *(p + k for p, k in zip(place, offset, strict=True)))
        )
    return g.substitution(values)(f) if any(offset) else f
