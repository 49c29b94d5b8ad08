"""What all steppers share: their interface, and driving one through a run."""

import time
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mmcodegen.errors import AccuracyWarning, SolverError
from mmcodegen.runtime import model as status
from mmcodegen.runtime.inputs import Array, require_memory
from mmcodegen.runtime.model import Model
from mmcodegen.runtime.solution import Named, Solution, Stats

LARGE_CORRECTION = 3e-3  # of a step's own motion
SLICE = 0.02  # seconds in C at a time; Python sees Ctrl-C between slices

_CAUSES = {
    status.NOT_FINITE: "the scheme's value is not finite, so the solution has blown up, met a "
    "pole, or left the domain of a function such as log or sqrt",
    status.SINGULAR: "the scheme's Jacobian is singular",
    status.NO_CONVERGENCE: "Newton's method did not converge, even with damping, so the solution "
    "may be blowing up or nearing a pole or the edge of its domain",
    status.NO_MEMORY: "there is not enough memory for the matrix of the step",
    status.NO_START: "the start-up levels could not be integrated, so the equations are singular, "
    "not finite or very stiff within the first steps",
}


class Rows(NamedTuple):
    """Room for saved steps. The first axis of each array is time."""

    states: Array
    invariants: Array
    outflow: Array

    def after(self, row: int) -> "Rows":
        return Rows(*(array[row:] for array in self))


@dataclass(frozen=True)
class Counts:
    steps: int
    newton_iterations: int
    retries: int
    linear_iterations: int = 0
    largest_correction: float = 0.0


class Stepper:
    """A run in progress. `dt` is signed, and the time is t0 + step * dt."""

    shape: tuple[int, ...] = ()

    def __init__(self, model: Model, t0: float, dt: float) -> None:
        self.model, self.t0, self.dt = model, t0, dt
        self.coords: dict[str, Array] = {}
        self.seconds = 0.0
        self.place_of_failure = ""
        self._slice, self._warned = 1, False

    def start(self) -> int:
        """Makes the start-up levels, and returns a status."""
        raise NotImplementedError

    def take(self, steps: int, every: int, rows: Rows) -> int:
        """Steps on, filling a row at each multiple of `every` if it is not 0. Returns a status."""
        raise NotImplementedError

    def observe(self, rows: Rows) -> None:
        """Fills the first row with the present state."""
        raise NotImplementedError

    def counts(self) -> Counts:
        raise NotImplementedError

    @property
    def time(self) -> float:
        return self.t0 + self.counts().steps * self.dt

    def rows(self, count: int) -> Rows:
        m, laws = len(self.model.saved), len(self.model.laws)
        require_memory(
            count * (m * int(np.prod(self.shape)) + 2 * laws + 2),
            f"Saving {count:,} states",
            "Raise save_every, or pass save_every=None to keep only the first and the last.",
        )
        return Rows(
            np.empty((count, m, *self.shape)), np.empty((count, laws)), np.zeros((count, laws))
        )

    def run(
        self, steps: int, every: int | None, *, fresh: bool, end: float | None = None
    ) -> Solution:
        """Takes the steps. Saves where it begins, where it ends, and at multiples of `every`."""
        began, every = time.perf_counter(), every or 0
        first = self.counts().steps
        last = first + steps

        def saved(step: int) -> int:
            return 1 + (step // every - first // every if every else 0)

        rows = self.rows(saved(last) + 1)
        outcome = self.start() if fresh else status.OK
        self.observe(rows)
        if outcome:
            rows.invariants[0] = np.nan  # there is no full set of levels to take them from
        step = first
        while step < last and not outcome:
            count, clock = min(self._slice, last - step), time.perf_counter()
            outcome = self.take(count, every, rows.after(saved(step)))
            self._pace(count, clock)
            step = self.counts().steps
        indices = np.arange(saved(step), dtype=np.float64)
        if every:
            indices = (indices + first // every) * every
        indices[0] = first
        if indices[-1] != step:
            self.observe(rows.after(len(indices)))
            indices = np.append(indices, step)
        times = self.t0 + indices * self.dt
        if end is not None and step == last:
            times[-1] = end
        return self._finish(outcome, times, rows, began)

    def _pace(self, steps: int, began: float) -> None:
        pace = SLICE / max(time.perf_counter() - began, 1e-9)
        self._slice = max(1, int(steps * min(pace, 16)))

    def _finish(self, outcome: int, times: Array, rows: Rows, began: float) -> Solution:
        self.seconds += time.perf_counter() - began
        solution = self._solution(times, rows)
        correction = solution.stats.largest_correction
        if correction > LARGE_CORRECTION and not outcome and not self._warned:
            self._warned = True
            warnings.warn(
                f"Keeping the laws took a correction of {correction:.2g} times a step's own "
                "motion. The laws hold, but the solution is inaccurate. Use smaller steps or a "
                "higher order.",
                AccuracyWarning,
                stacklevel=5,
            )
        if outcome:
            raise self._failure(outcome, solution)
        return solution

    def _solution(self, times: Array, rows: Rows) -> Solution:
        def columns(names: tuple[str, ...], array: Array) -> Named:
            return Named((name, array[: len(times), j]) for j, name in enumerate(names))

        return Solution(
            t=times,
            dt=abs(self.dt),
            states=columns(self.model.shown, rows.states),
            invariants=columns(self.model.laws, rows.invariants),
            outflow=columns(self.model.laws, rows.outflow),
            coords=Named(self.coords),
            stats=Stats(vars(self.counts()), seconds=self.seconds),
        )

    def _failure(self, outcome: int, solution: Solution) -> SolverError:
        t = float(solution.t[-1])
        poles = "".join(
            f" The scheme has a pole where {p} = 0." for p in self.model.description["poles"]
        )
        return SolverError(
            f"The step from t = {t:.12g} failed{self.place_of_failure}: {_CAUSES[outcome]}."
            f"{poles} Try a smaller dt than {abs(self.dt):g}, and check "
            "the start and the parameters. The run so far is in the error's .solution.",
            t,
            solution,
        )
