"""Putting a `solve` together from its options: the record, the checkpoints and the watchers."""

import os
from pathlib import Path
from typing import Any

from mmcodegen.errors import InputError
from mmcodegen.runtime import inputs
from mmcodegen.runtime.loop import TimeLoop
from mmcodegen.runtime.observers.events import EventScanner
from mmcodegen.runtime.observers.records import Record
from mmcodegen.runtime.options import Options, Plan
from mmcodegen.runtime.solution import Solution
from mmcodegen.runtime.steppers.base import Stepper


def solve(stepper: Stepper, plan: Plan) -> Solution:
    options = stepper.options
    output, checkpoint = (
        as_path(p) if p is not None else None for p in (options.output, options.checkpoint)
    )
    stepper.team.require_same(
        {
            "span and save_every": plan,
            "output": output,
            "checkpoint": checkpoint,
            "progress": bool(options.progress),
        }
    )
    scanner = None
    if options.t_eval is not None or options.events is not None:
        if checkpoint:
            raise InputError("A checkpoint cannot hold events or t_eval. Use save_every with it.")
        scanner = EventScanner(stepper, options.events, options.t_eval, plan.end or 0)
    record = record_for(stepper, Plan(0) if scanner else plan, output)
    if output or checkpoint:
        stepper.team.by_leader(lambda: _require_room(output, checkpoint, options.overwrite))
    outcome = stepper.start()
    return time_loop(stepper, plan, record, options, scanner).run(outcome)


def time_loop(
    stepper: Stepper,
    plan: Plan,
    record: Record,
    options: Options,
    scanner: EventScanner | None = None,
) -> TimeLoop:
    result = TimeLoop(stepper, plan, record, scanner)
    if options.checkpoint is not None:
        from mmcodegen.runtime.storage.checkpoint import Timer

        every = options.checkpoint_every
        interval = None if every is None else inputs.real_number(every, "checkpoint_every")
        result.checkpoint = Timer(as_path(options.checkpoint), interval, stepper, plan, record)
    if options.progress:
        from mmcodegen.runtime.observers.progress import Reporter

        result.progress = Reporter(stepper, plan.end or 0)
    return result


def record_for(stepper: Stepper, plan: Plan, output: Path | None) -> Record:
    expected = 2 + (plan.last // plan.every if plan.every and not stepper.adaptive else 0)
    if output is None:
        return Record(stepper, expected)
    if output.suffix == ".zarr":
        from mmcodegen.runtime.storage.store import StoreRecord

        return StoreRecord(stepper, output)
    if stepper.team.size > 1:
        raise InputError(
            f"On several ranks output must end in .zarr, so that each writes its own chunks; got "
            f"{output.name!r}."
        )
    if output.suffix == ".npz" or (output.suffix == ".csv" and not stepper.shape):
        from mmcodegen.runtime.storage.files import FileRecord

        return FileRecord(stepper, expected, output)
    raise InputError(
        f"output must end in .zarr or .npz, or for an ODE in .csv; got {output.name!r}."
    )


def as_path(location: Any) -> Path:
    if not isinstance(location, str | os.PathLike):
        raise InputError(f"Expected the path of a file, got {location!r}.")
    return Path(location).expanduser().absolute()


def _require_room(output: Path | None, checkpoint: Path | None, overwrite: bool) -> None:
    from mmcodegen.runtime.storage.guards import require_free

    if output == checkpoint:
        raise InputError("output and checkpoint must be different files.")
    for path in filter(None, (output, checkpoint)):
        require_free(path, overwrite)
    if output and output.suffix == ".zarr" and output.exists():
        from mmcodegen.runtime.storage.store import require_store

        require_store(output)
