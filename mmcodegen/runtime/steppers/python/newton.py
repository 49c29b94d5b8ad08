"""Newton's method in Python: the reference for the one in templates/mm-ode-newton.h."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mmcodegen.runtime import status
from mmcodegen.runtime.inputs import Array
from mmcodegen.runtime.steppers.base import Rows, Stepper

EPSILON, TINY = np.finfo(float).eps, np.finfo(float).tiny
TOLERANCE = EPSILON / 16
PLAIN_ITERATIONS, DAMPED_ITERATIONS, HALVINGS = 8, 100, 40


class Linearised(NamedTuple):
    residual: Array
    size: Array  # the residual's rounding error is about EPSILON times this
    solve: Callable[[Array, Array], Array]  # with the Jacobian, given the scale of each unknown

    def is_rounding(self) -> bool:
        bound = 4 * EPSILON * self.size + TINY
        return bool(np.isfinite(bound).all() and (np.abs(self.residual) <= bound).all())


Linearise = Callable[[Array], Linearised]


class StepFailedError(Exception):
    def __init__(self, outcome: int) -> None:
        self.outcome = outcome


def solve_dense(matrix: Array, right: Array, scale: Array) -> Array:
    """Equilibrated by the scale of each unknown, since LAPACK's pivots depend on units."""
    weights = np.abs(matrix * scale).max(axis=1)
    weights[~(np.isfinite(weights) & (weights > 0))] = 1
    return np.linalg.solve(matrix / weights[:, None], right / weights).astype(np.float64)


def take_steps(
    stepper: Stepper, state: Any, step: Callable[[], int], steps: int, every: int, rows: Rows
) -> int:
    manifest = stepper.extension.manifest
    for _ in range(steps):
        if state.step + 1 + manifest.lag >= manifest.start_levels:
            with np.errstate(all="ignore"):
                outcome = step()
            if outcome:
                return outcome
        state.step += 1
        if every and state.step % every == 0:
            stepper.observe(rows)
            rows = rows.after(1)
    return status.OK


class Carried:
    """Views of what a run carries from step to step. Their axes are (order, unknown, *grid)."""

    def __init__(self, history: Array, lost: Array, trend: Array, depths: Sequence[int]) -> None:
        self.history, self.lost, self.trend = history, lost, trend
        self.depths = np.array(depths)
        self.top = np.abs(history[self.depths - 1, np.arange(len(depths))])
        self.top[self.depths == 1] = 0

    def guess(self) -> Array:
        """Extrapolates the increments if they have been smooth."""
        smooth = 64 * np.abs(self.trend[-1]) < self.top + np.abs(self.trend[0])
        return np.where(smooth, self.trend.sum(axis=0), self.trend[0])

    def step(
        self,
        linearise: Linearise,
        first: Array,
        others: Sequence[Array],
        tally: Any,
        settle: Callable[[Array], int] = lambda increment: status.OK,
    ) -> int:
        """Solves for the increment, lets `settle` finish it, and adds it.

        `tally` counts iterations and retries.
        """
        failures = []
        for attempt, guess in enumerate([first, *others]):
            tally.retries += attempt == 1
            try:
                increment = self._solve(linearise, guess.copy(), tally, damped=attempt > 0)
            except StepFailedError as failure:
                failures.append(failure.outcome)
                continue
            if not np.isfinite(self.history.sum(axis=0) + increment).all():
                return status.NOT_FINITE
            outcome = settle(increment)
            if not outcome:
                self._add(increment)
            return outcome
        return failures[1]

    def _solve(self, linearise: Linearise, increment: Array, tally: Any, *, damped: bool) -> Array:
        last = np.zeros_like(increment)
        for iteration in range(DAMPED_ITERATIONS if damped else PLAIN_ITERATIONS):
            tally.iterations += 1
            at = linearise(increment)
            if not at.residual.any():
                return increment
            whole = np.abs(self.history[0]) + self.top + np.abs(increment)
            update = _solved(at, at.residual, whole)
            size, scale = np.abs(update), self.top + np.abs(increment - update)
            left = np.where(size > 0, size * np.minimum(1, size / np.minimum(last, scale)), 0)
            pending = ~(left <= TOLERANCE * scale)
            stalled = (
                damped or iteration > 2 or (iteration > 0 and (8 * size > last)[pending].any())
            )
            if (not damped and not pending.any()) or (stalled and at.is_rounding()):
                return increment - update
            if damped:
                update = _shortened(linearise, at, increment, update, whole + size)
            increment, last = increment - update, size
        raise StepFailedError(status.NO_CONVERGENCE)

    def _add(self, increment: Array) -> None:
        """Kahan's sum, from the highest difference down to the value."""
        self.trend[1:] = increment - self.trend[:-1].cumsum(axis=0)
        self.trend[0] = increment
        for order in reversed(range(len(self.history))):
            kept = self.depths > order
            total, term = self.history[order, kept], increment[kept] + self.lost[order, kept]
            increment[kept] = self.history[order, kept] = total + term
            self.lost[order, kept] = (total - increment[kept]) + term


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
