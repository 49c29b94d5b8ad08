"""The tables that tell the C which cells form the domain and what lies beyond its boundary.

A stencil point outside the domain is reached by walking from the cell along each axis in turn, and
turning back at every face of the boundary. Its value is that of the cell where the walk ends,
reflected in those faces. So a thin wall has separate ghosts on its two sides.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmcodegen.runtime.grid import Grid, Mask
from mmcodegen.runtime.model import Model

Indices = NDArray[np.int64]

MOST_BLOCKS = 256  # as in mm-sweep.h
LEAST_BLOCK = 4096  # cells
OPEN, WALL = 1, 2


class Domain:
    """Owns the arrays that its `struct` points to."""

    def __init__(self, model: Model, grid: Grid, mask: Mask | None) -> None:
        self.grid, self.mask = grid, mask
        self._sides: list[list[str]] = model.description["sides"]
        self._seam = OPEN if model.description["open_seams"] else 0
        self._inside = np.ones(grid.shape, bool) if mask is None else mask
        points = model.description["points"]
        interior = self._interior([offset for offset, _ in points])
        edges = np.flatnonzero(self._inside & ~interior)
        places = np.array(np.unravel_index(edges, grid.shape))
        blocks = min(MOST_BLOCKS, max(1, grid.cells // LEAST_BLOCK))
        bounds = np.arange(blocks + 1) * grid.cells // blocks // 8 * 8
        bounds[-1] = grid.cells
        runs = _runs(interior.ravel(), bounds)
        tables: dict[str, np.ndarray] = {
            "block_cells": bounds,
            "block_runs": np.searchsorted(runs[:, 0], bounds),
            "block_edges": np.searchsorted(edges, bounds),
            "runs": runs,
            "edges": edges,
            "faces": self._faces(places),
            **self._ghosts(places, points),
        }
        self._pointers = {
            name: model.pointer(np.ascontiguousarray(a)) for name, a in tables.items()
        }
        self._centres = [model.pointer(centres) for centres in grid.centres().values()]
        self.struct = model.new("grid")
        sizes = {"cells": grid.cells, "blocks": blocks, "ghosts": len(tables["sources"])}
        axes = {"shape": grid.shape, "width": grid.widths, "centres": self._centres}
        for name, value in (self._pointers | sizes | axes).items():
            setattr(self.struct, name, value)

    def _interior(self, offsets: Sequence[Sequence[int]]) -> Mask:
        """The cells that have their whole stencil, and a neighbour on each face, in the domain."""
        interior = self._inside
        for axis, along in enumerate(zip(*offsets, strict=True)):
            low, high, count = max(1, -min(along)), max(1, max(along)), self.grid.shape[axis]
            padded = np.pad(
                interior, [(low, high) if a == axis else (0, 0) for a in range(interior.ndim)]
            )
            interior = interior.copy()
            for start in range(low + high + 1):
                interior &= padded[(slice(None),) * axis + (slice(start, start + count),)]
        return interior

    def _step(self, places: Indices, axis: int, direction: Any) -> tuple[Indices, Mask, Indices]:
        """Where one step leads, whether it leaves the box, and the side that blocks it or -1."""
        moved = places.copy()
        moved[axis] += direction
        outside = (moved[axis] < 0) | (moved[axis] >= self.grid.shape[axis])
        moved[axis] %= self.grid.shape[axis]
        side = np.where(self._inside[tuple(moved)], -1, len(self._sides) - 1)
        if not self._is_periodic(axis):
            side = np.where(outside, 2 * axis + (direction > 0), side)
        return np.where(side < 0, moved, places), outside, side

    def _is_periodic(self, axis: int) -> bool:
        return self._sides[2 * axis][0] == "periodic"

    def _faces(self, places: Indices) -> NDArray[np.uint8]:
        """A periodic seam is open if a flux has explicit x, which differs on its two sides."""
        kinds = np.array([WALL if side[0] == "noflux" else OPEN for side in self._sides])
        faces = []
        for axis in range(len(places)):
            for direction in (-1, 1):
                _, outside, side = self._step(places, axis, direction)
                faces.append(np.where(side < 0, outside * self._seam, kinds[side]))
        return np.column_stack(faces).astype(np.uint8)

    def _ghosts(self, places: Indices, points: Sequence[Any]) -> dict[str, np.ndarray]:
        neighbours: list[np.ndarray] = []
        sources: list[np.ndarray] = []
        owners, sides, mirrors = (
            [np.empty(0, int)],
            [np.empty(0, int)],
            [np.empty((0, 1 + len(places)))],
        )
        for offset, first_axis in points:
            ends, reflections = self._walk(places, offset, first_axis)
            cells = np.ravel_multi_index(tuple(ends), self.grid.shape)
            reflected = np.zeros(len(cells), bool)
            for which, _, _ in reflections:
                reflected |= which
            ghosts = sum(map(len, sources)) + np.cumsum(reflected) - 1
            neighbours.append(np.where(reflected, -1 - ghosts, cells))
            sources.append(cells[reflected])
            for which, side, mirror in reflections:
                owners.append(ghosts[which])
                sides.append(side)
                mirrors.append(mirror)
        owner, count = np.concatenate(owners), sum(map(len, sources))
        order = np.argsort(owner, kind="stable")
        flips = np.where(np.array(self._sides) == "dirichlet", -1.0, 1.0)
        signs = np.ones((count, flips.shape[1]))
        np.multiply.at(signs, owner, flips[np.concatenate(sides)])
        return {
            "neighbours": np.column_stack(neighbours),
            "sources": np.concatenate(sources),
            "signs": signs,
            "ghost_mirrors": np.searchsorted(owner[order], np.arange(count + 1)),
            "mirror_sides": np.concatenate(sides)[order],
            "mirrors": np.concatenate(mirrors)[order],
        }

    def _walk(
        self, places: Indices, offset: Sequence[int], first_axis: int
    ) -> tuple[Indices, list[Any]]:
        """Where the walks end; and for each step, who was turned back, by which side, and where."""
        grid, reflections = self.grid, []
        ahead = np.array(offset)  # along the axes not yet walked
        for axis in sorted(range(len(offset)), key=lambda axis: axis != first_axis):
            direction = np.full(places.shape[1], np.sign(offset[axis]))
            ahead[axis] = 0
            for left in range(abs(offset[axis]), 0, -1):
                places, _, side = self._step(places, axis, direction)
                turned = side >= 0
                on_face = places[:, turned].T + ahead + 0.5
                for other in filter(self._is_periodic, range(len(offset))):
                    on_face[:, other] %= grid.shape[other]
                on_face[:, axis] += direction[turned] / 2
                distance = direction[turned] * (2 * left - 1) * grid.widths[axis]
                mirror = np.column_stack([distance, grid.lows + on_face * grid.widths])
                reflections.append((turned, side[turned], mirror))
                direction = np.where(turned, -direction, direction)
        return places, reflections


def _runs(interior: Mask, bounds: Indices) -> Indices:
    """The first cell and length of each stretch of interior cells, cut at the blocks' bounds."""
    cuts = np.union1d(np.flatnonzero(interior[1:] != interior[:-1]) + 1, bounds)
    return np.column_stack([cuts[:-1], np.diff(cuts)])[interior[cuts[:-1]]]
