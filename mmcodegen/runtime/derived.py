"""The compiled stepper of a derived scheme, at a fixed or an adaptive step."""

import math
import time

import numpy as np

from mmcodegen.runtime import model as status
from mmcodegen.runtime.inputs import Array, require_memory
from mmcodegen.runtime.model import Model
from mmcodegen.runtime.solution import Solution
from mmcodegen.runtime.stepper import Counts, Rows, Stepper

BATCH = 4096  # rows saved per call of an adaptive run, whose length is not known


class DerivedStepper(Stepper):
    def __init__(
        self,
        model: Model,
        y0: Array,
        params: Array,
        t0: float,
        dt: float,
        tolerances: tuple[float, Array] | None,
    ) -> None:
        super().__init__(model, t0, dt)
        self.y0, self.params, self.tolerances = y0, params, tolerances
        self.state = model.new("run")
        self.times = np.empty(BATCH if tolerances else 0)  # of the rows that `take` last filled

    def start(self) -> int:
        outcome = int(self.model.call("start", self.state, self.y0, self.params, self.t0, self.dt))
        if self.tolerances:
            self.state.adaptive = 1
            self.state.rtol, self.model.view(self.state.atol)[:] = self.tolerances
        return outcome

    def take(self, steps: int, every: int, rows: Rows) -> int:
        times = self.times if self.tolerances else self.model.ffi.NULL
        return int(self.model.call("advance", self.state, steps, every, times, *rows[:2]))

    def observe(self, rows: Rows) -> None:
        self.model.call("observe", self.state, rows.states, rows.invariants)

    def counts(self) -> Counts:
        state = self.state
        return Counts(state.step, state.iterations, state.retries, 0, state.largest_correction)

    @property
    def time(self) -> float:
        return float(self.state.t)

    def run(
        self, steps: int, every: int | None, *, fresh: bool, end: float | None = None
    ) -> Solution:
        if self.tolerances:
            return self._run_adaptively(steps, every or 0, fresh, end)
        return super().run(steps, every, fresh=fresh, end=end)

    def _run_adaptively(self, steps: int, every: int, fresh: bool, end: float | None) -> Solution:
        began, state = time.perf_counter(), self.state
        outcome = self.start() if fresh else status.OK
        state.end = math.inf if end is None else end
        last, saved, pieces = state.step + steps, 1, [self._present()]
        while state.step < last and state.t != state.end and not outcome:
            first, clock = state.step, time.perf_counter()
            count = min(self._slice, last - first, BATCH * every or self._slice)
            rows = self.rows(count // every + 1 if every else 0)
            outcome = self.take(count, every, rows)
            self._pace(count, clock)
            filled = state.step // every - first // every if every else 0
            if filled:
                pieces.append([array[:filled].copy() for array in (self.times, *rows)])
                saved += filled
                require_memory(
                    2 * saved * sum(a[0].size for a in pieces[0]),
                    "The saved states",
                    "Raise save_every.",
                )
        if pieces[-1][0][-1] != state.t:
            pieces.append(self._present())
        times, *arrays = map(np.concatenate, zip(*pieces, strict=True))
        return self._finish(outcome, times, Rows(*arrays), began)

    def _present(self) -> list[Array]:
        rows = self.rows(1)
        self.observe(rows)
        return [np.array([self.state.t]), *rows]
