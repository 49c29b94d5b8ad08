"""Getting a task's failure told once, where MPI may not be there to agree on who tells it."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator
from pathlib import Path

GRACE = 2.0  # seconds for one process to give its message, before an exit ends the job

# Its input ends when the task does, as when the launcher ends the job.
_WATCHER = """
import os, select, signal, sys
signal.signal(signal.SIGTERM, signal.SIG_IGN)
signal.signal(signal.SIGINT, signal.SIG_DFL)
ended = select.select([0], [], [], float(sys.argv[1]))[0]
print("Error:", sys.argv[2], file=sys.stderr, flush=True)
if not ended:
    os.kill(int(sys.argv[3]), signal.SIGKILL)
"""


@contextlib.contextmanager
def told_if_stuck(message: str, seconds: float) -> Iterator[None]:
    """Prints the message and ends this process, unless the block is over in time.

    Another process keeps watch, since no Python runs in this one while MPI starts.
    """
    arguments = [str(seconds), message[:8000].replace("\0", ""), str(os.getpid())]
    command = [sys.executable, "-I", "-S", "-c", _WATCHER, *arguments]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as watcher:
        try:
            yield
        finally:
            watcher.kill()


def is_first_to_tell(message: str) -> bool:
    """Whether no other task on this machine has just failed with the same message."""
    digest = zlib.crc32(message.encode(errors="replace"))
    mark = Path(tempfile.gettempdir(), f"mmcodegen-{os.getppid()}-{digest:x}")
    try:
        mark.touch(exist_ok=False)
    except OSError as error:
        return not isinstance(error, FileExistsError)
    try:
        time.sleep(GRACE / 2)  # for the others to find the mark
    finally:
        mark.unlink(missing_ok=True)
    return True


def leave_quietly() -> SystemExit:
    time.sleep(GRACE)
    return SystemExit(1)
