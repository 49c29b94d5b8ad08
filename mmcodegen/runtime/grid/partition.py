"""How a grid is cut into one box for each member of a team."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mmcodegen.errors import InputError
from mmcodegen.runtime.team import Team

Region = tuple[slice, ...]


@dataclass(frozen=True)
class Partition:
    """Boxes are numbered like cells, with the last axis fastest."""

    cuts: tuple[tuple[int, ...], ...]  # per axis: where each box begins, and the last ends

    @property
    def layout(self) -> tuple[int, ...]:
        return tuple(len(cuts) - 1 for cuts in self.cuts)

    @property
    def largest(self) -> tuple[int, ...]:
        return tuple(int(np.diff(cuts).max()) for cuts in self.cuts)

    def place(self, rank: int) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(rank, self.layout))) if self.cuts else ()

    def region(self, rank: int) -> Region:
        places = zip(self.cuts, self.place(rank), strict=True)
        return tuple(slice(cuts[k], cuts[k + 1]) for cuts, k in places)

    def regions(self) -> Iterator[Region]:
        return map(self.region, range(math.prod(self.layout)))

    def aligned(self, chunks: Sequence[int]) -> "Partition":
        """One in which each chunk goes wholly to the box that has its first cell."""
        axes = zip(self.cuts, chunks, strict=True)
        return Partition(
            tuple(tuple(min(-(-cut // n) * n, cuts[-1]) for cut in cuts) for cuts, n in axes)
        )

    def moved(self, values: np.ndarray, to: "Partition", team: Team) -> np.ndarray:
        """This member's box of `to`, from every member's `values` on its box of this partition."""
        if to == self:
            return values
        had, wanted = self.region(team.rank), to.region(team.rank)
        parcels = [
            (common, view(values, relative(common, had))) if (common := overlap(had, box)) else None
            for box in to.regions()
        ]
        result = np.empty(values.shape[: -len(had)] + shape_of(wanted))
        for common, piece in filter(None, team.swap(parcels)):
            view(result, relative(common, wanted))[...] = piece
        return result


def split(shape: Sequence[int], count: int, halo: int) -> Partition:
    """The most compact `count` boxes that are at least `halo` cells wide where they meet."""
    layouts = [
        layout
        for layout in _factorings(count, len(shape))
        if all(
            boxes == 1 or cells >= boxes * halo for cells, boxes in zip(shape, layout, strict=True)
        )
    ]
    if not layouts:
        raise InputError(
            f"A grid of {' × '.join(map(str, shape))} cells cannot be cut into {count} boxes that "
            f"are as wide as the stencil's reach of {halo}. Use fewer ranks or more cells."
        )

    def padded_size(layout: Sequence[int]) -> int:
        return math.prod(-(-n // p) + 2 * halo for n, p in zip(shape, layout, strict=True))

    best = min(layouts, key=padded_size)
    return Partition(tuple(_cuts(n, p, halo) for n, p in zip(shape, best, strict=True)))


def _factorings(count: int, factors: int) -> Iterator[tuple[int, ...]]:
    """Those that cut the first axes come first, since they leave the longest rows."""
    if factors == 1:
        yield (count,)
        return
    for first in (k for k in range(count, 0, -1) if count % k == 0):
        yield from ((first, *rest) for rest in _factorings(count // first, factors - 1))


def _cuts(cells: int, boxes: int, least: int) -> tuple[int, ...]:
    """Equal boxes and a shorter last one where possible, since a store's chunks are like that."""
    width = -(-cells // boxes)
    if cells - (boxes - 1) * width >= least:
        return (*range(0, cells, width), cells)
    return tuple(k * cells // boxes for k in range(boxes + 1))


def view(values: np.ndarray, region: Region) -> np.ndarray:
    """The region of an array whose last axes are the grid's."""
    return values[(slice(None),) * (values.ndim - len(region)) + region]


def shape_of(region: Region) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in region)


def overlap(one: Region, other: Region) -> Region | None:
    spans = zip(one, other, strict=True)
    common = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in spans)
    return common if min(shape_of(common)) > 0 else None


def relative(region: Region, outer: Region) -> Region:
    spans = zip(region, outer, strict=True)
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in spans)
