"""Telling from the environment whether a launcher started this command as one of several tasks."""

import os
import stat
from pathlib import Path
from typing import NamedTuple

# Open MPI, MPICH and its kin, MVAPICH, Cray's PALS, and Slurm. SLURM_NTASKS would not do, since it
# is also set for the one process that runs a batch script.
SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "PMIX_RANK", "PALS_RANKID")
SLURM_SIZE, SLURM_RANK = "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"

# Slurm sets those of PMI, PMIx and PALS too, even for a shell. Only an mpiexec sets one of these.
MPIEXEC = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_SIZE")
LAST_ORDINARY_STEP = 0xFFFFFFF0  # the batch and interactive steps have numbers beyond it

PROCESSES = Path("/proc")


class Task(NamedTuple):
    rank: int
    size: int | None  # not every launcher tells


def this_task() -> Task | None:
    """None for a command that runs on its own."""
    size, rank = _first(*SIZES, SLURM_SIZE), _first(*RANKS, SLURM_RANK)
    if _first(*MPIEXEC) is None:
        if _in_batch_or_interactive_step() or _in_terminal_step():
            return None
        if size == 1:  # which a step may have inherited from the shell that started it
            size, rank = _first(SLURM_SIZE) or 1, _first(SLURM_RANK)
    if size == 1 or (size is None and _first(*RANKS) is None):
        return None
    return Task(rank or 0, size)


def _in_batch_or_interactive_step() -> bool:
    step = os.environ.get("SLURM_STEP_ID", "")
    if step and not (step.isdecimal() and int(step) <= LAST_ORDINARY_STEP):
        return True
    if "SLURM_TASK_PID" not in os.environ:
        return False
    # A batch script keeps the variables of a step that submitted it, so ask the step's daemon.
    try:
        parent = int((_slurm_task() / "stat").read_bytes().rpartition(b")")[2].split()[1])
        title = (PROCESSES / str(parent) / "cmdline").read_bytes()
    except OSError:
        return False
    return title.startswith(b"slurmstepd") and b".batch" in title


def _in_terminal_step() -> bool:
    """The steps that its shell starts inherit SLURM_PTY_PORT, but their input is read-only.

    Under `srun --pty`, the first task's input is the terminal and the others' is /dev/null, and
    both are open for writing as well. So all the tasks of a step come to the same answer.
    """
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    if "SLURM_TASK_PID" not in os.environ:
        return True
    try:
        return bool((_slurm_task() / "fd/0").lstat().st_mode & stat.S_IWUSR)
    except OSError:
        return os.isatty(0)


def _slurm_task() -> Path:
    """The process that Slurm started, or this one where a container hides that."""
    task = PROCESSES / os.environ["SLURM_TASK_PID"]
    return task if os.path.exists(task) else PROCESSES / "self"


def _first(*names: str) -> int | None:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), None)
