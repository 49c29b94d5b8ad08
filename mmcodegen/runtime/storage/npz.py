"""An .npz of plain arrays with a JSON header, which serves results and checkpoints."""

import contextlib
import json
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.npyio import NpzFile

from mmcodegen.runtime.inputs import Array
from mmcodegen.runtime.storage.guards import reading
from mmcodegen.runtime.storage.locks import rewriting

ATTRIBUTES = ".attrs"  # no array's name starts with a dot


def write(path: Path, attrs: dict[str, Any], arrays: Mapping[str, Any]) -> None:
    with rewriting(path) as file, zipfile.ZipFile(file, "w") as archive:
        add_arrays(archive, with_attributes(arrays, attrs))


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
    with reading(path), path.open("rb") as file, NpzFile(file, allow_pickle=False) as archive:
        yield json.loads(archive[ATTRIBUTES].item()), archive


def read(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    with open_npz(path) as (attrs, archive):
        return attrs, dict(archive) if "states" in attrs else {}  # a checkpoint may be huge


def contents(path: Path, attrs: Mapping[str, Any]) -> list[str]:
    with open_npz(path) as (_, archive):
        return [name for name in archive if name != ATTRIBUTES]
