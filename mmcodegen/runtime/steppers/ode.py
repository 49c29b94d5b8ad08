"""The two steppers for ODEs: the compiled loop, and Python over the compiled kernels."""

import copy
import functools
from collections.abc import Callable
from typing import Self

import numpy as np

from mmcodegen.manifest import OdeManifest
from mmcodegen.runtime import status
from mmcodegen.runtime.extension import Extension
from mmcodegen.runtime.inputs import Array
from mmcodegen.runtime.steppers.base import STORED_BY_ALL, Counts, Rows, Stepper
from mmcodegen.runtime.steppers.python import newton


class PointStepper(Stepper):
    """The stepper of an ODE, whose whole state is a struct without pointers."""

    def __init__(
        self, extension: Extension, y0: Array, params: Array, t0: float, dt: float
    ) -> None:
        super().__init__(extension, params, t0, dt)
        self.y0, self.state = y0, extension.new("run")

    def start(self) -> int:
        return int(self.extension.call("start", self.state, self.y0, self.params, self.t0, self.dt))

    def observe(self, rows: Rows) -> None:
        self.extension.call("observe", self.state, rows.states, rows.invariants)

    def clone(self) -> Self:
        twin = copy.copy(self)
        twin.state = self.extension.new("run")
        twin.state[0] = self.state[0]
        return twin

    def between(self, ends: Rows) -> Callable[[float], Rows]:
        """The solution as a function of time over the next step, whose two `ends` are given."""
        inside = functools.cache(self._inside)

        def at(t: float) -> Rows:
            known = np.flatnonzero(ends.times == t)
            rows = ends.only(known[:1]) if len(known) else inside()(t)
            rows.times[0] = t
            return rows

        return at

    def _inside(self) -> Callable[[float], Rows]:
        raise NotImplementedError


class OdeStepper(PointStepper):
    extension: Extension[OdeManifest]
    STORED = STORED_BY_ALL | {
        "history": "history",
        "lost": "lost",
        "trend": "trend",
        "start": "start",
    }

    def take(self, steps: int, every: int, rows: Rows) -> int:
        return int(
            self.extension.call("advance", self.state, steps, every, rows.states, rows.invariants)
        )

    def _inside(self) -> Callable[[float], Rows]:
        """The cubic through this level and the next three, or as many as can be had."""
        known = self.rows(4)
        known.put(self.present())
        count = 1 + self.clone().take_rows(3, 1, known.after(1))[1]
        polynomials = np.polynomial.polynomial.polyfit(
            np.arange(count), known.states[:count], count - 1
        )
        start = self.time

        def at(t: float) -> Rows:
            rows = known.only([1])  # a density belongs to a step, not to a time
            rows.states[0] = np.polynomial.polynomial.polyval((t - start) / self.dt, polynomials)
            return rows

        return at

    def counts(self) -> Counts:
        return Counts(self.state.step, self.state.iterations, self.state.retries)


class PythonOdeStepper(OdeStepper):
    """Shares the state and the start-up with the compiled loop, and nothing of its solver."""

    engine = "python"

    def take(self, steps: int, every: int, rows: Rows) -> int:
        return newton.take_steps(self, self.state, self._step, steps, every, rows)

    def _step(self) -> int:
        extension, state, count = self.extension, self.state, len(self.extension.manifest.unknowns)
        fields = (state.history, state.lost, state.trend)
        history, lost, trend = (extension.view(field).reshape(-1, count) for field in fields)
        carried = newton.Carried(history, lost, trend, extension.manifest.depths)
        predicted = np.empty(count)
        unpredictable = extension.call("predict", state, predicted)
        first = predicted if extension.manifest.euler_first else carried.guess()
        outcome = carried.step(
            self._linearise, first, [predicted, trend[0], np.zeros(count)], state
        )
        if outcome == status.NOT_FINITE and not unpredictable and self._rests(predicted, history):
            return status.OK
        return outcome

    def _linearise(self, increment: Array) -> newton.Linearised:
        count = len(increment)
        residual, jacobian, size = np.empty(count), np.empty((count, count)), np.empty(count)
        self.extension.call("system", self.state, increment, residual, jacobian, size)
        return newton.Linearised(residual, size, functools.partial(newton.solve_dense, jacobian))

    def _rests(self, predicted: Array, history: Array) -> bool:
        """At an equilibrium on a pole the scheme is 0/0. Staying put may still keep every law."""
        if predicted.any() or history[1:].any():
            return False
        rows = self.rows(2)
        self.observe(rows)
        self.state.step += 1
        self.observe(rows.after(1))
        self.state.step -= 1
        return bool((rows.invariants[0] == rows.invariants[1]).all())
