"""Finding an output's checkpoint, and a checkpoint's output, where the user named only one."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mmcodegen.errors import InputError
from mmcodegen.runtime.storage.checkpoint import Checkpoint
from mmcodegen.runtime.storage.formats import STORE, Output, real
from mmcodegen.runtime.storage.identity import may_belong

ENDING = ".checkpoint"


def checkpoint_of(output: Path) -> Path:
    """It lies beside the name that was given. For a link, one beside its target serves too."""
    beside, beside_target = (Path(f"{path}{ENDING}") for path in (output, real(output)))
    return beside_target if os.path.exists(beside_target) and not os.path.exists(beside) else beside


def places(output: Path | None, checkpoint: Path) -> dict[str, str | None]:
    """For a checkpoint's header. Each is relative to the other, so that they can move together."""
    if output is None:
        return {"output": None}
    return {
        "output": os.path.relpath(output, checkpoint.parent),
        "home": os.path.relpath(checkpoint, output.parent),
    }


def output_of(header: Mapping[str, Any], named: Path) -> Output | None:
    """The one that its solve named, or the one that has been renamed or copied along with it."""
    if not header.get("output"):
        return None
    checkpoint, home = real(named), header.get("home")
    folder = checkpoint.parent if home else named.parent  # earlier formats did not follow links
    recorded = Output.at(Path(os.path.normpath(folder / header["output"])))
    if home and real(recorded.path.parent / home) == checkpoint:
        return recorded
    stem, ending = checkpoint.stem, recorded.path.suffix
    had_default_name = home and Path(home).name == recorded.path.name + ENDING
    if had_default_name and checkpoint.name.endswith(ending + ENDING):
        return Output.at(checkpoint.with_name(stem))
    for name in (stem, stem + ending):
        for namesake in (checkpoint.with_name(name), recorded.path.with_name(name)):
            if _holds(Output.at(namesake), header):
                return Output.at(namesake)
    if recorded.ending == STORE and home:
        beside = {*checkpoint.parent.glob(f"*{ending}"), *recorded.path.parent.glob(f"*{ending}")}
        copies = {real(path) for path in beside if _holds(Output.at(path), header)}
        if copies - {recorded.path}:
            raise InputError(
                f"{named} has been renamed or copied, and so has its store, so it is unclear "
                "which to write. Name the store with output= (--output)."
            )
    return recorded


def require_not_borrowed(source: Checkpoint, output: Output) -> None:
    """A link to the checkpoint of one store must not advance that for a copy of the store."""
    if output.is_file or not (source.path and source.path.is_symlink()):
        return
    owner = output_of(source.header, source.path)
    if owner and owner.path != output.path and _holds(owner, source.header):
        raise InputError(
            f"{source.path} is a link to the checkpoint of {owner.path}, which could not be "
            f"resumed once {output.path} had gone on with it. Replace the link with a copy."
        )


def _holds(output: Output, header: Mapping[str, Any]) -> bool:
    attrs = output.attributes()
    return bool(attrs) and may_belong(attrs, header)
