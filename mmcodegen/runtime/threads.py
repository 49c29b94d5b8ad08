"""How many threads a grid gets."""

import os
from typing import Any

from mmcodegen.runtime import inputs

CELLS_PER_THREAD = 32768  # with fewer, waking a thread costs more than it saves
MOST = 256  # the most blocks into which a grid is cut

_HOME = os.getpid()


def thread_count(threads: Any, cells: int) -> int:
    if threads is not None:
        count = inputs.whole_number(threads, "threads", 1)
    else:
        setting = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        count = max(
            1, min(int(setting) if setting.isdecimal() else cores or 1, cells // CELLS_PER_THREAD)
        )
    # A forked child has OpenMP's record of its parent's threads, and would wait for them for ever.
    return min(count, MOST) if os.getpid() == _HOME else 1
