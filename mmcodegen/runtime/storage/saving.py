"""A checkpoint that a `Simulation` is asked for, which holds a state and no solve."""

import warnings
from pathlib import Path
from typing import Any

from mmcodegen.errors import Error, InputError, StorageWarning
from mmcodegen.runtime.steppers.base import Stepper
from mmcodegen.runtime.storage.checkpoint import Checkpoint, read_header
from mmcodegen.runtime.storage.formats import Output, real
from mmcodegen.runtime.storage.locks import locked


def save(stepper: Stepper, source: Checkpoint | None, named: Path) -> None:
    """`source` is the checkpoint at whose state the stepper still stands, if any."""
    team, path = stepper.team, real(named)
    with locked(team, path):
        if team.by_leader(lambda: _must_write(named, source)):
            Checkpoint.of(stepper).write(path, team, stepper.partition)


def _must_write(path: Path, source: Checkpoint | None) -> bool:
    if not path.exists():
        return True
    header = _header(path)
    if not header and Output.at(path).attributes():
        raise InputError(
            f"{path} holds a result, and is left as it is. Save the checkpoint under another name."
        )
    if header.get("plan"):
        if source and header == source.header:
            return False
        warnings.warn(
            f"{path} was the checkpoint of a solve, which cannot be resumed from the state that "
            "now takes its place. To keep a solve going, use finish(), or save under another name.",
            StorageWarning,
            stacklevel=2,
        )
    return True


def _header(path: Path) -> dict[str, Any]:
    try:
        return read_header(path)
    except Error:
        return {}
