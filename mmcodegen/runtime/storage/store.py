"""Streaming saved steps to a Zarr store.

Readers go by the consolidated metadata, which is one file and is replaced last. So at any moment,
a kill or a full disk included, they see arrays of one length whose rows are all there.
"""

import dataclasses
import math
import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from mmcodegen.errors import InputError, StorageError
from mmcodegen.runtime.inputs import Array
from mmcodegen.runtime.layout import TABLES, layout
from mmcodegen.runtime.observers.records import Record
from mmcodegen.runtime.solution import Named, Solution, Stats
from mmcodegen.runtime.steppers.base import Stepper
from mmcodegen.runtime.steppers.rows import Rows
from mmcodegen.runtime.storage.guards import (
    require_readable,
    require_visible,
    writing,
)

CHUNK = 2**19  # doubles of the states held back, and of a chunk
MOST_ROWS = 16384


class StoreRecord(Record):
    """Holds one chunk of rows, and `stored` more are in whole chunks before it.

    In a team, each chunk of the states has one writer, and the leader writes all the rest.
    """

    path: Path

    def __init__(self, stepper: Stepper, path: Path) -> None:
        extension, self.team = stepper.extension, stepper.team
        row = len(extension.manifest.saved) * math.prod(stepper.partition.largest)
        super().__init__(stepper, min(MOST_ROWS, max(1, CHUNK // row)))
        self.attrs: dict[str, Any] = layout(
            extension.attributes(stepper.params),
            extension.manifest.reported,
            extension.manifest.laws,
            stepper.coords,
        ) | {"dt": abs(stepper.dt), "ranks": self.team.size}
        self.path, self.stored, self._written = path, 0, -1
        self._arrays: dict[str, Any] = {}
        self._fields = list(self.attrs["states"].values())

    @property
    def count(self) -> int:
        return self.stored + self.held

    def open(self) -> None:
        self._arrays = self.team.by_leader(self._opened)
        self.stored, self.held = (
            self.count - self.count % len(self.rows.times),
            self.count % len(self.rows.times),
        )
        with self.team.together():
            require_visible(self.path, self.team.rank)
            if not self.held:
                return
            for name, column in self._columns(self.rows.only(slice(self.held))).items():
                box = self.stepper.grid.region if name in self._fields else ()
                column[...] = self._arrays[name][self.stored : self.count, *box]

    def _opened(self) -> dict[str, Any]:
        with writing(self.path):
            if not self.count:
                self._create()
            group = open_group(self.path, "r+")
            arrays = {name: group[name] for name in self._columns(self.rows)}
            if (
                group.attrs["scheme_hash"] != self.attrs["scheme_hash"]
                or min(a.shape[0] for a in arrays.values()) < self.count
            ):
                raise StorageError(
                    f"{self.path} is not the store that this checkpoint's run wrote, or has lost "
                    "rows."
                )
            if group.attrs.get("ranks") != self.team.size:
                group.attrs["ranks"] = self.team.size
        return arrays

    def _create(self) -> None:
        draft = self.path.with_name(f".{self.path.name}.partial")
        shutil.rmtree(draft, ignore_errors=True)
        group = zarr.create_group(draft, zarr_format=2, attributes=self.attrs)
        time, axes = self.attrs["time"], list(self.attrs["axes"].values())
        grid, box = self.stepper.grid, self.stepper.partition.largest

        def create(
            name: str, dimensions: list[str], shape: tuple[int, ...], chunks: tuple[int, ...]
        ) -> Any:
            options: dict[str, Any] = {"dtype": "f8", "fill_value": np.nan, "compressors": None}
            return group.create_array(
                name,
                shape=shape,
                chunks=chunks,
                attributes={"_ARRAY_DIMENSIONS": dimensions},
                **options,
            )

        for k, (axis, count, width) in enumerate(zip(axes, grid.shape, box, strict=True)):
            array = create(axis, [axis], (count,), (width,))
            for span in (slice(i, min(i + width, count)) for i in range(0, count, width)):
                array[span] = grid.along(k, span)
        rows = len(self.rows.times)
        slab = [min(n, max(1, 8 * CHUNK // math.prod(box[1:]))) for n in box[:1]]
        for name in self._columns(self.rows):
            if name in self._fields:
                create(name, [time, *axes], (0, *grid.shape), (rows, *slab, *box[1:]))
            else:
                create(name, [time], (0,), (rows,))
        zarr.consolidate_metadata(draft, zarr_format=2)
        if self.path.exists():
            require_store(self.path)
            old = self.path.with_name(f".{self.path.name}.{os.getpid()}.old")
            self.path.rename(old)
            shutil.rmtree(old)
        draft.rename(self.path)

    def _columns(self, rows: Rows) -> dict[str, Array]:
        found = {self.attrs["time"]: rows.times}
        for table in TABLES:
            found |= {
                name: getattr(rows, table)[:, j]
                for j, name in enumerate(self.attrs[table].values())
            }
        return found

    def room(self, wanted: int) -> Rows:
        return self.rows.after(self.held)

    def keep(self, count: int) -> None:
        self.held += count
        if self.held == len(self.rows.times):
            self.flush()
            self.stored, self.held = self.count, 0

    def flush(self) -> None:
        if self._written == self.count or not self._arrays:
            return
        team, partition = self.team, self.stepper.partition
        self._arrays = team.by_leader(self._lengthened)
        # The chunks are the members' own boxes, unless the store was begun by another team.
        writers = partition.aligned(self._arrays[self._fields[0]].chunks[1:])
        rows, box = self.rows.only(slice(self.held)), writers.region(team.rank)
        rows = rows._replace(states=partition.moved(rows.states, writers, team))
        with team.together(), writing(self.path):
            for name, column in self._columns(rows).items():
                if name in self._fields and column.size:
                    self._arrays[name][self.stored : self.count, *box] = column
                elif name not in self._fields and team.leads:
                    self._arrays[name][self.stored : self.count] = column
        with team.together(), writing(self.path):
            if team.leads and all(a.shape[0] == self.count for a in self._arrays.values()):
                zarr.consolidate_metadata(self.path, zarr_format=2)
        self._written = self.count

    def _lengthened(self) -> dict[str, Any]:
        """Rows past a checkpoint are written again alike, so an array need never shrink."""
        return self._resized(lambda length: length < self.count)

    def _resized(self, is_wrong: Callable[[int], bool]) -> dict[str, Any]:
        with writing(self.path):
            for array in self._arrays.values():
                if is_wrong(array.shape[0]):
                    array.resize((self.count, *array.shape[1:]))
        return self._arrays

    def snapshot(self) -> dict[str, np.ndarray]:
        self.flush()
        return {"count": np.array(self.count)}

    def restore(self, snapshot: dict[str, np.ndarray]) -> None:
        self.stored = int(snapshot["count"])

    def close(self, **more: Any) -> Solution:
        # A resumed run may end sooner than the one before it.
        self.team.by_leader(lambda: self._resized(lambda length: length > self.count))
        self._written = -1
        self.flush()
        with self.team.together():
            stored = _opened_store(self.path)
        if self.team.size > 1:
            more |= {"coords": stored.coords, "region": self.stepper.grid.within(None).region}
        return self._solution(
            stored.t, *(getattr(stored, table) for table in TABLES), source=self.path, **more
        )


class _Lazy(Mapping[str, Array]):
    """Reads an array each time that it is asked for."""

    def __init__(self, group: Any, names: Mapping[str, str]) -> None:
        self.group, self.names = group, Named(names)

    def __getitem__(self, name: str) -> Array:
        return np.asarray(self.unread(name)[...])

    def unread(self, name: str) -> Any:
        return self.group[self.names[name]]

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


def open_group(path: Path, mode: Any = "r") -> Any:
    try:
        group = zarr.open_group(path, mode=mode, zarr_format=2, use_consolidated=mode == "r")
    except (FileNotFoundError, NotADirectoryError, ValueError) as error:
        raise StorageError(f"{path} is no readable Zarr store. Check the path.") from error
    require_readable(group.attrs, path)
    return group


def require_store(path: Path) -> None:
    try:
        open_group(path)
    except StorageError as error:
        raise InputError(
            f"{path} is no store of mmcodegen's, so it is never replaced. Choose another name."
        ) from error


def read_store(path: Path) -> Solution:
    solution = _opened_store(path)
    return dataclasses.replace(solution, coords=Named(solution.coords))


def _opened_store(path: Path) -> Solution:
    group = open_group(path.absolute())
    attrs = dict(group.attrs)
    times = np.asarray(group[attrs["time"]][...])
    states, invariants, outflow = (_Lazy(group, attrs[table]) for table in TABLES)
    still = Named(dict.fromkeys(invariants, np.broadcast_to(0.0, times.shape)))
    coords = _Lazy(group, attrs["axes"])
    return Solution(
        times,
        attrs["dt"],
        states,
        invariants,
        outflow or still,
        coords,
        Stats(),
        attrs,
        source=path,
    )
