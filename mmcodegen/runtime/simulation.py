"""A run that the caller advances."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import os
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING

from mmcodegen.errors import InputError
from mmcodegen.runtime import inputs, solving
from mmcodegen.runtime.inputs import Array
from mmcodegen.runtime.loop import TimeLoop
from mmcodegen.runtime.observers.records import Record
from mmcodegen.runtime.options import Plan
from mmcodegen.runtime.solution import Named, Solution
from mmcodegen.runtime.steppers.base import Stepper

if TYPE_CHECKING:
    from mmcodegen.runtime.storage.checkpoint import Checkpoint


class Simulation:
    """Made by `Kernel.simulation` or `Kernel.resume`.

    However the steps are split up, or saved and resumed, the numbers are the same. On MPI every
    rank makes each call, and sees its own box of the grid.
    """

    def __init__(self, stepper: Stepper, source: Checkpoint | None = None) -> None:
        self._stepper, self._source = stepper, source
        self._lock = threading.Lock()  # the C runs without the GIL
        if source is None:
            self._run(0, stepper.start())

    @contextlib.contextmanager
    def _turn(self) -> Iterator[None]:
        with self._lock, self._stepper.team.guard():
            yield

    def advance(self, steps: int = 1) -> None:
        """Takes `steps` steps. After a `SolverError` or Ctrl-C it stands at its last good step."""
        self._source = None
        self._run(inputs.whole_number(steps, "steps", 0))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a checkpoint for `Kernel.resume`, in place of any file of that name."""
        from mmcodegen.runtime.storage import checkpoint

        with self._turn():
            checkpoint.save(solving.as_path(path), self._stepper)

    def finish(
        self,
        *,
        until: float | None = None,
        progress: bool = False,
        checkpoint_every: float | None = None,
    ) -> Solution:
        """Completes the `solve` whose checkpoint was just resumed, and returns all of it.

        `until` moves its end, at a fixed step to the first whole step at or beyond that time.
        """
        source, stepper = self._source, self._stepper
        if source is None or source.plan is None:
            raise InputError(
                "finish() continues a solve(checkpoint=...) straight after resume(). Use advance()."
            )
        self._source, plan, output = None, source.plan, source.header["output"]
        if until is not None and until != plan.end:
            plan = _moved(plan, stepper, inputs.real_number(until, "until"))
        options = dataclasses.replace(
            stepper.options,
            checkpoint=source.path,
            checkpoint_every=checkpoint_every,
            progress=progress,
        )
        with self._turn():
            stepper.team.require_same({"end": plan, "progress": bool(progress)})
            record = solving.record_for(stepper, plan, output and source.path.parent / output)
            record.first_step = 0
            record.restore(source.part("record"))
            return solving.time_loop(stepper, plan, record, options).run()

    @property
    def t(self) -> float:
        return self._stepper.time

    @property
    def state(self) -> dict[str, float | Array]:
        """A copy of each unknown's present value."""
        with self._turn():
            return Named(
                zip(
                    self._stepper.extension.manifest.reported,
                    self._stepper.present().states[0],
                    strict=False,
                )
            )

    @property
    def region(self) -> tuple[slice, ...]:
        """`whole[region]` is the box of the grid that `state` covers."""
        return self._stepper.grid.region

    @property
    def invariants(self) -> dict[str, float]:
        with self._turn():
            return Named(
                zip(
                    self._stepper.extension.manifest.laws,
                    self._stepper.present().invariants[0].tolist(),
                    strict=True,
                )
            )

    def _run(self, steps: int, outcome: int = 0) -> None:
        with self._turn():
            stepper = self._stepper
            stepper.team.require_same({"number of steps": steps})
            TimeLoop(stepper, Plan(stepper.state.step + steps), Record(stepper, 2)).run(outcome)

    def __repr__(self) -> str:
        return f"<Simulation of {self._stepper.extension.name!r} at t = {self.t:g}>"


def _moved(plan: Plan, stepper: Stepper, until: float) -> Plan:
    if (until - stepper.time) * stepper.dt < 0:
        raise InputError(f"The run is already at t = {stepper.time:g}, past {until:g}.")
    if stepper.adaptive:
        return dataclasses.replace(plan, end=until)
    steps = (until - stepper.t0) / stepper.dt
    exact = abs(steps - round(steps)) <= 1e-14 * steps
    last = math.ceil(steps * (1 - 1e-14))
    return dataclasses.replace(
        plan, last=last, end=until if exact else stepper.t0 + last * stepper.dt
    )
