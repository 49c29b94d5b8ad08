"""A grid shared out by a DMDA, which exchanges every halo."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mmcodegen.runtime.cluster import petsc
from mmcodegen.runtime.cluster.ranks import Ranks
from mmcodegen.runtime.grid.partition import Partition, shape_of, view
from mmcodegen.runtime.inputs import Array


class Halo:
    """Every axis that is cut has a halo on both sides, and no other axis has one.

    The DMDA joins the ends of a cut axis even if it is not periodic. The domain's own tables
    decide what lies beyond a boundary, as they do in a serial run.
    """

    def __init__(self, team: Ranks, partition: Partition, width: int, unknowns: int) -> None:
        self.team, self.partition = team, partition
        self.widths = tuple(width * (boxes > 1) for boxes in partition.layout)
        self.owned = shape_of(partition.region(team.rank))
        self.shape = tuple(n + 2 * w for n, w in zip(self.owned, self.widths, strict=True))
        self.inner = tuple(slice(w, w + n) for n, w in zip(self.owned, self.widths, strict=True))
        cuts = partition.cuts[::-1]  # a DMDA's first axis is the fastest
        self.da = petsc.library().DMDA()
        self.da.create(
            dim=len(cuts),
            dof=unknowns,
            sizes=[axis[-1] for axis in cuts],
            proc_sizes=partition.layout[::-1],
            ownership_ranges=[np.diff(axis).tolist() for axis in cuts],
            boundary_type=["periodic" if w else "none" for w in self.widths[::-1]],
            stencil_type="box",
            stencil_width=width,
            comm=team.comm,
        )
        self.vector = self.da.createGlobalVec()
        self._padded = self.da.createLocalVec()
        self._unknowns = unknowns

    def padded(self, vector: Any) -> Array:
        """A global vector as [cell][unknown] with its halo. It lasts until the next call."""
        self.da.globalToLocal(vector, self._padded)
        return np.asarray(self._padded.array_r)

    def surrounded(self, fields: Sequence[np.ndarray]) -> list[Array]:
        """Flat copies of fields on the owned box, with their halos."""
        result = []
        for first in range(0, len(fields), self._unknowns):
            batch = fields[first : first + self._unknowns]
            for j, field in enumerate(batch):
                self.vector.array_w[j :: self._unknowns] = field.ravel()
            padded = self.padded(self.vector)
            result += [padded[j :: self._unknowns].copy() for j in range(len(batch))]
        return result

    def inside(self, vectors: np.ndarray) -> np.ndarray:
        """A view of the owned box of flat, padded vectors."""
        return view(vectors.reshape(*vectors.shape[:-1], *self.shape), self.inner)

    def close(self) -> None:
        for item in (self.vector, self._padded, self.da):
            item.destroy()
