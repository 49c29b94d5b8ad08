"""The compiled stepper of a derived scheme, at a fixed or an adaptive step."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mmcodegen.manifest import CollocationManifest
from mmcodegen.runtime.extension import Extension
from mmcodegen.runtime.inputs import Array
from mmcodegen.runtime.steppers.base import STORED_BY_ALL, Counts, Rows
from mmcodegen.runtime.steppers.ode import PointStepper


class DerivedStepper(PointStepper):
    extension: Extension[CollocationManifest]
    STORED = STORED_BY_ALL | {
        "t": "t",
        "largest_correction": "largest_correction",
        "adaptive": "adaptive",
        "rtol": "rtol",
        "atol": "atol",
        "end": "end",
        "y": "y",
        "lost": "lost",
        "motion": "motion",
        "fastest": "fastest",
        "targets": "targets",
        "highest": "highest",
        "span": "span",
        "noise": "noise",
        "stiff": "stiff",
        "stalled": "stalled",
    }

    def __init__(
        self,
        extension: Extension,
        y0: Array,
        params: Array,
        t0: float,
        dt: float,
        tolerances: tuple[float, Array] | None,
    ) -> None:
        super().__init__(extension, y0, params, t0, dt)
        self.tolerances, self.adaptive = tolerances, tolerances is not None

    def start(self) -> int:
        outcome = super().start()
        if self.tolerances:
            self.state.adaptive = 1
            self.state.rtol, self.extension.view(self.state.atol)[:] = self.tolerances
        return outcome

    def take(self, steps: int, every: int, rows: Rows) -> int:
        return int(self.extension.call("advance", self.state, steps, every, rows.times, *rows[:2]))

    def counts(self) -> Counts:
        state = self.state
        return Counts(state.step, state.iterations, state.retries, 0, state.largest_correction)

    @property
    def time(self) -> float:
        return float(self.state.t)

    def setting(self) -> dict[str, Any]:
        if not self.tolerances:
            return super().setting()
        return super().setting() | {"rtol": self.tolerances[0], "atol": self.tolerances[1].tolist()}

    def locate(self, event: int, ends: Rows, values: Array) -> Rows:
        """The state at a compiled event's zero, given its values at the ends of the next step."""
        rows = Rows(*(array[1:].copy() for array in ends))
        if self.extension.call(
            "locate", self.state, event, *values.tolist(), rows.times, *rows[:2]
        ):
            rows.states[:] = rows.invariants[:] = np.nan
        return rows

    def _inside(self) -> Callable[[float], Rows]:
        """A shorter step of the scheme itself, so the laws hold there too."""
        blank = self.rows(1)

        def at(t: float) -> Rows:
            rows = Rows(*map(np.ndarray.copy, blank))
            if self.extension.call("probe", self.state, t, rows.states, rows.invariants):
                rows.states[:] = rows.invariants[:] = np.nan
            return rows

        return at
