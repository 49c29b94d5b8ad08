"""Noticing that `mpiexec` or `srun` started this command, and speaking with one voice if so."""

import contextlib
import os
import time
import warnings
from collections.abc import Iterator

from mmcodegen.errors import Error, InputError
from mmcodegen.runtime.cluster import extras
from mmcodegen.runtime.cluster.joining import team_for
from mmcodegen.runtime.team import ALONE, Team

# Open MPI, MPICH and its kin, MVAPICH, Cray's PALS, and Slurm. SLURM_NTASKS would not do, since it
# is also set for the one process that runs a batch script.
SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "PMIX_RANK", "PALS_RANKID")
SLURM_SIZE, SLURM_RANK = "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"
GRACE = 2.0  # seconds for the first process to give its message, before an exit ends the job


@contextlib.contextmanager
def launched(*, alone: bool) -> Iterator[Team]:
    """The team of all that were started together. Only its leader reports errors and warnings."""
    size, rank = _first(*SIZES, SLURM_SIZE), _first(*RANKS, SLURM_RANK)
    if alone or (_first(*SIZES, *RANKS) is None and (size or 1) == 1):
        yield ALONE
        return
    try:
        team = _join(size)
    except InputError:
        if not rank:
            raise
        time.sleep(GRACE)
        raise SystemExit(1) from None
    if not team.leads:
        warnings.showwarning = lambda *_, **__: None
    try:
        with team.guard():
            yield team
    except (Exception, KeyboardInterrupt) as error:
        if not team.leads:
            raise SystemExit(1) from None
        if team.size == 1 or isinstance(error, Error | KeyboardInterrupt):
            raise
        raise Error(f"{type(error).__name__}: {error}") from error


def _join(size: int | None) -> Team:
    if missing := extras.missing_packages():
        if size == 1:
            return ALONE
        raise InputError(
            f"This command was started by an MPI launcher, and this Python lacks "
            f"{', '.join(missing)}, so each process would run its own copy. {extras.REMEDY} "
            "If separate runs are meant, add --alone."
        )
    from mmcodegen.runtime.cluster.ranks import world

    comm = world()
    if size not in (None, comm.size):
        raise InputError(
            f"The launcher started {size} processes, but MPI connects {comm.size}, so each would "
            "run its own copy. Use the mpiexec of the MPI that mpi4py loads, or give srun its "
            "--mpi option. If separate runs are meant, add --alone."
        )
    return team_for(comm)


def _first(*names: str) -> int | None:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), None)
