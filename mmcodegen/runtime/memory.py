"""Refusing a run that cannot fit in memory."""

import os
from pathlib import Path

from mmcodegen.errors import InputError


def require_memory(doubles: int, what: str, remedy: str) -> None:
    if doubles > 2**22 and 8 * doubles > (limit := _memory()):
        raise InputError(
            f"{what} would take {8 * doubles / 2**30:,.1f} GiB of memory, and this machine has "
            f"{limit / 2**30:,.1f} GiB. {remedy}"
        )


def _memory() -> int:
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    try:
        return min(physical, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return physical
