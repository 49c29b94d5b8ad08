"""Sampling the equations and slopes of a multilevel step, at any length of that step."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmcodegen.manifest import MultilevelManifest
from mmcodegen.runtime.inputs import Array


class Sample(NamedTuple):
    """An ODE counts as one cell."""

    residual: Array  # [cell][equation]
    slopes: Array  # [cell][entry]
    rows: NDArray[np.integer]  # [entry]: its equation
    columns: NDArray[np.integer]  # [cell][entry]: cell * unknowns + unknown, or -1 if it is unused

    @classmethod
    def dense(cls, residual: Array, matrix: Array) -> "Sample":
        rows, columns = np.indices(matrix.shape).reshape(2, -1)
        return cls(residual[None], matrix.reshape(1, -1), rows, columns[None])


def newest_time(manifest: MultilevelManifest, run: Any, step: int) -> float:
    """The time of the newest level that a run knows at that step."""
    return float(run.t0 + max(step + manifest.lag, manifest.start_levels - 1) * run.dt)


def reschedule(manifest: MultilevelManifest, run: Any, newest: float, dt: float) -> None:
    """Puts a run just past its start-up, with its newest level at that time."""
    last = manifest.start_levels - 1
    run.t0, run.dt, run.step = newest - last * dt, dt, last - manifest.lag


def rescale(manifest: MultilevelManifest, history: Array, trend: Array, fraction: float) -> None:
    """Makes differences, as [order][unknown], about those at a fraction of the step."""
    for j, depth in enumerate(manifest.depths):
        for order in range(1, depth):
            history[order, j] *= fraction**order
        trend[0, j] *= fraction**depth
    trend[1:] = 0
