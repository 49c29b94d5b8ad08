"""What must hold of a file before it is read or written, and the errors if it does not."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mmcodegen.errors import InputError, StorageError
from mmcodegen.runtime.layout import FORMAT


def require_readable(attrs: Mapping[str, Any], path: Path, newest: int = FORMAT) -> None:
    if not str(attrs.get("generator")).startswith("mmcodegen"):
        raise StorageError(f"{path} was not written by mmcodegen. Check the path.")
    if attrs["format_version"] > newest:
        raise StorageError(
            f"{path} has format {attrs['format_version']}, from {attrs['generator']}, and this "
            f"release reads up to {newest}. Upgrade mmcodegen."
        )


def require_free(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} exists, and is left as it is. Choose another name, resume that run, or "
            "replace it with overwrite=True (--overwrite)."
        )
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Create it, or choose another.")


def require_visible(path: Path, rank: int) -> None:
    """Of something that rank 0 has just made."""
    if not path.exists():
        raise StorageError(
            f"Rank {rank} does not see the files that rank 0 writes in {path.parent}. Choose a "
            "folder on a file system that all the machines share."
        )


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"Cannot write {path}: {error.strerror or error}. What was stored before is intact. "
            "Free some space, then resume the run if it has a checkpoint."
        ) from error
