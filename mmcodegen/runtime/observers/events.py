"""Events and `t_eval` for ODEs: looking between steps, without disturbing them."""

import bisect
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mmcodegen.errors import InputError, suggest
from mmcodegen.runtime import inputs
from mmcodegen.runtime.inputs import Array
from mmcodegen.runtime.observers.records import Record
from mmcodegen.runtime.steppers.base import Stepper
from mmcodegen.runtime.steppers.rows import Rows

BATCH = 8192  # steps that are looked at together


@dataclass
class Watch:
    values: Callable[[Rows], Array]
    direction: float
    terminal: int
    index: int | None = None  # among the compiled events
    name: str | None = None  # of a compiled event
    times: list[float] = field(default_factory=list)  # of the zeros found so far
    states: list[Array] = field(default_factory=list)

    def crossings(self, rows: Rows) -> dict[int, Array]:
        """Its values at the ends of each step over which it reaches or passes zero."""
        values = self.values(rows)
        before, after = values[:-1], values[1:]
        rising, falling = (before < 0) & (after >= 0), (before > 0) & (after <= 0)
        steps = np.flatnonzero((rising & (self.direction >= 0)) | (falling & (self.direction <= 0)))
        return {step: values[step : step + 2] for step in steps.tolist()}

    def locate(self, stepper: Any, ends: Rows, values: Array) -> Rows:
        """The state at its zero within the stepper's next step."""
        if self.index is not None and hasattr(stepper, "locate") and values[1]:
            found: Rows = stepper.locate(self.index, ends, values)
            return found
        from scipy.optimize import brentq

        between: Callable[[float], Rows] = functools.cache(stepper.between(ends))
        tolerance = np.finfo(float).eps * abs(ends.times[1] - ends.times[0])
        return between(brentq(lambda t: self.values(between(t))[0], *ends.times, xtol=tolerance))


class EventScanner:
    """Takes a batch of steps, then replays it up to each step that holds something of interest."""

    def __init__(
        self, stepper: Any, events: Any, t_eval: Any, end: float, open_ended: bool
    ) -> None:
        """If it is `open_ended`, times past the end wait for the run to be extended."""
        if stepper.shape:
            raise InputError("events and t_eval serve only ODEs. For a PDE, use save_every.")
        self.stepper, self.end, self.sign = stepper, end, math.copysign(1, stepper.dt)
        chosen = events if isinstance(events, list | tuple) else [] if events is None else [events]
        self.watches = [_watch(stepper, event) for event in chosen]
        self.replaces_saves = t_eval is not None
        self.wanted = np.atleast_1d(inputs.real_array([] if t_eval is None else t_eval, "t_eval"))
        limit = self.sign * math.inf if open_ended else end
        if (
            self.wanted.ndim != 1
            or (self.sign * np.diff([stepper.t0, *self.wanted, limit]) < 0).any()
        ):
            raise InputError(
                f"t_eval must be a list of times from {stepper.t0:g} to {end:g}, in that order."
            )
        self.rounding = 4 * math.ulp(max(abs(end), abs(stepper.t0)))
        self.wanted = self.wanted[self.sign * (self.wanted - end) <= self.rounding]
        self.stopped = False
        self.rows = stepper.rows(max(2, min(BATCH, 2**21 // len(stepper.extension.manifest.saved))))

    @staticmethod
    def if_needed(
        stepper: Stepper, events: Any, t_eval: Any, end: float, *, open_ended: bool
    ) -> "EventScanner | None":
        if events is None and t_eval is None:
            return None
        return EventScanner(stepper, events, t_eval, end, open_ended)

    def take(self, steps: int, every: int, record: Record) -> int:
        stepper, first = self.stepper, self.stepper.state.step
        replay = stepper.clone()
        self.rows.put(stepper.present())
        outcome, filled = stepper.take_rows(
            min(steps, len(self.rows.times) - 1), 1, self.rows.after(1)
        )
        rows = self.rows.only(slice(filled + 1))
        if abs(rows.times[-1] - self.end) <= self.rounding:
            rows.times[-1] = self.end
        hits: dict[int, list[tuple[Watch, Array]]] = {}
        for watch in self.watches:
            for step, values in watch.crossings(rows).items():
                hits.setdefault(step, []).append((watch, values))
        # A resumed run may begin a rounding error past a time that it has yet to save.
        due = self._due(rows.times[-1]) if filled else self.wanted[:0]
        steps_of = np.searchsorted(self.sign * rows.times[1:], self.sign * due, "right")
        stop = None
        for step in sorted({*hits, *steps_of.tolist()}):
            replay.take(first + step - replay.state.step, 0, rows)
            ends = rows.only(slice(step, step + 2))
            stop = self._note(
                [(w.locate(replay, ends, values), w) for w, values in hits.get(step, ())]
            )
            if len(self.wanted):
                between = replay.between(ends)
                for t in self._due(ends.times[1] if stop is None else stop.times[0]):
                    found = between(t if self.sign * (t - ends.times[0]) > 0 else ends.times[0])
                    found.times[0] = t
                    record.append(found)
                    self.wanted = self.wanted[1:]
            if stop is not None:
                filled, self.stopped = step, True
                outcome = replay.take(1, 0, rows)
                stepper.state[0] = replay.state[0]  # the batch had gone further
                break
        if every and not self.replaces_saves:
            record.append(rows.only(slice(every - first % every, filled + 1, every)))
        if stop is not None and not self.replaces_saves:
            record.append(stop)
        return int(outcome)

    def _due(self, limit: float) -> Array:
        """The wanted times before `limit`. One exactly on it belongs to the next step."""
        count = bisect.bisect_left(self.wanted, self.sign * limit, key=lambda t: self.sign * t)
        return self.wanted[:count]

    def _note(self, zeros: Sequence[tuple[Rows, Watch]]) -> Rows | None:
        """Records the events of one step in order. Returns the one that ends the run, if any."""
        for rows, watch in sorted(zeros, key=lambda pair: self.sign * pair[0].times[0]):
            watch.times.append(rows.times[0])
            watch.states.append(rows.states[0].copy())
            if len(watch.times) == watch.terminal:
                return rows
        return None

    def finish(self, record: Record, *, failed: bool) -> None:
        """What is still wanted at the end of a whole run lies on that end."""
        for t in self.wanted if not (failed or self.stopped) else ():
            last = self.stepper.present()
            last.times[0] = t
            record.append(last)

    @property
    def names(self) -> list[str | None]:
        """`None` for a Python function."""
        return [watch.name for watch in self.watches]

    def snapshot(self) -> dict[str, np.ndarray]:
        """What a checkpoint must hold. Its record tells how many times have been saved."""
        results = self.results()
        return {
            "stopped": np.array(self.stopped),
            "signatures": self._signatures(),
            **{f"{key}.{k}": a for key, found in results.items() for k, a in enumerate(found)},
        }

    def watches_the_same(self, snapshot: Mapping[str, np.ndarray]) -> bool:
        """A formula cannot be compared, but its value at the checkpoint's state can."""
        if not self.watches:
            return True
        sizes = np.abs(self.stepper.present().states).max()
        return np.allclose(
            snapshot["signatures"], self._signatures(), 1e-12, 1e-14 * min(sizes, 1), True
        )

    def _signatures(self) -> Array:
        now = self.stepper.present()
        return np.array([(w.direction, w.terminal, w.values(now)[0]) for w in self.watches], float)

    def restore(self, snapshot: Mapping[str, np.ndarray], saved: int) -> None:
        self.stopped, self.wanted = bool(snapshot.get("stopped")), self.wanted[saved:]
        for k, watch in enumerate(self.watches):
            watch.times = snapshot[f"t_events.{k}"].tolist()
            watch.states = list(snapshot[f"y_events.{k}"])

    def results(self) -> dict[str, Any]:
        width = len(self.stepper.extension.manifest.saved)
        return {
            "t_events": [np.array(w.times) for w in self.watches],
            "y_events": [np.array(w.states).reshape(-1, width) for w in self.watches],
        }


def _watch(stepper: Stepper, event: Any) -> Watch:
    compiled = {
        name: (k, *options) for k, (name, *options) in enumerate(stepper.extension.manifest.events)
    }
    if callable(event):

        def evaluated(rows: Rows) -> Array:
            return inputs.real_array(
                [event(t, y) for t, y in zip(rows.times.tolist(), rows.states.copy(), strict=True)],
                "An event's value",
            ).reshape(len(rows.times))

        terminal = inputs.whole_number(getattr(event, "terminal", 0), "An event's terminal", 0)
        return Watch(
            evaluated,
            inputs.real_number(getattr(event, "direction", 0), "An event's direction"),
            terminal,
        )
    if not isinstance(event, str) or event not in compiled:
        raise InputError(
            f"An event is a function f(t, y), or the name of one in the Problem's events; got "
            f"{event!r}. " + suggest(event, compiled)
        )
    index, direction, terminal = compiled[event]

    def values(rows: Rows) -> Array:
        result = np.empty((len(rows.times), len(compiled)))
        stepper.extension.call(
            "events", len(result), rows.times, rows.states, stepper.params, result
        )
        return result[:, index]

    return Watch(values, direction, terminal, index, event)
