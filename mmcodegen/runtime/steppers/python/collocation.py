"""A derived scheme stepped in Python, over the compiled rates and laws: the reference for the C.

It solves every step by Newton's method and corrects by a singular value decomposition, where the C
uses sweeps and Gram-Schmidt.
"""

import functools
from typing import Any

import numpy as np

from mmcodegen.runtime import status
from mmcodegen.runtime.inputs import Array
from mmcodegen.runtime.steppers.base import Rows
from mmcodegen.runtime.steppers.collocation import DerivedStepper
from mmcodegen.runtime.steppers.python import newton
from mmcodegen.runtime.steppers.python.newton import EPSILON, StepFailedError

QUICK_CORRECTIONS, CORRECTIONS = 4, 400
MEMORY = 0.9  # by which the scale of a variable's motion fades each step


class PythonDerivedStepper(DerivedStepper):
    engine = "python"

    def take(self, steps: int, every: int, rows: Rows) -> int:
        manifest, view = self.extension.manifest, self.extension.view
        self.tableau = {name: np.array(table) for name, table in vars(manifest.tableau).items()}
        # For each variable: its unknown, and the integrals that lead to it from the highest rate.
        self.chain = [
            (j, n) for j, order in enumerate(manifest.orders) for n in range(order, 0, -1)
        ]
        self.y, self.lost, self.motion = (
            view(self.state.y),
            view(self.state.lost),
            view(self.state.motion),
        )
        state, row = self.state, 0
        for _ in range(steps):
            if self.tolerances and state.t == state.end:
                break
            try:
                with np.errstate(all="ignore"):
                    if self.tolerances:
                        self._adaptive_step(*self.tolerances)
                    else:
                        self._commit(
                            self._change(self.y, state.t, self.dt),
                            self.t0 + (state.step + 1) * self.dt,
                        )
            except StepFailedError as failure:
                return failure.outcome
            if every and state.step % every == 0:
                self.observe(rows.after(row))
                rows.times[row] = state.t
                row += 1
        return status.OK

    def _adaptive_step(self, rtol: float, atol: Array) -> None:
        state, order = self.state, 2 * len(self.tableau["nodes"])
        while True:
            t = (
                state.end
                if abs(state.end - state.t) <= 1.01 * abs(state.dt)
                else state.t + state.dt
            )
            h = t - state.t
            if abs(state.dt) <= 8 * EPSILON * abs(state.t) or h == 0:
                raise StepFailedError(status.NO_CONVERGENCE)
            try:
                whole, halves = (
                    self._change(self.y, state.t, h),
                    self._change(self.y, state.t, h / 2),
                )
                halves += self._change(self.y + halves, state.t + h / 2, h / 2)
                size = np.abs(self.y) + np.maximum(np.abs(halves), self.motion)
                allowed = atol + max(rtol, EPSILON / 8) * size + newton.TINY
                error = float((np.abs(whole - halves) / allowed).max()) / min(2**order - 1, 64)
                state.dt = h * np.clip(0.85 * (error + 1e-300) ** (-1 / (order + 1)), 0.2, 3)
                if error <= 1:
                    return self._commit(halves, t)
            except StepFailedError:
                state.dt = h / 2
            state.retries += 1

    def _change(self, y: Array, t: float, h: float) -> Array:
        """How collocation moves the state over one step."""
        table = self.tableau
        shape = (len(self.extension.manifest.unknowns), len(table["nodes"]))
        history, lost, trend = np.zeros((3, 1, *shape))
        solver = newton.Carried(history, lost, trend, [1] * shape[0])
        outcome = solver.step(
            functools.partial(self._linearise, y, t, h),
            np.zeros(shape),
            [np.zeros(shape)],
            self.state,
        )
        if outcome:
            raise StepFailedError(outcome)
        highest = solver.trend[0]
        return np.array(
            [
                h**n * table["weights"][n] @ highest[j]
                + sum(h**i * table["totals"][i] * y[v + i] for i in range(1, n))
                for v, (j, n) in enumerate(self.chain)
            ]
        )

    def _linearise(self, y: Array, t: float, h: float, highest: Array) -> newton.Linearised:
        table, (count, stages) = self.tableau, highest.shape
        values = np.array(
            [
                sum(h**i * table["ramps"][i] * y[v + i] for i in range(n))
                + h**n * table["powers"][n] @ highest[j]
                for v, (j, n) in enumerate(self.chain)
            ]
        )
        rates, sizes = np.empty((2, stages, count))
        slopes = np.empty((stages, count, len(y) + count))
        for k, node in enumerate(table["nodes"]):
            at: tuple[Any, ...] = (
                values[:, k].copy(),
                highest[:, k].copy(),
                t + node * h,
                self.params,
            )
            self.extension.call("rates", *at, rates[k], sizes[k], slopes[k])
        matrix = np.eye(count * stages).reshape(count, stages, count, stages)
        matrix -= np.einsum("kij,kl->ikjl", slopes[:, :, len(y) :], np.eye(stages))
        for v, (j, n) in enumerate(self.chain):
            matrix[:, :, j] -= slopes[:, :, v].T[:, :, None] * h**n * table["powers"][n]
        size = sizes.T + np.abs(highest)

        def solve(right: Array, scale: Array) -> Array:
            return newton.solve_dense(
                matrix.reshape(right.size, -1), right.ravel(), (scale + size).ravel()
            ).reshape(right.shape)

        return newton.Linearised(highest - rates.T, size, solve)

    def _laws(self, y: Array, t: float) -> tuple[Array, Array, Array]:
        count = len(self.extension.manifest.laws)
        results = np.empty(count), np.empty(count), np.empty((count, len(y)))
        self.extension.call("laws", y, t, self.params, *results)
        return results

    def _round_scales(self, y: Array, t: float, motion: Array) -> Array:
        """Scales raised until the densities bend alike along every variable."""
        _, sizes, slopes = self._laws(y, t)
        nudges = 1e-3 * motion + 1e-9 * np.abs(y)
        moved = np.array(
            [self._laws(y + nudge, t)[2][:, v] for v, nudge in enumerate(np.diag(nudges))]
        )
        bend = np.nansum(
            np.abs(moved.T - slopes) / nudges / sizes[:, None] + (slopes / sizes[:, None]) ** 2,
            axis=0,
        )
        lengths = np.where((motion > 0) & (bend > 0), bend**-0.5, 0)
        return np.maximum(motion, lengths * (motion / lengths)[lengths > 0].max(initial=0))

    def _commit(self, change: Array, t: float) -> None:
        state, count = self.state, len(self.extension.manifest.laws)
        motion = np.maximum(np.abs(change), MEMORY * self.motion)
        h, fastest = abs(t - state.t), self.extension.view(state.fastest)
        np.maximum(fastest, np.abs(change) / h, out=fastest)
        if not state.step:
            fastest[:] = self._round_scales(self.y + change, t, motion) / h
        scales = np.minimum(fastest * h, np.abs(self.y + change) + 4 * motion)
        term, total = change + self.lost, 0.0
        for attempt in range(CORRECTIONS):
            densities, sizes, slopes = self._laws(self.y + term, t)
            miss, noise = densities - self.extension.view(state.targets)[:count], EPSILON * sizes
            if not np.isfinite(miss).all() or not np.isfinite(term).all():
                raise StepFailedError(status.NOT_FINITE)
            if (np.abs(miss) <= (4 if attempt else 1) * noise).all():
                break
            if attempt == QUICK_CORRECTIONS:
                scales = self._round_scales(self.y + term, t, scales)
            update = _least_correction(slopes * scales, miss, noise)
            term = term + update * scales
            total += np.abs(update).max() * (attempt < QUICK_CORRECTIONS)
            if np.abs(update).max() < 1e-9:  # its square is below rounding
                break
        else:
            raise StepFailedError(status.NO_CONVERGENCE)
        self.lost[:] = (self.y - (self.y + term)) + term
        self.y += term
        self.motion[:] = motion
        state.largest_correction = max(state.largest_correction, total)
        state.t, state.step = t, state.step + 1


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
