"""Many runs of an ODE at once, over starts and parameters."""

import threading
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from mmcodegen.errors import InputError
from mmcodegen.runtime import inputs
from mmcodegen.runtime.inputs import Array
from mmcodegen.runtime.march import SLICE, warn_if_coarse
from mmcodegen.runtime.model import Model
from mmcodegen.runtime.records import columns
from mmcodegen.runtime.solution import Named, Solution, Stats
from mmcodegen.runtime.threads import thread_count

GROUP = 8  # members that the C steps together; a batch holds whole groups, whatever the threads
BATCH = 8 * GROUP


def run_ensemble(
    model: Model, t_span: Any, y0: Any, dt: Any, params: Any, every: int, threads: Any
) -> Solution:
    if model.description["kind"] == "pde":
        raise InputError("Ensembles serve only ODEs. For a PDE, call solve() for each member.")
    began = time.perf_counter()
    t0, end, step, steps = inputs.time_grid(t_span, dt)
    starts, values = _members(model, y0, params)
    count, width, laws = len(starts), len(model.saved), len(model.laws)
    regular = steps // every + 1 if every else 1
    rows = regular + (steps > 0 and not (every and steps % every == 0))
    inputs.require_memory(
        rows * count * (width + laws),
        f"Saving {rows:,} states of {count:,} members",
        "Raise save_every.",
    )
    states, invariants = np.full((rows, count, width), np.nan), np.full((rows, count, laws), np.nan)
    status, stopping = np.zeros(count, np.int32), threading.Event()

    def run_batch(first: int) -> list[tuple[int, int, float]]:
        members = range(first, min(first + BATCH, count))
        runs = model.ffi.new(f"{model.name}_run[]", len(members))

        def observe(row: int) -> None:
            for k, member in enumerate(members):
                if not status[member] or not row:
                    model.call("observe", runs + k, states[row, member], invariants[row, member])

        for k, member in enumerate(members):
            status[member] = model.call("start", runs + k, starts[member], values[member], t0, step)
        observe(0)
        done, size = 0, 16
        while done < steps and not stopping.is_set():
            size, clock = min(size, steps - done), time.perf_counter()
            at = (1 + done // every if every else 0) * count + first
            room = states.reshape(-1, width)[at:], invariants.ravel()[at * laws :]
            model.call("ensemble", runs, len(members), size, every, count, *room, status[first:])
            done += size
            size = max(1, int(size * min(64, SLICE / max(time.perf_counter() - clock, 1e-9))))
        if rows > regular:
            observe(rows - 1)
        return [
            (run.iterations, run.retries, getattr(run, "largest_correction", 0.0)) for run in runs
        ]

    with ThreadPoolExecutor(thread_count(threads, count * steps)) as pool:
        try:
            work = np.concatenate(list(pool.map(run_batch, range(0, count, BATCH))))
        finally:
            stopping.set()
            pool.shutdown(cancel_futures=True)
    times = t0 + np.arange(rows, dtype=np.float64) * every * step
    times[-1] = end
    correction = float(work[status == 0, 2].max(initial=0))
    warn_if_coarse(correction)
    stats = Stats(
        steps=steps, newton_iterations=int(work[:, 0].sum()), retries=int(work[:, 1].sum())
    )
    stats.update(
        linear_iterations=0, largest_correction=correction, seconds=time.perf_counter() - began
    )
    attrs = model.attributes(values.T)
    tables = (
        columns(model.shown, states.swapaxes(1, 2)),
        columns(model.laws, invariants.swapaxes(1, 2)),
    )
    outflow = Named(dict.fromkeys(model.laws, np.broadcast_to(0.0, (rows, count))))
    return Solution(times, abs(step), *tables, outflow, Named(), stats, attrs, ok=status == 0)


def _members(model: Model, y0: Any, params: Mapping[Any, Any] | None) -> tuple[Array, Array]:
    """The starts and the parameters, one row a member."""
    given = inputs.start_values(y0, model.variables, model.description["time"])
    named = {f"y0[{name!r}]": value for name, value in zip(model.variables, given, strict=True)}
    chosen = model.defaults | inputs.by_name(params or {}, list(model.defaults), "params")
    named |= {f"params[{name!r}]": value for name, value in chosen.items()}
    arrays = {what: inputs.real_array(value, what) for what, value in named.items()}
    shapes = {what: array.shape for what, array in arrays.items() if array.ndim}
    if len(set(shapes.values())) > 1 or any(
        len(shape) > 1 or not shape[0] for shape in shapes.values()
    ):
        raise InputError(
            f"Each value must be one number, or an array with one per member; got {shapes}."
        )
    table = np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, arrays.values())))
    return table[:, : len(given)].copy(), table[:, len(given) :].copy()
