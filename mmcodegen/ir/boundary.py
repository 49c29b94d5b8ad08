"""The boundary conditions of a `Model`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from mmcodegen.ir.graph import ZERO, Node
from mmcodegen.manifest import ConditionKind


@dataclass(frozen=True)
class Condition:
    """What one side asks of one unknown."""

    kind: ClassVar[ConditionKind]
    data: Node = ZERO  # what is prescribed, over time, space and parameters


class Periodic(Condition):
    kind = ConditionKind.PERIODIC


class NoFlux(Condition):
    kind = ConditionKind.NO_FLUX


class Dirichlet(Condition):
    """`data` is the value."""

    kind = ConditionKind.DIRICHLET


class Neumann(Condition):
    """`data` is the derivative along the axis."""

    kind = ConditionKind.NEUMANN


@dataclass(frozen=True)
class Side:
    conditions: tuple[Condition, ...]  # by unknown

    @property
    def is_periodic(self) -> bool:
        return all(isinstance(condition, Periodic) for condition in self.conditions)

    @property
    def is_wall(self) -> bool:
        return all(isinstance(condition, NoFlux) for condition in self.conditions)


@dataclass(frozen=True)
class Boundary:
    ends: tuple[tuple[Side, Side], ...]  # the low and the high side of each space axis
    mask: Side

    @property
    def sides(self) -> tuple[Side, ...]:
        """In the order in which the C numbers them."""
        return (*(side for pair in self.ends for side in pair), self.mask)

    def of_axis(self, axis: int) -> tuple[Side, Side]:
        """Space axes count from 1."""
        return self.ends[axis - 1]

    def is_periodic(self, axis: int) -> bool:
        return self.of_axis(axis)[0].is_periodic

    def mapped(self, change: Callable[[Side], Side]) -> "Boundary":
        ends = tuple((change(low), change(high)) for low, high in self.ends)
        return Boundary(ends, change(self.mask))
