"""Starting PETSc, and reading its errors."""

import contextlib
import functools
import re
import sys
from collections.abc import Iterator
from typing import Any

import petsc4py
from mpi4py import MPI

from mmcodegen.errors import InputError
from mmcodegen.runtime.cluster.extras import unloadable

OUT_OF_MEMORY = 55  # PETSC_ERR_MEM


def start(comm: Any) -> None:
    """Starting waits for every rank of PETSc's world, so that holds only ranks that start now."""
    new = "petsc4py.PETSc" not in sys.modules
    first = comm.allreduce(new, MPI.LAND)
    try:
        if new and not (first and comm.size == MPI.COMM_WORLD.size):
            petsc4py.init(comm=comm.Dup() if first else MPI.COMM_SELF)
        module = library()
    except (ImportError, RuntimeError) as error:
        raise unloadable(error) from error
    if first and module.COMM_WORLD.size != comm.size:
        raise InputError(
            f"PETSc connects {module.COMM_WORLD.size} of the {comm.size} ranks, so it was built "
            "without MPI, or for another one than mpi4py. Build it again with that MPI's mpicc."
        )
    if module.ScalarType(0).dtype != "float64":
        raise InputError(
            f"This PETSc computes in {module.ScalarType.__name__}. Use one that was configured "
            "for real numbers in double precision, which is its default."
        )


@functools.cache
def library() -> Any:
    from petsc4py import PETSc

    return PETSc


def option(name: str) -> str:
    """The user's value, or "" if there is none."""
    return str(library().Options().getString(name, "") or "")


@contextlib.contextmanager
def by_default(name: str, value: str) -> Iterator[None]:
    """For a setting that older releases of petsc4py reach only through an option."""
    if option(name):
        yield
        return
    library().Options().setValue(name, value)
    try:
        yield
    finally:
        library().Options().delValue(name)


@contextlib.contextmanager
def plain_errors() -> Iterator[None]:
    try:
        yield
    except library().Error as error:
        while isinstance(error.__cause__, library().Error):
            error = error.__cause__
        if error.__cause__:  # one of our callbacks raised it
            raise error.__cause__ from None
        lines = [re.sub(r"^\[\d+\] ", "", line) for line in str(error).splitlines()[1:]]
        reason = " ".join(line for line in lines if not re.search(r"\(\) at \S+:\d+$", line))
        if error.ierr == OUT_OF_MEMORY:
            raise MemoryError(f"PETSc: {reason}") from error
        raise InputError(
            f"PETSc stopped with error {error.ierr}: {reason.rstrip('.')}. Check its options, "
            "such as those in PETSC_OPTIONS."
        ) from error
