"""The cores that this process was given, even after OpenMP has pinned a thread to one of them.

When told to bind threads, libgomp pins the thread that loads it, and libomp the one that first uses
it. Every thread, process or other OpenMP library that starts from there inherits that one place.
"""

import contextlib
import os

from mmcodegen.runtime import openmp

_SETTINGS = ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY")

_given: set[int] = set()  # the cores of the last thread that was seen unpinned


def core_count() -> int:
    if not hasattr(os, "sched_getaffinity"):
        return os.cpu_count() or 1
    unpin()
    return len(os.sched_getaffinity(0))


def unpin() -> None:
    """Frees the calling thread, if OpenMP has pinned it. OpenMP's own threads stay in place."""
    global _given
    if not (any(map(os.environ.get, _SETTINGS)) and hasattr(os, "sched_getaffinity")):
        return
    if os.sched_getaffinity(0) == _given:
        return
    bindings = openmp.bindings()  # first, since asking libomp makes it pin the thread
    own = os.sched_getaffinity(0)
    choices = [_cores(binding) for binding in bindings if binding.places[0] == own]
    if choices:
        widest = max(choices, key=len)
        with contextlib.suppress(OSError):  # the cpuset has changed
            os.sched_setaffinity(0, widest)
    _given = os.sched_getaffinity(0)


def _cores(binding: openmp.Binding) -> set[int]:
    """Those of its places that are the process's own. GOMP_CPU_AFFINITY may name others."""
    listed = list(dict.fromkeys(core for place in binding.places for core in sorted(place)))
    if len(_given) == binding.available:
        return _given.intersection(listed) or _given
    return set(listed[: binding.available])
