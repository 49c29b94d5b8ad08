"""Refusing a run that cannot fit in memory."""

import os
import re
import resource
from collections.abc import Iterator
from typing import NamedTuple

from mmcodegen.errors import InputError
from mmcodegen.runtime import cgroups

SMALL = 2**22  # doubles that are taken without looking, which keeps short calls cheap

# Each limit on one process, with the line of its status that Linux counts against it.
_ULIMITS = (
    (resource.RLIMIT_AS, "VmSize", "the limit on address space (ulimit -v)"),
    (resource.RLIMIT_DATA, "VmData", "the limit on data (ulimit -d)"),
)


class Limit(NamedTuple):
    name: str
    size: int
    used: int  # by this process
    shared: bool  # with the other processes of a run on this machine


def require_memory(doubles: int, what: str, remedy: str, processes: int = 1) -> None:
    """Each of `processes` on this machine needs `doubles`, and holds as much as this one does."""
    if processes * doubles > SMALL and (shortage := _shortage(8 * doubles, processes)):
        raise InputError(f"{what} would take {shortage}. {remedy}")


def _shortage(size: int, processes: int) -> str | None:
    def takers(limit: Limit) -> int:
        return processes if limit.shared else 1

    limit = min(_limits(), key=lambda limit: limit.size / takers(limit) - limit.used)
    needed, used = size * takers(limit), limit.used * takers(limit)
    if needed + used <= limit.size:
        return None
    each = " in each process" * (takers(limit) < processes)
    return (
        f"{_amount(needed)} of memory{each}, and {limit.name} is {_amount(limit.size)}, "
        f"with {_amount(used)} already in use"
    )


def _limits() -> Iterator[Limit]:
    used = _usage()
    held = used.get("RssAnon", 0)  # the pages of files can be dropped
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    yield Limit("this machine's memory", physical, held, shared=True)
    for group, size in cgroups.memory_limits().items():
        yield Limit(f"the limit of the job or container (cgroup {group})", size, held, shared=True)
    for kind, counted, name in _ULIMITS:
        size, _ = resource.getrlimit(kind)
        if size != resource.RLIM_INFINITY:
            yield Limit(name, size, used.get(counted, 0), shared=False)


def _usage() -> dict[str, int]:
    try:
        status = (cgroups.PROCESS / "status").read_text(errors="replace")
    except OSError:
        return {}
    return {name: 1024 * int(size) for name, size in re.findall(r"\n(\w+):\s+(\d+) kB", status)}


def _amount(size: int) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / 2**20:,.0f} MiB"
