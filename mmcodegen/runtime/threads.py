"""How many threads a grid gets.

A forked child has OpenMP's record of its parent's threads, and would wait for them for ever. So it
gets one.
"""

import os
import weakref
from pathlib import Path
from typing import Any

from mmcodegen.runtime import inputs, openmp
from mmcodegen.runtime.affinity import core_count

CELLS_PER_THREAD = 32768  # with fewer, waking a thread costs more than it saves
MOST = 256  # the most blocks into which a grid is cut
FORKED_WITHOUT_EXEC = 0x40  # Linux's PF_FORKNOEXEC

_RUNS: weakref.WeakSet[Any] = weakref.WeakSet()


def thread_count(threads: Any, cells: int) -> int:
    if threads is not None:
        count = inputs.whole_number(threads, "threads", 1)
    elif (count := max(1, cells // CELLS_PER_THREAD)) > 1:
        setting = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
        count = max(1, min(int(setting) if setting.isdecimal() else core_count(), count))
    return min(count, MOST) if os.getpid() == _HOME else 1


def serial_after_fork(run: Any) -> None:
    """For a run's struct, which keeps its number of threads and which a child may go on with."""
    _RUNS.add(run)


def _make_runs_serial() -> None:
    for run in _RUNS:
        run.threads = 1


def _may_have_inherited_openmp() -> bool:
    """For a process that was forked before it imported this module."""
    try:
        flags = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6])
    except OSError:
        return False
    return bool(flags & FORKED_WITHOUT_EXEC and openmp.libraries())


_HOME = None if _may_have_inherited_openmp() else os.getpid()
os.register_at_fork(after_in_child=_make_runs_serial)
