"""The least correction onto an ODE's laws, by a singular value decomposition.

It is the reference for templates/core/mm-correct.h, which uses Gram-Schmidt.
"""

import numpy as np

from mmcodegen.runtime import status
from mmcodegen.runtime.extension import Extension
from mmcodegen.runtime.inputs import Array
from mmcodegen.runtime.steppers.base import EPSILON
from mmcodegen.runtime.steppers.driven import StepFailedError

QUICK_CORRECTIONS, CORRECTIONS = 4, 400


class Correction:
    def __init__(self, extension: Extension, params: Array, t: float, targets: Array) -> None:
        self.extension, self.params, self.t = extension, params, t
        self.targets = targets[: len(extension.manifest.laws)]

    def onto_laws(self, y: Array, change: Array, scales: Array) -> tuple[Array, float]:
        """The corrected change of y, and the size of the correction in units of `scales`."""
        total = 0.0
        for attempt in range(CORRECTIONS):
            densities, sizes, slopes = self._laws(y + change)
            miss, noise = densities - self.targets, EPSILON * sizes
            if not np.isfinite(miss).all() or not np.isfinite(change).all():
                raise StepFailedError(status.NOT_FINITE)
            if (np.abs(miss) <= (4 if attempt else 1) * noise).all():
                return change, total
            if attempt == QUICK_CORRECTIONS:
                scales = self.round_scales(y + change, scales)
            update = _least_correction(slopes * scales, miss, noise)
            change = change + update * scales
            total += np.abs(update).max() * (attempt < QUICK_CORRECTIONS)
            if np.abs(update).max() < 1e-9:  # its square is below rounding
                return change, total
        raise StepFailedError(status.NO_CONVERGENCE)

    def round_scales(self, y: Array, motion: Array) -> Array:
        """Scales raised until the densities bend alike along every variable."""
        _, sizes, slopes = self._laws(y)
        nudges = 1e-3 * motion + 1e-9 * np.abs(y)
        moved = np.array(
            [self._laws(y + nudge)[2][:, v] for v, nudge in enumerate(np.diag(nudges))]
        )
        bend = np.nansum(
            np.abs(moved.T - slopes) / nudges / sizes[:, None] + (slopes / sizes[:, None]) ** 2,
            axis=0,
        )
        lengths = np.where((motion > 0) & (bend > 0), bend**-0.5, 0)
        return np.maximum(motion, lengths * (motion / lengths)[lengths > 0].max(initial=0))

    def _laws(self, y: Array) -> tuple[Array, Array, Array]:
        count = len(self.targets)
        results = np.empty(count), np.empty(count), np.empty((count, len(y)))
        self.extension.call("laws", y, self.t, self.params, *results)
        return results


def _least_correction(slopes: Array, miss: Array, noise: Array) -> Array:
    """The damped pseudoinverse, which leaves out what is only noise in a weak direction."""
    lengths = np.linalg.norm(slopes, axis=1)
    usable = np.isfinite(lengths) & (lengths > 0)
    left, strengths, right = np.linalg.svd(
        slopes[usable] / lengths[usable, None], full_matrices=False
    )
    along, floor = left.T @ (miss / lengths)[usable], np.abs(left.T) @ (noise / lengths)[usable]
    keep = (strengths > 1e-9) & ((strengths > 0.01) | (np.abs(along) > floor))
    return np.asarray(-(along * strengths / (strengths**2 + along**2))[keep] @ right[keep])
