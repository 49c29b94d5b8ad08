"""Joining the tasks that `mpiexec` or `srun` started, and speaking with one voice if so."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mmcodegen.cli.tasks import Task, this_task
from mmcodegen.cli.unheard import is_first_to_tell, leave_quietly, told_if_stuck
from mmcodegen.errors import Error, InputError
from mmcodegen.runtime.cluster import extras
from mmcodegen.runtime.cluster.joining import team_for
from mmcodegen.runtime.team import ALONE, Team
from mmcodegen.spec.loading import SpecFile, load_spec

PATIENCE = 20.0  # seconds for which a task whose spec has failed waits for the others


@contextlib.contextmanager
def launched(path: Path, *, alone: bool) -> Iterator[tuple[Team, SpecFile]]:
    """The spec, and the team that shares its run. Only the leader reports errors and warnings.

    MPI starts only for a PDE on several tasks, since a task can start it only once in its life.
    """
    task = None if alone else this_task()
    if task is None:
        yield ALONE, load_spec(path)
        return
    loaded, held = _load_quietly(path)
    if isinstance(loaded, Exception):
        team = _join_after_failure(task, loaded)
    elif loaded.problem.space:
        team = _join_or_refuse(task)
    else:
        team = ALONE
        _warn_of_copies(task)
    if not team.leads:
        warnings.showwarning = lambda *_, **__: None
    for warning in held:
        warnings.showwarning(*warning)
    try:
        with team.guard():
            with team.together():
                if isinstance(loaded, Exception):
                    raise loaded
            yield team, loaded
    except (Exception, KeyboardInterrupt) as error:
        if not team.leads:
            raise SystemExit(1) from None
        if team.size == 1 or isinstance(error, Error | MemoryError | KeyboardInterrupt):
            raise
        raise Error(f"{type(error).__name__}: {error}") from error


def _load_quietly(path: Path) -> tuple[SpecFile | Exception, list[Any]]:
    """The spec or its failure, and its warnings, held until it is known who reports them."""
    held: list[Any] = []
    show, warnings.showwarning = warnings.showwarning, lambda *warning, **_: held.append(warning)
    try:
        return load_spec(path), held
    except Exception as error:
        return error, held
    finally:
        warnings.showwarning = show


def _warn_of_copies(task: Task) -> None:
    # Where the launcher gives no size, only the second task knows that there are several.
    if task.rank == (0 if task.size else 1):
        warnings.warn(
            f"An ODE has no grid to share among tasks, so {task.size or 'several'} separate copies "
            "of it run. Start one task, or add --alone if copies are meant.",
            stacklevel=1,
        )


def _join_after_failure(task: Task, failure: Exception) -> Team:
    """The others may be waiting in MPI with a PDE, or may have an ODE and never come."""
    # Staggered, so that of several failed tasks the first reports.
    seconds = PATIENCE * (1 + task.rank / (task.size or task.rank + 1))
    with contextlib.suppress(InputError), told_if_stuck(str(failure), seconds):
        return _join(task.size)
    if not is_first_to_tell(str(failure)):
        raise leave_quietly()
    return ALONE


def _join_or_refuse(task: Task) -> Team:
    try:
        return _join(task.size)
    except InputError:
        if task.rank:
            raise leave_quietly() from None
        raise


def _join(size: int | None) -> Team:
    if missing := extras.missing_packages():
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
    return team_for(comm) if comm.size > 1 else ALONE
