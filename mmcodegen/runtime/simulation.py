"""A run that the caller advances."""

import threading

from mmcodegen.runtime.inputs import Array, whole_number
from mmcodegen.runtime.solution import Named, Solution
from mmcodegen.runtime.stepper import Stepper


class Simulation:
    """Made by `Kernel.simulation`. However the steps are split up, the numbers are the same."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper = stepper
        self._lock = threading.Lock()  # the C runs without the GIL
        stepper.run(0, None, fresh=True)

    def advance(self, steps: int = 1) -> None:
        """Takes `steps` steps. After a `SolverError` or Ctrl-C it stands at its last good step."""
        self._run(whole_number(steps, "steps", 0))

    @property
    def t(self) -> float:
        return self._stepper.time

    @property
    def state(self) -> dict[str, float | Array]:
        """A copy of each unknown's present value."""
        return Named((name, values[0]) for name, values in self._run(0).states.items())

    @property
    def invariants(self) -> dict[str, float]:
        return Named((name, float(values[0])) for name, values in self._run(0).invariants.items())

    def _run(self, steps: int) -> Solution:
        with self._lock:
            return self._stepper.run(steps, None, fresh=False)

    def __repr__(self) -> str:
        return f"<Simulation of {self._stepper.model.name!r} at t = {self.t:g}>"
