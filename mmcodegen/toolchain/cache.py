"""The per-user cache of compiled extensions.

An entry is one file, named by a hash of all that went into it and published by an atomic rename.
So there are no locks, concurrent builds cannot clash, and the folder may be deleted at any time.
"""

import contextlib
import functools
import os
import tempfile
from pathlib import Path

import platformdirs

from mmcodegen.toolchain.files import write_atomically


def folder() -> Path:
    chosen = os.environ.get("MMCODEGEN_CACHE")
    return (
        Path(chosen).expanduser().absolute()
        if chosen
        else platformdirs.user_cache_path("mmcodegen")
    )


def writable_folder() -> Path | None:
    with contextlib.suppress(OSError):
        folder().mkdir(parents=True, exist_ok=True)
    return folder() if os.path.isdir(folder()) and os.access(folder(), os.W_OK) else None


def find(name: str) -> Path | None:
    path = folder() / name
    return path if os.path.isfile(path) else None


def store(name: str, content: bytes) -> Path:
    """Where the cache cannot be written, as on some compute nodes, the entry lasts until exit."""
    path = folder() / name
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content)
    except OSError:
        path = Path(_scratch().name, name)
        write_atomically(path, content)
    return path


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="mmcodegen-")
