"""Asking the OpenMP libraries that this process has loaded, whoever loaded them."""

import ctypes
import os
import re
from pathlib import Path
from typing import NamedTuple

# GNU's, LLVM's and Intel's, and the copies that wheels carry under names such as libgomp-1a2b.so.1.
_LIBRARY = rb" (/.*/lib(?:gomp|omp|iomp5)(?:-\w+)?\.so[.\d]*)(?: \(deleted\))?$"


class Binding(NamedTuple):
    """Where a library pins its threads."""

    places: list[set[int]]  # the cores of each; the thread that starts the others gets the first
    available: int  # how many cores the process had when the library started


def libraries() -> set[str]:
    """Their paths. Only Linux tells."""
    try:
        lines = Path("/proc/self/maps").read_bytes().splitlines()
    except OSError:
        return set()
    matches = (re.search(_LIBRARY, line) for line in lines if b"omp" in line)
    return {os.fsdecode(match[1]) for match in matches if match}


def bindings() -> list[Binding]:
    found = []
    for path in sorted(libraries()):
        try:
            library = ctypes.CDLL(path, os.RTLD_NOLOAD)
            places = [_cores(library, place) for place in range(library.omp_get_num_places())]
        except (OSError, AttributeError):  # its file is gone, or it is older than OpenMP 4.5
            continue
        if places:
            found.append(Binding(places, library.omp_get_num_procs()))
    return found


def _cores(library: ctypes.CDLL, place: int) -> set[int]:
    cores = (ctypes.c_int * library.omp_get_place_num_procs(place))()
    library.omp_get_place_proc_ids(place, cores)
    return set(cores)
