"""What all steppers share: their interface, and their state as plain arrays."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mmcodegen.runtime.grid import Grid
from mmcodegen.runtime.inputs import Array, require_memory
from mmcodegen.runtime.model import Model
from mmcodegen.runtime.partition import Partition
from mmcodegen.runtime.team import ALONE


class Rows(NamedTuple):
    """Saved steps, or room for them. The first axis of each array is time."""

    states: Array
    invariants: Array
    outflow: Array
    times: Array

    def after(self, row: int) -> "Rows":
        return Rows(*(array[row:] for array in self))

    def only(self, which: Any) -> "Rows":
        return Rows(*(array[which] for array in self))

    def put(self, rows: "Rows") -> None:
        for room, values in zip(self, rows, strict=True):
            room[: len(values)] = values


@dataclass(frozen=True)
class Counts:
    steps: int
    newton_iterations: int
    retries: int
    linear_iterations: int = 0
    largest_correction: float = 0.0


class Stepper:
    """A run in progress. `dt` is signed; unless it is `adaptive`, the time is t0 + step * dt."""

    shape: tuple[int, ...] = ()  # of the cells that this process holds
    grid, partition, team = Grid((), (), (), ()), Partition(()), ALONE
    adaptive, engine = False, "c"
    state: Any  # the C struct

    def __init__(self, model: Model, params: Array, t0: float, dt: float) -> None:
        self.model, self.params, self.t0, self.dt = model, params, t0, dt
        self.coords: dict[str, Array] = {}
        self.seconds = 0.0
        self.place_of_failure = self.detail_of_failure = ""
        self.slice = 1  # the steps that fit between two looks at the outside world
        self.warned = False

    def start(self) -> int:
        """Makes the start-up levels, and returns a status."""
        raise NotImplementedError

    def take(self, steps: int, every: int, rows: Rows) -> int:
        """Steps on, filling a row at each multiple of `every` if it is not 0. Returns a status.

        Only an adaptive stepper need fill the times.
        """
        raise NotImplementedError

    def observe(self, rows: Rows) -> None:
        """Fills the first row with the present state, but for its time."""
        raise NotImplementedError

    def counts(self) -> Counts:
        raise NotImplementedError

    def close(self) -> None:
        """Frees what the members of the team must free together."""

    @property
    def time(self) -> float:
        return float(self.t0 + self.state.step * self.dt)

    def rows(self, count: int) -> Rows:
        m, laws = len(self.model.saved), len(self.model.laws)
        require_memory(
            count * (m * int(np.prod(self.shape)) + 2 * laws + 2),
            f"Saving {count:,} states",
            'Raise save_every, stream them with output="run.zarr", or pass save_every=None.',
        )
        states, invariants = np.empty((count, m, *self.shape)), np.empty((count, laws))
        return Rows(states, invariants, np.zeros((count, laws)), np.empty(count))

    def present(self) -> Rows:
        rows = self.rows(1)
        self.observe(rows)
        rows.times[0] = self.time
        return rows

    def take_rows(self, steps: int, every: int, rows: Rows) -> tuple[int, int]:
        """`take`, with the times filled in. Returns the status and the number of rows."""
        first = self.state.step
        outcome = self.take(steps, every, rows)
        filled = self.state.step // every - first // every if every else 0
        if filled and not self.adaptive:
            indices = np.arange(first // every + 1, first // every + 1 + filled, dtype=np.float64)
            rows.times[:filled] = self.t0 + indices * every * self.dt
        return outcome, filled

    def setting(self) -> dict[str, Any]:
        """The further keywords of `Kernel.simulation` that make a stepper like this, as JSON."""
        return {"engine": self.engine}

    def snapshot(self) -> dict[str, np.ndarray]:
        """All that the next step depends on, by the names of the struct's fields."""
        fields = self.model.ffi.typeof(self.state).item.fields
        values = {name: (field.type.kind, getattr(self.state, name)) for name, field in fields}
        return {
            name: np.array(self.model.view(value) if kind == "array" else value)
            for name, (kind, value) in values.items()
            if kind in ("array", "primitive") and name not in ("work", "threads", "stride")
        }

    def restore(self, snapshot: dict[str, np.ndarray]) -> None:
        for name, value in snapshot.items():
            if value.ndim:
                self.model.view(getattr(self.state, name))[...] = value
            else:
                setattr(self.state, name, value.item())
