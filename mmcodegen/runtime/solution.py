"""What a run returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mmcodegen.errors import InputError, suggest
from mmcodegen.runtime.inputs import Array


class UnknownNameError(InputError, KeyError):
    __str__ = Exception.__str__


class Named(dict[str, Any]):
    """A dict that answers a wrong key with the nearest right one."""

    def __missing__(self, key: str) -> Any:
        raise UnknownNameError(f"Nothing here is named {key!r}. {suggest(key, self)}")


class Stats(Named):
    """What a run took, such as its steps and seconds, by key or by attribute."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The saved states of a run. `sol["u"]` has the shape (time, *grid)."""

    t: Array
    dt: float
    states: Mapping[str, Array]
    invariants: Mapping[str, Array]
    outflow: Mapping[str, Array]
    coords: Mapping[str, Array]
    stats: Stats

    def __getitem__(self, name: str) -> Array:
        return self.states[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.states)

    @property
    def drift(self) -> dict[str, float]:
        """For each law, the furthest that invariant plus outflow has moved from its start."""
        with np.errstate(invalid="ignore"):
            return Named(
                (name, float(np.abs(values - values[0] + self.outflow[name]).max()))
                for name, values in self.invariants.items()
            )

    def __repr__(self) -> str:
        drifts = "".join(f", {name} drift {drift:.1e}" for name, drift in self.drift.items())
        return (
            f"<Solution for {', '.join(self.states)}: {len(self.t):,} times from {self.t[0]:g} to "
            f"{self.t[-1]:g}, dt = {self.dt:g}{drifts}>"
        )
