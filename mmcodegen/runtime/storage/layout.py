"""How a solution's arrays are named and labelled, the same in every format."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

from mmcodegen.errors import InputError, StorageError
from mmcodegen.version import __version__

FORMAT = 1  # of Zarr stores, .npz and .csv results
TABLES = ("states", "invariants", "outflow")


def layout(
    attrs: Mapping[str, Any], states: Iterable[str], laws: Iterable[str], axes: Iterable[str]
) -> dict[str, Any]:
    """The attributes of a stored run. Its tables map the user's names to those of arrays."""
    taken: set[str] = set()

    def array(name: str) -> str:
        # A name becomes a folder: it must not climb out, hide, or clash where case is ignored.
        safe = "".join(
            c if c.isalnum() or c in "_-" else quote(c, safe="").replace(".", "%2E") for c in name
        )
        while safe.lower() in taken:
            safe += "_"
        taken.add(safe.lower())
        return safe

    time, space, laws = array(attrs["time"]), {axis: array(axis) for axis in axes}, list(laws)
    return {
        **attrs,
        "generator": f"mmcodegen {__version__}",
        "format_version": FORMAT,
        "time": time,
        "axes": space,
        "states": {name: array(name) for name in states},
        "invariants": {name: array(name) for name in laws},
        "outflow": {name: array(f"{name}_outflow") for name in laws if space},
    }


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
