"""Whether an output is that of a checkpoint's run.

A run draws a `run_id`, which both files hold. Files of the earlier formats have none, and are told
by what is in them.
"""

import hashlib
import json
import os
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mmcodegen.runtime.solution import Solution
from mmcodegen.runtime.steppers.base import Stepper
from mmcodegen.runtime.storage.checkpoint import Checkpoint

SAMPLE = 16  # cells along each axis
CLOSE = 1e-9


def new_id() -> str:
    return uuid.uuid4().hex


def identity_of(stored: Solution) -> str:
    return str(stored.attrs.get("run_id") or digest_of(stored))


def digest_of(stored: Solution) -> str:
    """The identity of a result of format 1: its settings and its first row."""
    attrs = stored.attrs
    content = [attrs["scheme_hash"], attrs["parameters"], attrs["dt"], stored.t[:1].tolist()]
    for name in stored if len(stored.t) else ():
        array = stored.lazily(name)
        sample = (slice(None, None, 1 + count // SAMPLE) for count in array.shape[1:])
        content.append(np.asarray(array[0, *sample]).tolist())
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:32]


def may_belong(attrs: Mapping[str, Any], header: Mapping[str, Any]) -> bool:
    """As far as an output's attributes and a checkpoint's header can tell."""
    if "run_id" in attrs and "run_id" in header:
        return bool(attrs["run_id"] == header["run_id"])
    same = all(attrs.get(key) == header[key] for key in ("scheme_hash", "parameters"))
    return same and attrs["dt"] == abs(header["dt"])


def leads_to(stored: Solution, source: Checkpoint, stepper: Stepper) -> bool:
    """For a checkpoint with no `run_id`, which `stepper` has restored. All members call it.

    It holds the first row, or else a state that is a row too, or else one with the same totals.
    """
    now, rows, box = stepper.present(), source.part("record"), stepper.grid.region
    with stepper.team.together():
        shapes = {stored.lazily(name).shape[1:] for name in stored}
        if shapes != {stepper.grid.shape} or stored.t[:1].tolist() != [stepper.t0]:
            return False
        scale = CLOSE * np.nanmax(np.abs(now.states), initial=0)
        row, states = 0, rows.get("states")
        if states is None:
            row, states = int(np.abs(stored.t - stepper.time).argmin()), now.states
            if abs(stored.t[row] - stepper.time) > CLOSE * abs(stepper.dt):
                kept = [law[row] + stored.outflow[n][row] for n, law in stored.invariants.items()]
                return np.allclose(kept, now.invariants + now.outflow, CLOSE, scale, True)
        return all(
            np.allclose(stored.lazily(name)[row, *box], states[0, j], 0, scale, True)
            for j, name in enumerate(stored)
        )


def stamp(path: Path) -> list[int] | None:
    """Tells the file that a run was allowed to replace from any that takes its place."""
    if not os.path.exists(path):
        return None
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]
