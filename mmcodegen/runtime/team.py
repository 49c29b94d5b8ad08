"""The processes that share a run. A serial run has a team of one, so one code path serves both."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

T = TypeVar("T")


class Team:
    """This one is alone; `cluster.ranks.Ranks` is the team on MPI. All members make each call."""

    rank, size = 0, 1
    comm: Any = None

    @property
    def leads(self) -> bool:
        return self.rank == 0

    def guard(self) -> contextlib.AbstractContextManager[None]:
        """Round work that communicates: an exception in one member ends it for all."""
        return contextlib.nullcontext()

    def together(self) -> contextlib.AbstractContextManager[None]:
        """Round work that does not communicate: an exception in one member is raised in all."""
        return contextlib.nullcontext()

    def share(self, value: T) -> T:
        """The leader's value."""
        return value

    def gather(self, value: T) -> list[T]:
        return [value]

    def swap(self, parcels: Sequence[T]) -> list[T]:
        """Hands each member its parcel, and returns those that came."""
        return list(parcels)

    def largest(self, value: float) -> float:
        return value

    def require_same(self, values: Mapping[str, Any]) -> None:
        """Refuses arguments that differ between members, which would leave some waiting."""

    def by_leader(self, work: Callable[[], T]) -> T:
        with self.together():
            result: Any = work() if self.leads else None
        return self.share(result)


ALONE = Team()
