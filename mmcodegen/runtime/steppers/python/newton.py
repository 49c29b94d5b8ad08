"""Newton's method in Python: the reference for those in C."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mmcodegen.runtime import status
from mmcodegen.runtime.inputs import Array
from mmcodegen.runtime.steppers.base import EPSILON, TINY, TOLERANCE
from mmcodegen.runtime.steppers.driven import StepFailedError

PLAIN_ITERATIONS, DAMPED_ITERATIONS, HALVINGS = 8, 100, 40


class Linearised(NamedTuple):
    residual: Array
    size: Array  # the residual's rounding error is about EPSILON times this
    solve: Callable[[Array, Array], Array]  # with the Jacobian, given the scale of each unknown

    def is_rounding(self) -> bool:
        bound = 4 * EPSILON * self.size + TINY
        return bool(np.isfinite(bound).all() and (np.abs(self.residual) <= bound).all())


Linearise = Callable[[Array], Linearised]


def solve_dense(matrix: Array, right: Array, scale: Array) -> Array:
    """Equilibrated by the scale of each unknown, since LAPACK's pivots depend on units."""
    weights = np.abs(matrix * scale).max(axis=1)
    weights[~(np.isfinite(weights) & (weights > 0))] = 1
    return np.linalg.solve(matrix / weights[:, None], right / weights).astype(np.float64)


@dataclass(frozen=True, kw_only=True)
class Newton:
    """Solves for an increment, and counts its iterations and retries in `tally`."""

    linearise: Linearise
    tally: Any
    values: Array | float = 0.0  # the sizes of the unknowns
    differences: Array | float = 0.0  # and of the differences to which the increment is added

    def solve(self, first: Array, others: Sequence[Array]) -> Array:
        """Undamped from the first guess, and then damped from each of the others."""
        failures = []
        for attempt, guess in enumerate([first, *others]):
            self.tally.retries += attempt == 1
            try:
                return self._iterate(guess.copy(), damped=attempt > 0)
            except StepFailedError as failure:
                failures.append(failure)
        raise failures[1]

    def _iterate(self, increment: Array, *, damped: bool) -> Array:
        last = np.zeros_like(increment)
        for iteration in range(DAMPED_ITERATIONS if damped else PLAIN_ITERATIONS):
            self.tally.iterations += 1
            at = self.linearise(increment)
            if not at.residual.any():
                return increment
            whole = self.values + self.differences + np.abs(increment)
            update = _solved(at, at.residual, whole)
            size, scale = np.abs(update), self.differences + np.abs(increment - update)
            left = np.where(size > 0, size * np.minimum(1, size / np.minimum(last, scale)), 0)
            pending = ~(left <= TOLERANCE * scale)
            stalled = (
                damped or iteration > 2 or (iteration > 0 and (8 * size > last)[pending].any())
            )
            if (not damped and not pending.any()) or (stalled and at.is_rounding()):
                return increment - update
            if damped:
                update = _shortened(self.linearise, at, increment, update, whole + size)
            increment, last = increment - update, size
        raise StepFailedError(status.NO_CONVERGENCE)


def _solved(at: Linearised, right: Array, scale: Array) -> Array:
    if not np.isfinite(right).all():
        raise StepFailedError(status.NOT_FINITE)
    try:
        update = at.solve(right, scale)
    except np.linalg.LinAlgError:
        raise StepFailedError(status.SINGULAR) from None
    if not np.isfinite(update).all():
        raise StepFailedError(status.NOT_FINITE)
    return update


def _shortened(
    linearise: Linearise, at: Linearised, increment: Array, update: Array, scale: Array
) -> Array:
    """Halves the update until the one that would follow it, with the same Jacobian, is smaller."""

    def length(vector: Array) -> float:
        return float(np.linalg.norm(vector[scale > 0] / scale[scale > 0]))

    for halvings in range(HALVINGS + 1):
        shorter = update / 2**halvings
        trial = linearise(increment - shorter)
        finite = np.isfinite(trial.residual).all()
        if finite and (
            trial.is_rounding() or length(at.solve(trial.residual, scale)) < length(update)
        ):
            return shorter
    raise StepFailedError(status.NO_CONVERGENCE if finite else status.NOT_FINITE)
