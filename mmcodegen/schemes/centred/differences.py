"""Centred differences over the two fields that span a step: each value's mean and its change.

Both are `Midstep` leaves, of order 0 and 1.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import sympy as sp

from mmcodegen.ir import graph as g
from mmcodegen.ir.graph import DT, Node
from mmcodegen.ir.leaves import Midstep

MEAN, CHANGE = 0, 1
Weights = dict[int, Fraction]  # by offset along one axis


@functools.cache
def centred(count: int, accuracy: int = 2) -> Weights:
    """The narrowest centred weights for a derivative on a grid of unit step."""
    reach = (count + 1) // 2 + accuracy // 2 - 1 if count else 0
    offsets = list(range(-reach, reach + 1))
    weights = sp.finite_diff_weights(count, offsets, 0)[count][-1]
    return {k: Fraction(w.p, w.q) for k, w in zip(offsets, weights, strict=True) if w}


def one_sided(count: int, side: int) -> Weights:
    """The compact difference, which for an odd derivative lies half a cell to one side."""
    first = -((count + (side < 0)) // 2)
    return {
        first + k: Fraction((-1) ** (count - k) * math.comb(count, k)) for k in range(count + 1)
    }


def on_face(count: int) -> Weights:
    """Centred on the high face."""
    if count % 2:
        return one_sided(count, 1)
    even = centred(count)
    return {
        k: (even.get(k, Fraction(0)) + even.get(k - 1, 0)) / 2
        for k in range(min(even), max(even) + 2)
    }


def difference(value: Callable[[tuple[int, ...]], Node], weights: Sequence[Weights]) -> Node:
    """The product of one difference per axis, not yet divided by any width."""
    return g.combine(
        (value(tuple(k for k, _ in point)), math.prod(w for _, w in point))
        for point in itertools.product(*(axis.items() for axis in weights))
    )


def widths(counts: Sequence[int]) -> Node:
    return g.multiply((g.step(axis), count) for axis, count in enumerate(counts, 1))


def field(order: int, unknown: int) -> Callable[[tuple[int, ...]], Node]:
    return lambda offset: g.leaf(Midstep(unknown=unknown, order=order, offset=offset))


def discretised(
    f: Node, weights: Callable[[int, int], Weights] | None = None, accuracy: int = 2
) -> Node:
    """`f` at the middle of the step. `weights(axis, count)` may replace the centred differences."""
    values = {g.T: g.T - DT / 2}
    for n in g.leaves([f], g.JET):
        unknown, (rate, *counts) = n.data.unknown, n.data.orders
        stencil = [
            weights(a, k) if weights else centred(k, accuracy) for a, k in enumerate(counts, 1)
        ]
        values[n] = difference(field(rate, unknown), stencil) / (widths(counts) * DT**rate)
    return g.substitution(values)(f)


def centred_density(density: Node, dimensions: int) -> Node:
    """The mean over forward and backward differences, whose variation has the compact stencil."""

    def form(sides: tuple[int, ...]) -> Node:
        return discretised(density, lambda axis, count: one_sided(count, sides[axis - 1]))

    return g.add(map(form, itertools.product((1, -1), repeat=dimensions))) / 2**dimensions


def at_face(f: Node, axis: int) -> Node:
    """`f` at the middle of the step and of the cell's high face along an axis."""
    centre = g.coordinate(axis)
    value = discretised(f, lambda a, count: on_face(count) if a == axis else centred(count))
    return g.substitution({centre: centre + g.step(axis) / 2})(value)


def with_fields(
    f: Node, mean: Callable[..., Node], change: Callable[..., Node], time: Node = g.T
) -> Node:
    """`f` with its fields given as functions of the unknown and the offset."""
    values = {
        n: (change if n.data.order else mean)(n.data.unknown, n.data.offset)
        for n in g.leaves([f], g.MIDSTEP)
    }
    return g.substitution(values | {g.T: time})(f)


def level(shift: int) -> Callable[[int, tuple[int, ...]], Node]:
    return lambda unknown, offset: g.level(unknown, shift, offset)


def level_mean(unknown: int, offset: tuple[int, ...]) -> Node:
    return (level(0)(unknown, offset) + level(-1)(unknown, offset)) / 2


def level_change(unknown: int, offset: tuple[int, ...]) -> Node:
    return level(0)(unknown, offset) - level(-1)(unknown, offset)


def on_levels(f: Node) -> Node:
    return with_fields(f, level_mean, level_change)


def at_level(density: Node, shift: int = 0) -> Node:
    """A density, which holds only means, at one level instead."""
    return with_fields(density, level(shift), level(shift), g.T + (shift + g.HALF) * DT)
