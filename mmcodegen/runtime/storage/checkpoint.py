"""Checkpoints: an .npz of plain arrays with a JSON header, replaced atomically.

In format 1 each array is whole. In format 2, which a run on MPI writes, those over the grid come in
one piece a rank, and the header's `cuts` say where the pieces lie.
"""

import os
import time
from pathlib import Path
from typing import Any

import numpy as np

from mmcodegen.errors import InputError
from mmcodegen.runtime.extension import Extension
from mmcodegen.runtime.grid.partition import Partition, split
from mmcodegen.runtime.observers.records import Record
from mmcodegen.runtime.options import Plan
from mmcodegen.runtime.steppers.base import Stepper
from mmcodegen.runtime.storage.files import ATTRIBUTES, open_npz, write_npz
from mmcodegen.runtime.storage.guards import require_readable
from mmcodegen.runtime.storage.pieces import piece_name, read_box, write_together
from mmcodegen.runtime.team import Team
from mmcodegen.version import __version__

WHOLE, IN_PIECES = 1, 2  # the formats
# The arrays over the grid, each with the number of its axes that come before the grid's.
FIELDS = {"state.mask": 0, "record.states": 2} | {
    f"state.{name}": 2 for name in ("history", "lost", "trend", "start")
}
LEAST_INTERVAL = 2.0  # seconds
PATIENCE = 50  # the default interval, in units of what the last checkpoint took


def save(
    path: Path, stepper: Stepper, plan: Plan | None = None, record: Record | None = None
) -> None:
    """With a plan and its record, the checkpoint can also finish the `solve` that wrote it."""
    arrays = {f"state.{name}": value for name, value in stepper.snapshot().items()}
    header: dict[str, Any] = {
        "generator": f"mmcodegen {__version__}",
        "format_version": WHOLE,
        **stepper.extension.attributes(stepper.params),
        "t0": stepper.t0,
        "dt": stepper.dt,
        "seconds": stepper.seconds,
        "setting": stepper.stored_options(),
    }
    if plan and record:
        arrays |= {f"record.{name}": value for name, value in record.snapshot().items()}
        # Relative, so that the two can be moved together.
        output = record.path and os.path.relpath(record.path, path.parent)
        stored_plan = {"last": plan.last, "end": plan.end, "every": plan.every}
        header |= {"plan": stored_plan, "output": output}
    if stepper.team.comm is None:
        write_npz(path, header, arrays)
        return
    own = {name: arrays.pop(name) for name in FIELDS if name in arrays}
    header |= {"format_version": IN_PIECES, "cuts": stepper.partition.cuts}
    write_together(path, stepper.team, header, arrays, own)


class Checkpoint:
    """One that has been read. Of the grid, it holds only this member's box."""

    def __init__(self, path: Path, extension: Extension, team: Team) -> None:
        self.path = path
        with team.together(), open_npz(path) as (self.header, archive):
            self._require_own(extension)
            fields = (
                self._fields(archive, extension, team) if "grid" in self.header["setting"] else {}
            )
            others = (
                name for name in archive if name.partition("@")[0] not in (*fields, ATTRIBUTES)
            )
            self._arrays = {name: archive[name] for name in others} | fields

    def _fields(self, archive: Any, extension: Extension[Any], team: Team) -> dict[str, np.ndarray]:
        shape = [count for _, _, count in self.header["setting"]["grid"].values()]
        box = split(shape, team.size, extension.manifest.reach).region(team.rank)
        stored = Partition(self.header.get("cuts") or tuple((0, count) for count in shape))
        whole, fields = self.header["format_version"] == WHOLE, {}
        for name, leading in FIELDS.items():
            pieces = {
                name if whole else piece_name(name, rank): region
                for rank, region in enumerate(stored.regions())
            }
            if next(iter(pieces)) in archive:
                fields[name] = read_box(archive.zip, pieces, leading, box)
        return fields

    def _require_own(self, extension: Extension) -> None:
        path = self.path
        require_readable(self.header, path, IN_PIECES)
        if "setting" not in self.header:
            raise InputError(
                f"{path} is a result, not a checkpoint. Open it with mmcodegen.read()."
            )
        if self.header["scheme_hash"] != extension.manifest.scheme_hash:
            raise InputError(
                f"{path} belongs to another scheme: {self.header['scheme']!r} with the hash "
                f"{self.header['scheme_hash']}, and this kernel has "
                f"{extension.manifest.scheme_hash}. Build the spec as it was when the run began."
            )

    @property
    def plan(self) -> Plan | None:
        """That of the `solve` which wrote it, if one did."""
        stored = self.header.get("plan")
        return stored and Plan(stored["last"], stored["end"], stored["every"])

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
        self.team = stepper.team
        self.due = time.monotonic() + (LEAST_INTERVAL if interval is None else interval)

    def __call__(self, in_any_case: bool) -> None:
        began = time.monotonic()
        if in_any_case or self.team.share(began >= self.due):
            save(self.path, *self.parts)
            now = time.monotonic()
            self.due = now + (
                max(LEAST_INTERVAL, PATIENCE * (now - began))
                if self.interval is None
                else self.interval
            )
