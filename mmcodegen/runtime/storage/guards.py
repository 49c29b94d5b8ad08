"""What must hold of a file before it is read or written, and the errors if it does not."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mmcodegen.errors import Error, StorageError
from mmcodegen.runtime.layout import FORMAT
from mmcodegen.toolchain.files import remedy

AFRESH = "start afresh with overwrite=True (--overwrite, without --resume)"


def is_ours(attrs: Mapping[str, Any]) -> bool:
    return str(attrs.get("generator")).startswith("mmcodegen")


def require_readable(attrs: Mapping[str, Any], path: Path | str, newest: int = FORMAT) -> None:
    if not is_ours(attrs):
        raise StorageError(
            f"{path} was not written by mmcodegen, or another program has replaced its attributes. "
            "Check the path, or open it with that program."
        )
    if attrs["format_version"] > newest:
        raise StorageError(
            f"{path} has format {attrs['format_version']}, from {attrs['generator']}, and this "
            f"release reads up to {newest}. Upgrade mmcodegen."
        )


def require_visible(path: Path, rank: int) -> None:
    """Of something that rank 0 has just made."""
    if not path.exists():
        raise StorageError(
            f"Rank {rank} does not see the files that rank 0 writes in {path.parent}. Choose a "
            "folder on a file system that all the machines share."
        )


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Each library has exceptions of its own for bytes that make no sense, so all are caught."""
    try:
        yield
    except (Error, MemoryError):
        raise
    except Exception as error:
        reason = getattr(error, "strerror", None) or "it is truncated, damaged, or of another kind"
        raise StorageError(
            f"Cannot read {path}: {reason}. Check the path, or use an earlier copy."
        ) from error


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"Cannot write {path}: {error.strerror or error}. {remedy(error)}. What was stored "
            "before is intact, and a run that has a checkpoint can be resumed."
        ) from error
