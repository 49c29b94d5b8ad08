"""Results that fit in memory, as one .npz or .csv file; and reading any result back."""

import contextlib
import csv
import io
import json
import os
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mmcodegen.errors import Error, StorageError
from mmcodegen.runtime.inputs import Array
from mmcodegen.runtime.layout import TABLES
from mmcodegen.runtime.observers.records import Record
from mmcodegen.runtime.solution import Named, Solution, Stats
from mmcodegen.runtime.steppers.base import Stepper
from mmcodegen.runtime.storage.guards import require_readable, writing
from mmcodegen.toolchain.files import write_atomically

ATTRIBUTES = ".attrs"  # no array's name starts with a dot


class FileRecord(Record):
    path: Path

    def __init__(self, stepper: Stepper, expected: int, path: Path) -> None:
        super().__init__(stepper, expected)
        self.path = path

    def flush(self) -> None:
        self.close()

    def close(self, **more: Any) -> Solution:
        solution = super().close(**more)
        attrs, arrays = solution.labelled()
        if self.path.suffix == ".npz":
            write_npz(self.path, attrs, arrays)
        else:
            _write(self.path, _as_csv(attrs, arrays))
        return solution


def write_npz(path: Path, attrs: dict[str, Any], arrays: Mapping[str, Any]) -> None:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        add_arrays(archive, with_attributes(arrays, attrs))
    _write(path, content.getvalue())


def with_attributes(arrays: Mapping[str, Any], attrs: dict[str, Any]) -> dict[str, Any]:
    return {**arrays, ATTRIBUTES: np.array(json.dumps(attrs))}


def add_arrays(archive: zipfile.ZipFile, arrays: Mapping[str, Any]) -> None:
    """Not `np.savez`, whose keywords would swallow an array named "file"."""
    for name, array in arrays.items():
        with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
            np.lib.format.write_array(entry, np.asarray(array), allow_pickle=False)


@contextlib.contextmanager
def open_npz(path: Path) -> Iterator[tuple[dict[str, Any], Any]]:
    """Its attributes, and the `NpzFile`. Damage that shows while it is open is reported too."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            yield json.loads(archive[ATTRIBUTES].item()), archive
    except Error:
        raise
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        reason = getattr(error, "strerror", None) or "it is truncated, damaged, or of another kind"
        raise StorageError(
            f"Cannot read {path}: {reason}. Check the path, or use an earlier copy."
        ) from error


def _read_npz(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    with open_npz(path) as (attrs, archive):
        return attrs, dict(archive) if "states" in attrs else {}  # a checkpoint may be huge


def _write(path: Path, content: bytes) -> None:
    with writing(path):
        write_atomically(path, content)


def _as_csv(attrs: dict[str, Any], arrays: dict[str, Any]) -> bytes:
    """The attributes go last, as a comment, so that the header is the first line."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(arrays)
    writer.writerows(np.column_stack(list(arrays.values())).tolist())
    return f"{text.getvalue()}# {json.dumps(attrs)}\n".encode()


def _read_csv(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    try:
        header, *lines, comment = path.read_text("utf-8-sig").strip().splitlines()
        values = np.loadtxt(lines, delimiter=",", ndmin=2)
        return json.loads(comment.removeprefix("#")), dict(
            zip(header.split(","), values.T, strict=True)
        )
    except (OSError, ValueError) as error:
        raise StorageError(f"Cannot read {path} as a result of mmcodegen's: {error}.") from error


def read(location: str | os.PathLike[str]) -> Solution:
    """A result that `output=` wrote. A Zarr store's arrays are read only when asked for."""
    path = Path(location)
    if path.suffix not in (".npz", ".csv"):
        from mmcodegen.runtime.storage.store import read_store

        return read_store(path)
    attrs, arrays = (_read_npz if path.suffix == ".npz" else _read_csv)(path)
    if "setting" in attrs:
        raise StorageError(f"{path} is a checkpoint, not a result. Open it with kernel.resume().")
    require_readable(attrs, path)
    states, invariants, outflow, coords = (
        Named((name, arrays[key]) for name, key in attrs[table].items())
        for table in (*TABLES, "axes")
    )
    times = arrays[attrs["time"]]
    outflow = outflow or Named(dict.fromkeys(invariants, np.zeros_like(times)))
    return Solution(times, attrs["dt"], states, invariants, outflow, coords, Stats(), attrs)
