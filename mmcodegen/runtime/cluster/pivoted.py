"""The last preconditioner: SuperLU on each rank's box, with the box's opposite sides joined.

PETSc's own LU does not pivot. And a one-sided stencil, such as KdV's third difference, is all but
singular on a box that is simply cut off, though it is harmless on a ring.
"""

from typing import Any

import numpy as np

from mmcodegen.runtime.cluster.jacobian import Jacobian
from mmcodegen.runtime.steppers import sparse


class Pivoted:
    def __init__(self, jacobian: Jacobian) -> None:
        self.jacobian, halo = jacobian, jacobian.part.halo
        numbers = np.arange(np.prod(halo.owned)).reshape(halo.owned)
        self._wrapped = np.pad(numbers, [(w, w) for w in halo.widths], "wrap").ravel()

    def factor(self) -> None:
        from scipy.sparse import coo_array

        m = len(self.jacobian.part.columns)
        parts = []
        for cells, neighbours, values in self.jacobian.blocks():
            rows = self._wrapped[cells][:, None, :, None] * m + np.arange(m)[:, None, None]
            columns = self._wrapped[neighbours][:, None, :, None] * m + np.arange(m)
            used = values.reshape(len(cells), m, -1, m) != 0
            places = (np.broadcast_to(index, used.shape)[used] for index in (rows, columns))
            parts.append((values[used.reshape(values.shape)], *places))
        entries, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        order = self.jacobian.part.halo.vector.getLocalSize()
        try:
            matrix = coo_array((entries, (rows, columns)), shape=(order, order))
            self._solve = sparse.factorise(matrix, m, None)
        except np.linalg.LinAlgError:
            self._solve = np.copy  # the other boxes may still be enough

    def apply(self, pc: Any, vector: Any, image: Any) -> None:
        """PETSc calls this by its name."""
        image.array_w[...] = self._solve(vector.array_r)
