"""The memory limits that Linux's control groups put on this process.

Slurm limits a job and a step, and puts each task in a group of its own below those. So the limit
that counts may be that of any ancestor.
"""

import contextlib
import functools
import os
from pathlib import Path, PurePosixPath

PROCESS = Path("/proc/self")


def memory_limits() -> dict[str, int]:
    """The bytes that each limited group allows, by the group's name."""
    try:
        files = _limit_files(PROCESS, os.fsdecode((PROCESS / "cgroup").read_bytes()))
    except OSError:
        return {}
    limits = {}
    for group, file in files:
        with contextlib.suppress(OSError, ValueError):  # version 2 writes "max" for no limit
            limits[group] = int(file.read_bytes())
    return limits


@functools.lru_cache(maxsize=1)
def _limit_files(process: Path, memberships: str) -> list[tuple[str, Path]]:
    groups = {}
    for line in memberships.splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            groups["cgroup2"] = PurePosixPath(group)
        elif "memory" in controllers.split(","):
            groups["cgroup"] = PurePosixPath(group)
    files = []
    for line in os.fsdecode((process / "mountinfo").read_bytes()).splitlines():
        mount, _, system = (part.split(" ") for part in line.partition(" - "))
        kind, options = system[0], system[-1].split(",")
        if kind not in groups or (kind == "cgroup" and "memory" not in options):
            continue
        name = "memory.max" if kind == "cgroup2" else "memory.limit_in_bytes"
        top, folder = PurePosixPath(mount[3]), Path(mount[4])  # a container mounts only a subtree
        files += [
            (str(group), folder / group.relative_to(top) / name)
            for group in (groups[kind], *groups[kind].parents)
            if group.is_relative_to(top)
        ]
    return [(group, file) for group, file in files if file.exists()]
