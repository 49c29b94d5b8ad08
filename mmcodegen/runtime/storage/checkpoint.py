"""Checkpoints: an .npz of plain arrays with a JSON header, replaced atomically."""

import dataclasses
import os
import time
from pathlib import Path
from typing import Any

import numpy as np

from mmcodegen.errors import InputError
from mmcodegen.runtime.march import Plan
from mmcodegen.runtime.model import Model
from mmcodegen.runtime.records import Record
from mmcodegen.runtime.stepper import Stepper
from mmcodegen.runtime.storage.files import read_npz, write_npz
from mmcodegen.runtime.storage.layout import require_readable
from mmcodegen.version import __version__

FORMAT = 1
LEAST_INTERVAL = 2.0  # seconds
PATIENCE = 50  # the default interval, in units of what the last checkpoint took


def save(
    path: Path, stepper: Stepper, plan: Plan | None = None, record: Record | None = None
) -> None:
    """With a plan and its record, the checkpoint can also finish the `solve` that wrote it."""
    arrays = {f"state.{name}": value for name, value in stepper.snapshot().items()}
    header: dict[str, Any] = {
        "generator": f"mmcodegen {__version__}",
        "format_version": FORMAT,
        **stepper.model.attributes(stepper.params),
        "t0": stepper.t0,
        "dt": stepper.dt,
        "seconds": stepper.seconds,
        "setting": stepper.setting(),
    }
    if plan and record:
        arrays |= {f"record.{name}": value for name, value in record.snapshot().items()}
        # Relative, so that the two can be moved together.
        output = record.path and os.path.relpath(record.path, path.parent)
        header |= {"plan": dataclasses.asdict(plan), "output": output}
    write_npz(path, header, arrays)


class Checkpoint:
    """One that has been read."""

    def __init__(self, path: Path, model: Model) -> None:
        self.path = path
        self.header, self._arrays = read_npz(path)
        require_readable(self.header, path, FORMAT)
        if "setting" not in self.header:
            raise InputError(
                f"{path} is a result, not a checkpoint. Open it with mmcodegen.read()."
            )
        if self.header["scheme_hash"] != model.description["scheme_hash"]:
            raise InputError(
                f"{path} belongs to another scheme: {self.header['scheme']!r} with the hash "
                f"{self.header['scheme_hash']}, and this kernel has "
                f"{model.description['scheme_hash']}. Build the spec as it was when the run began."
            )

    def part(self, name: str) -> dict[str, np.ndarray]:
        prefix = f"{name}."
        return {
            key.removeprefix(prefix): a for key, a in self._arrays.items() if key.startswith(prefix)
        }


class Timer:
    """Saves at intervals; by default as often as costs a fiftieth of the run."""

    def __init__(
        self, path: Path, interval: float | None, stepper: Stepper, plan: Plan, record: Record
    ) -> None:
        self.path, self.interval, self.parts = path, interval, (stepper, plan, record)
        self.due = time.monotonic() + (LEAST_INTERVAL if interval is None else interval)

    def __call__(self, in_any_case: bool) -> None:
        began = time.monotonic()
        if in_any_case or began >= self.due:
            save(self.path, *self.parts)
            now = time.monotonic()
            self.due = now + (
                max(LEAST_INTERVAL, PATIENCE * (now - began))
                if self.interval is None
                else self.interval
            )
