"""The divergence of a discrete flux, and what a boundary does to it.

The flux at shift 0 crosses a cell's high face, and the one at shift -1 its low face.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from mmcodegen.algebra.jets import moved, shifted
from mmcodegen.algebra.sampling import generic_points, vanishes
from mmcodegen.ir import graph as g
from mmcodegen.ir.graph import ZERO, Node
from mmcodegen.ir.stencil import OPEN, WALL, face, is_diagonal


class Flux:
    """One law's fluxes, one per axis."""

    def __init__(self, components: Sequence[Node]) -> None:
        self.components = list(enumerate(components, 1))
        # Beyond a wall the values are mirrored. That alone stops many fluxes, such as a gradient.
        self.leaks = {
            axis: not vanishes(_mirrored(flux, axis), generic_points())
            for axis, flux in self.components
        }

    def plain(self) -> Node:
        """The divergence away from walls, open to algebra."""
        return self._across(lambda flux, axis, kind: flux)

    def through_walls(self) -> Node:
        """The part of `plain` that walls must take back."""
        return self._across(
            lambda flux, axis, kind: _where(kind, WALL, flux) if self.leaks[axis] else ZERO
        )

    def divergence(self) -> Node:
        """The divergence, with each flux closed so that both its cells round it alike."""

        def passing(flux: Node, axis: int, kind: Node) -> Node:
            closed = _closed(flux, axis)
            return (
                g.select(g.compare("==", kind, WALL), ZERO, closed) if self.leaks[axis] else closed
            )

        return self._across(passing)

    def outflow(self, *, closed: bool) -> Node:
        """The part of the divergence that crosses the boundary."""
        return self._across(
            lambda flux, axis, kind: _where(kind, OPEN, _closed(flux, axis) if closed else flux)
        )

    def turns_corners(self) -> bool:
        fluxes = (shifted(flux, axis, back) for axis, flux in self.components for back in (0, -1))
        return any(is_diagonal(n.data.offset) for n in g.leaves(fluxes, g.LEVEL))

    def _across(self, on_face: Callable[[Node, int, Node], Node]) -> Node:
        return g.add(
            (
                on_face(flux, axis, face(axis, high=True))
                - on_face(shifted(flux, axis, -1), axis, face(axis, high=False))
            )
            / g.step(axis)
            for axis, flux in self.components
        )


def _where(kind: Node, wanted: int, flux: Node) -> Node:
    return g.select(g.compare("==", kind, wanted), flux, ZERO)


def _mirrored(flux: Node, axis: int) -> Node:
    values = {}
    for n in g.leaves([flux], g.LEVEL):
        beyond = n.data.shifts[axis]
        values[n] = moved(n, axis, min(0, 1 - 2 * beyond))
    return g.substitution(values)(flux)


def _closed(flux: Node, axis: int) -> Node:
    """Marks diagonal values as reached along the flux's own axis first.

    At a mask's corner a ghost value depends on the way to it. By this way, the cells on both sides
    of a face find the same one.
    """
    marked = {
        n: g.leaf(replace(n.data, first_axis=axis - 1))
        for n in g.leaves([flux], g.LEVEL)
        if axis > 1 and is_diagonal(n.data.offset)
    }
    return g.call("keep", g.substitution(marked)(flux))
