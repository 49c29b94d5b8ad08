"""The two steppers for ODEs: the compiled loop, and Python over the compiled kernels."""

import functools

import numpy as np

from mmcodegen.runtime import model as status
from mmcodegen.runtime import newton
from mmcodegen.runtime.inputs import Array
from mmcodegen.runtime.model import Model
from mmcodegen.runtime.stepper import Counts, Rows, Stepper


class OdeStepper(Stepper):
    def __init__(self, model: Model, y0: Array, params: Array, t0: float, dt: float) -> None:
        super().__init__(model, t0, dt)
        self.y0, self.params = y0, params
        self.state = model.new("run")

    def start(self) -> int:
        return int(self.model.call("start", self.state, self.y0, self.params, self.t0, self.dt))

    def take(self, steps: int, every: int, rows: Rows) -> int:
        return int(
            self.model.call("advance", self.state, steps, every, rows.states, rows.invariants)
        )

    def observe(self, rows: Rows) -> None:
        self.model.call("observe", self.state, rows.states, rows.invariants)

    def counts(self) -> Counts:
        return Counts(self.state.step, self.state.iterations, self.state.retries)


class PythonOdeStepper(OdeStepper):
    """Shares the state and the start-up with the compiled loop, and nothing of its solver."""

    def take(self, steps: int, every: int, rows: Rows) -> int:
        return newton.take_steps(self, self.state, self._step, steps, every, rows)

    def _step(self) -> int:
        model, state, count = self.model, self.state, len(self.model.unknowns)
        fields = (state.history, state.lost, state.trend)
        history, lost, trend = (model.view(field).reshape(-1, count) for field in fields)
        carried = newton.Carried(history, lost, trend, model.description["depths"])
        predicted = np.empty(count)
        unpredictable = model.call("predict", state, predicted)
        first = predicted if model.description["euler_first"] else carried.guess()
        outcome = carried.step(
            self._linearise, first, [predicted, trend[0], np.zeros(count)], state
        )
        if outcome == status.NOT_FINITE and not unpredictable and self._rests(predicted, history):
            return status.OK
        return outcome

    def _linearise(self, increment: Array) -> newton.Linearised:
        count = len(increment)
        residual, jacobian, size = np.empty(count), np.empty((count, count)), np.empty(count)
        self.model.call("system", self.state, increment, residual, jacobian, size)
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
