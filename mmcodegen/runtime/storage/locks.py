"""One writer for each file.

The lock is the operating system's, on a hidden file beside the one that it guards. So it ends with
its process, however that ends, and a hidden file that a kill leaves behind locks nothing.
"""

import contextlib
import errno
import os
import re
import shutil
import warnings
from collections.abc import Iterator
from pathlib import Path

import filelock

from mmcodegen.errors import InputError, StorageError, StorageWarning
from mmcodegen.runtime.storage.guards import writing
from mmcodegen.runtime.team import Team
from mmcodegen.toolchain.files import hidden_prefix

# How a file system says that it has no locks. The last is Linux's own ENOTSUPP.
UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, 524)


@contextlib.contextmanager
def locked(team: Team, *paths: Path | None) -> Iterator[None]:
    """The leader holds the locks for all. The paths must have had their links followed."""
    with contextlib.ExitStack() as stack:
        with team.together():
            for path in filter(None, paths if team.leads else ()):
                stack.enter_context(_locked(path))
                _remove_leftovers(path)
        yield


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    file = path.with_name(f"{hidden_prefix(path)}lock")
    # A lock that is only a file's presence would outlast a kill on another machine.
    lock = filelock.FileLock(file, blocking=False, fallback_to_soft=False)
    with writing(path):
        if not path.parent.is_dir():
            raise InputError(
                f"The folder {path.parent} does not exist. Create it, or choose another."
            )
        path.exists()  # raises if the name is too long
        try:
            lock.acquire()
        except filelock.Timeout:
            raise StorageError(
                f"{path} is in use by another run, and is left as it is. Wait for that run to "
                "end, or choose another name."
            ) from None
        except OSError as error:
            if error.errno not in UNSUPPORTED:
                raise
            warnings.warn(
                f"The file system of {path} has no locks ({error.strerror}), so nothing keeps a "
                "second run from writing it. Start only one.",
                StorageWarning,
                stacklevel=2,
            )
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            file.unlink()  # while it is held; filelock takes no lock on a file that has gone
        lock.release()


def _remove_leftovers(path: Path) -> None:
    """The drafts of killed writers. No live writer has one, since this one holds the lock."""
    ours = re.escape(hidden_prefix(path)) + r"(partial|([0-9a-f]{16}|\d+)\.(partial|old))"
    with contextlib.suppress(OSError):
        for name in filter(re.compile(ours).fullmatch, os.listdir(path.parent)):
            left = path.with_name(name)
            if left.is_dir() and not left.is_symlink():
                shutil.rmtree(left)
            else:
                left.unlink()
