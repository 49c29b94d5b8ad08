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
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

import filelock

from mmcodegen.errors import InputError, StorageError, StorageWarning
from mmcodegen.runtime.storage.guards import writing
from mmcodegen.runtime.team import Team
from mmcodegen.toolchain.files import hidden_prefix, replacing

# How a file system says that it has no locks. The last is Linux's own ENOTSUPP.
UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, 524)

# The guarded paths of this thread, each with the status that its lock file had.
_held: ContextVar[tuple[tuple[Path, os.stat_result], ...]] = ContextVar("held", default=())


@contextlib.contextmanager
def locked(team: Team, *paths: Path | None) -> Iterator[None]:
    """The leader holds the locks for all. The paths must have had their links followed."""
    with contextlib.ExitStack() as stack:
        with team.together():
            for path in filter(None, paths if team.leads else ()):
                stack.enter_context(_locked(path))
                _remove_leftovers(path)
        yield


def require_held(path: Path) -> None:
    """A lock goes with its folder. If that has moved, the path may now be another run's."""
    if not _is_held(path):
        raise StorageError(
            f"The folder of {path}, or the hidden lock in it, was moved or deleted during this "
            "run. What is there now may be another run's, so this one has stopped. Resume it "
            "where its files are now."
        )


@contextlib.contextmanager
def rewriting(path: Path) -> Iterator[BinaryIO]:
    """A folder that is swapped in after the check lacks the draft, so nothing is replaced."""
    with writing(path), replacing(path) as file:
        yield file
        require_held(path)


def _lock_file(path: Path) -> Path:
    return path.with_name(f"{hidden_prefix(path)}lock")


def _is_held(path: Path) -> bool:
    then = dict(_held.get()).get(path)
    try:
        return then is None or os.path.samestat(then, _lock_file(path).stat())
    except FileNotFoundError:
        return False


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    file, held = _lock_file(path), _held.get()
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
            _held.set((*held, (path, file.stat())))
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
            if _is_held(path):
                file.unlink()  # filelock takes no lock on a file that has gone
        _held.set(held)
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
