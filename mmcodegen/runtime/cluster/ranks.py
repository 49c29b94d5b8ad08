"""A team on MPI, and how its ranks agree that one of them has failed.

They agree on a communicator that carries nothing else, so a failed rank can ask whatever the others
are doing. If they do not answer, they are waiting for it elsewhere, and it ends the job.
"""

import contextlib
import itertools
import math
import pickle
import sys
import time
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mmcodegen.errors import Error, InputError
from mmcodegen.runtime.cluster.extras import unloadable
from mmcodegen.runtime.inputs import Array
from mmcodegen.runtime.team import T, Team

try:
    from mpi4py import MPI
    from mpi4py.util import pkl5
except (ImportError, RuntimeError, OSError) as error:
    raise unloadable(error) from error

PATIENCE = 5.0  # seconds
MOST_BYTES = 2**30  # in one pickled collective; before MPI 4 it counts them in 32 bits
_AGREED = "_raised_on_every_rank"


class Ranks(Team):
    def __init__(self, comm: Any) -> None:
        self.comm = comm.Dup()
        # These two send objects of any size.
        self._objects, self._failures = pkl5.Intracomm(comm.Dup()), pkl5.Intracomm(comm.Dup())
        self.rank, self.size = comm.rank, comm.size
        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        self.on_node: int = node.size
        node.Free()
        self._lines: dict[tuple[tuple[int, ...], int], Any] = {}
        self._owners: list[tuple[weakref.ref[Any], Callable[[], None]]] = []

    @staticmethod
    def of(comm: Any) -> "Ranks":
        """One for each communicator, and freed with it, since MPI has only a few thousand."""
        comm = comm.tompi4py() if hasattr(comm, "tompi4py") else comm
        if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
            raise InputError(
                f"comm must be a communicator, such as mpi4py's MPI.COMM_WORLD; got {comm!r:.80}."
            )
        if comm.Get_attr(_KEY) is None:
            comm.Set_attr(_KEY, Ranks(comm))
        team = comm.Get_attr(_KEY)
        assert isinstance(team, Ranks)
        return team

    def free(self) -> None:
        for comm in (self.comm, self._objects, self._failures, *self._lines.values()):
            comm.Free()

    def close_when_dropped(self, owner: Any, close: Callable[[], None]) -> None:
        """PETSc's objects must be freed by all ranks at once, which a finaliser cannot do."""
        self._owners.append((weakref.ref(owner), close))

    def close_dropped(self) -> None:
        held = np.array([owner() is not None for owner, _ in self._owners], float)
        self.combine(held, largest=True)
        for (_, close), is_held in zip(self._owners, held, strict=True):
            if not is_held:
                close()
        self._owners = list(itertools.compress(self._owners, held))

    def share(self, value: T) -> T:
        shared: T = self._objects.bcast(value)
        return value if self.leads else shared

    def gather(self, value: T) -> list[T]:
        if self._fits(self.size * _bytes(value)):
            return list(self.comm.allgather(value))
        return self._swap_in_pairs([value] * self.size)

    def swap(self, parcels: Sequence[T]) -> list[T]:
        if self._fits(self.size * max(map(_bytes, parcels))):
            return list(self.comm.alltoall(parcels))
        return self._swap_in_pairs(parcels)

    def _fits(self, size: int) -> bool:
        return self.largest(size) <= MOST_BYTES

    def _swap_in_pairs(self, parcels: Sequence[T]) -> list[T]:
        """For any size. On many ranks, small parcels go much faster by a collective."""
        sent = [self._objects.isend(parcel, rank) for rank, parcel in enumerate(parcels)]
        came = [self._objects.recv(source=rank) for rank in range(self.size)]
        pkl5.Request.waitall(sent)
        return came

    def largest(self, value: float) -> float:
        values = np.array([value], float)
        self.combine(values, largest=True)
        return float(values[0])

    def combine(self, values: Array, *, largest: bool) -> None:
        """In place. Sums are taken in extended precision, since the parts of a law may cancel."""
        wide = values.astype(np.float64 if largest else np.longdouble)
        self.comm.Allreduce(MPI.IN_PLACE, wide, MPI.MAX if largest else MPI.SUM)
        with np.errstate(over="ignore"):
            values[...] = wide

    def along(self, layout: tuple[int, ...], axis: int, values: Array) -> Array:
        """The `values` of each rank on this one's line along an axis of the layout, in order."""
        if (layout, axis) not in self._lines:
            place = int(np.unravel_index(self.rank, layout)[axis])
            first = self.rank - place * math.prod(layout[axis + 1 :])
            self._lines[layout, axis] = self.comm.Split(first, place)
        table = np.empty((layout[axis], *values.shape))
        self._lines[layout, axis].Allgather(values, table)
        return table

    def require_same(self, values: Mapping[str, Any]) -> None:
        self._agree(None, math.inf)  # a rank that has refused its own arguments is heard first
        first = self.share(dict(values))
        with self.together():
            for name, value in values.items():
                if value != first[name]:
                    raise InputError(
                        f"All ranks must be given the same {name}, but rank 0 has "
                        f"{first[name]!r:.120} and rank {self.rank} has {value!r:.120}."
                    )

    def guard(self) -> contextlib.AbstractContextManager[None]:
        # Staggered, so that of several failed ranks only the first reports.
        return self._agreeing(PATIENCE * (1 + self.rank / self.size))

    def together(self) -> contextlib.AbstractContextManager[None]:
        return self._agreeing(math.inf)

    @contextlib.contextmanager
    def _agreeing(self, patience: float) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if not getattr(error, _AGREED, False):
                self._agree(error, patience)
            raise
        self._agree(None, math.inf)

    def _agree(self, error: BaseException | None, patience: float) -> None:
        """Raises the exception of the first rank that has one, if any has."""
        first = np.array([self.size if error is None else self.rank])
        request = self._failures.Iallreduce(MPI.IN_PLACE, first, MPI.MIN)
        interrupt = self._wait(request, error, patience)
        if first[0] == self.size:
            if interrupt:
                raise interrupt
            return
        culprit = int(first[0])
        kind, text = self._failures.bcast((type(error).__name__, str(error)), culprit)
        same = error is not None and (kind, text) == (type(error).__name__, str(error))
        if not self._failures.allreduce(same, MPI.LAND):
            copy = self._failures.bcast(_portable(error) if self.rank == culprit else None, culprit)
            error = error if same else copy
        assert error is not None
        setattr(error, _AGREED, True)
        raise error

    def _wait(
        self, request: Any, error: BaseException | None, patience: float
    ) -> KeyboardInterrupt | None:
        """Returns any Ctrl-C that came meanwhile. A long wait, as for a build, frees the core."""
        began, interrupt = time.monotonic(), None
        while True:
            try:
                if request.Test():
                    return interrupt
                waited = time.monotonic() - began
                if waited > patience:
                    self._abort(error or interrupt)
                if waited > 1e-3:
                    time.sleep(min(waited / 16, 0.02))
            except KeyboardInterrupt as raised:
                interrupt = raised
                patience = min(
                    patience, time.monotonic() - began + PATIENCE + self.rank / self.size
                )

    def _abort(self, error: BaseException | None) -> None:
        text = describe(error)
        print(
            f"Error on rank {self.rank}, which ends all ranks: {text}", file=sys.stderr, flush=True
        )
        time.sleep(0.1)  # for the launcher to pass the message on
        self.comm.Abort(1)


def world() -> Any:
    return MPI.COMM_WORLD


def describe(error: BaseException | None) -> str:
    kind = type(error).__name__
    return str(error) if isinstance(error, Error) else f"{kind}: {error}".removesuffix(": ")


def _bytes(value: Any) -> int:
    """The size of its pickle, found without copying any contiguous array."""
    arrays: list[pickle.PickleBuffer] = []
    rest = pickle.dumps(value, 5, buffer_callback=arrays.append)
    return len(rest) + sum(memoryview(array).nbytes for array in arrays)


def _portable(error: BaseException | None) -> BaseException:
    try:
        copy: BaseException = pickle.loads(pickle.dumps(error))
    except Exception:
        return Error(describe(error))
    return copy


def _forget(comm: Any, key: int, team: Ranks) -> None:
    team.free()


_KEY = MPI.Comm.Create_keyval(delete_fn=_forget)
