"""How a solution's arrays are named and labelled, the same in every format."""

from collections.abc import Iterable, Mapping
from typing import Any
from urllib.parse import quote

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
