"""Writing a file so that a reader, or a kill at any moment, never meets half of it."""

import contextlib
import errno
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

LONGEST_STEM = 200  # bytes; most file systems allow a name 255

_REMEDIES = {
    (errno.ENOSPC, errno.EDQUOT): "Free some space",
    (errno.EACCES, errno.EPERM, errno.EROFS): "Get permission to write there, or write elsewhere",
    (errno.ENAMETOOLONG,): "Choose a shorter name",
    (errno.ENOENT, errno.ESTALE): "Check whether something has moved or deleted the folder",
    (errno.EEXIST, errno.ENOTEMPTY): "Check whether another program is writing there",
    (errno.EISDIR, errno.ENOTDIR, errno.ELOOP, errno.EINVAL): "Check the path",
    (errno.EFBIG,): "Raise the limit on a file's size (ulimit -f), or use another file system",
    (errno.EMFILE, errno.ENFILE): "Raise the limit on open files (ulimit -n)",
}


def remedy(error: OSError) -> str:
    """What to do about a failed write, as a sentence without its full stop."""
    fitting = (text for numbers, text in _REMEDIES.items() if error.errno in numbers)
    return next(fitting, "Check that the disk or the file server is working")


def hidden_prefix(path: Path) -> str:
    """How the names of the temporary files that belong to `path` begin."""
    name = os.fsencode(path.name)
    return f".{path.name if len(name) <= LONGEST_STEM else hashlib.sha256(name).hexdigest()}."


def temporary(path: Path, ending: str = "partial") -> Path:
    """A new name each time: an old one may be in another machine's cache of the folder."""
    return path.with_name(f"{hidden_prefix(path)}{os.urandom(8).hex()}.{ending}")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole."""
    partial = temporary(path)
    try:
        with partial.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_atomically(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)
