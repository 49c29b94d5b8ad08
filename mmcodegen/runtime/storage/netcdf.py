"""A result as one NetCDF-4 file."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np

from mmcodegen.runtime import layout
from mmcodegen.runtime.inputs import Array
from mmcodegen.runtime.storage.guards import reading, writing
from mmcodegen.toolchain.files import write_atomically


def write(path: Path, attrs: dict[str, Any], arrays: Mapping[str, Array]) -> None:
    """The file is made in memory, since HDF5 does not recover from a write that fails."""
    content = io.BytesIO()
    with h5netcdf.File(content, "w") as dataset:
        dataset.attrs.update(layout.flattened(attrs))
        for key, values in arrays.items():
            folder, _, name = key.rpartition("/")
            if folder and folder not in dataset.groups:
                dataset.create_group(folder)
            group, dimensions = (
                dataset[folder] if folder else dataset,
                layout.dimensions(attrs, key),
            )
            for dimension, size in zip(dimensions, values.shape, strict=True):
                if dimension not in group.dimensions:
                    group.dimensions[dimension] = size
            variable = group.create_variable(name, dimensions, "f8", fletcher32=True)
            if values.size:
                variable[...] = values
    with writing(path):
        write_atomically(path, content.getbuffer())


def read(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    with reading(path), path.open("rb") as file, h5netcdf.File(file, "r") as dataset:
        attrs = {key: _plain(value) for key, value in dataset.attrs.items()}
        groups = {"": dataset} | {f"{name}/": group for name, group in dataset.groups.items()}
        return attrs, {
            prefix + name: variable[...]
            for prefix, group in groups.items()
            for name, variable in group.variables.items()
        }


def _plain(value: Any) -> Any:
    """Text of one letter comes as bytes, if the NetCDF library has written the file again."""
    return value.decode() if isinstance(value, bytes) else np.asarray(value).tolist()
