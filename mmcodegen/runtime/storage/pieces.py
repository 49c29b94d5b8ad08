"""One .npz that many ranks write at once, and reading any box of a grid out of it.

Each rank writes its own entries into its own stretch of the file, and the leader ends the file with
a directory of them all. So no array passes through another rank, and the result is an ordinary zip.
"""

import contextlib
import math
import os
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mmcodegen.runtime.grid.partition import Region, overlap, relative, shape_of
from mmcodegen.runtime.storage.guards import require_visible, writing
from mmcodegen.runtime.storage.locks import require_held
from mmcodegen.runtime.storage.npz import add_arrays, with_attributes
from mmcodegen.runtime.team import Team
from mmcodegen.toolchain.files import temporary

PAGE = 2**16  # stretches share no page, which a network file system might write back whole
OVERHEAD = 1024  # bytes for an entry's headers, at most
SLAB = 2**22  # bytes read at a time


def piece_name(name: str, rank: int) -> str:
    return f"{name}@{rank}"


def write_together(
    path: Path,
    team: Team,
    attrs: dict[str, Any],
    common: Mapping[str, np.ndarray],
    own: Mapping[str, np.ndarray],
) -> None:
    """Replaces `path` atomically."""
    draft = path.with_name(team.by_leader(lambda: _new_draft(path).name))  # as this rank sees it
    pages = -(-sum(array.nbytes + OVERHEAD for array in own.values()) // PAGE)
    offsets = (PAGE * np.cumsum([0, *team.gather(pages)])).tolist()

    def append(offset: int, arrays: Mapping[str, Any], earlier: Sequence[Any] = ()) -> list[Any]:
        with writing(path), draft.open("r+b") as file:
            file.seek(offset)
            with zipfile.ZipFile(file, "w") as archive:
                add_arrays(archive, arrays)
                archive.filelist.extend(earlier)
            file.flush()
            os.fsync(file.fileno())
        return archive.infolist()

    try:
        with team.together():
            require_visible(draft, team.rank)
            named = {piece_name(name, team.rank): array for name, array in own.items()}
            written = append(offsets[team.rank], named)
        lists = team.swap([written, *[[]] * (team.size - 1)])
        with team.together(), writing(path):
            if team.leads:
                entries = [entry for entries in lists for entry in entries]
                append(offsets[-1], with_attributes(common, attrs), entries)
                require_held(path)
                draft.replace(path)
    finally:
        if team.leads:
            with contextlib.suppress(OSError):
                draft.unlink()


def _new_draft(path: Path) -> Path:
    with writing(path):
        draft = temporary(path)
        draft.touch()
    return draft


def read_box(
    archive: zipfile.ZipFile, pieces: Mapping[str, Region], leading: int, box: Region
) -> np.ndarray:
    """`box` of an array whose entries `pieces` hold those regions, after `leading` other axes.

    Entries are streamed, so that memory follows the box, and to their ends, which checks their CRC.
    """
    result = np.empty(0)
    for name, region in pieces.items():
        if not overlap(region, box):
            continue
        with archive.open(f"{name}.npy") as entry:
            np.lib.format.read_magic(entry)
            shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(entry)
            if fortran_order or math.prod(shape[leading:]) != math.prod(shape_of(region)):
                raise ValueError(f"{name} has the wrong shape")
            if result.shape != shape[:leading] + shape_of(box):
                result = np.empty(shape[:leading] + shape_of(box), dtype)
            for index in np.ndindex(shape[:leading]):
                _copy_field(entry, region, result[index], box)
    return result


def _copy_field(entry: Any, region: Region, target: np.ndarray, box: Region) -> None:
    rows, *others = region
    row_bytes = math.prod(shape_of(region)[1:]) * target.itemsize
    step = max(1, SLAB // row_bytes)
    for first in range(rows.start, rows.stop, step):
        slab = (slice(first, min(first + step, rows.stop)), *others)
        content = entry.read(shape_of(slab)[0] * row_bytes)
        values = np.frombuffer(content, target.dtype).reshape(shape_of(slab))
        if common := overlap(slab, box):
            target[relative(common, box)] = values[relative(common, slab)]
