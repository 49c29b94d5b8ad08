"""The discrete system: what the method hands to the code generator."""

from dataclasses import dataclass

from mmcodegen.ir.graph import Node


@dataclass(frozen=True)
class Names:
    """The user's names, in the order in which leaves number them."""

    variables: tuple[str, ...]  # time first
    unknowns: tuple[str, ...]
    parameters: tuple[str, ...]
    laws: tuple[str, ...]


@dataclass(frozen=True)
class Declared:
    """What every kind of system takes from its problem."""

    names: Names
    defaults: tuple[float, ...]
    events: tuple[Node, ...]  # over JET leaves
    orders: tuple[int, ...]  # each unknown's highest time derivative in the equations
    # Unknowns past the end of `orders` are a scheme's own: they start at zero and are not reported.

    @property
    def start_variables(self) -> tuple[tuple[int, int], ...]:
        """The unknown and the order of time derivative of each value in y0."""
        return tuple((j, k) for j, order in enumerate(self.orders) for k in range(max(order, 1)))

    @property
    def start_names(self) -> list[str]:
        return [derivative_name(self.names.unknowns[j], k) for j, k in self.start_variables]


@dataclass(frozen=True)
class Collocation(Declared):
    """A derived scheme. Its graphs are over JET leaves."""

    rates: tuple[Node, ...]  # the highest derivatives, as the fixed point of these
    densities: tuple[Node, ...]
    stages: int


@dataclass(frozen=True)
class System(Declared):
    """A scheme on time levels."""

    equations: tuple[Node, ...]  # the continuous problem, over JET leaves
    residual: tuple[Node, ...]  # the scheme, over LEVEL leaves
    densities: tuple[Node, ...]
    oldest: tuple[int, ...]  # each unknown's extreme time shifts
    newest: tuple[int, ...]
    zeros: tuple[tuple[str, int, bool], ...]  # of the multipliers: where, order, whether removed
    outflows: tuple[Node, ...]  # per law, the part of its divergence that crosses the boundary
    # The low and high side of each axis, then the mask's edge; on each, every unknown's condition.
    sides: tuple[tuple[tuple[str, Node], ...], ...]
    maskable: bool
    corrected: bool = False  # whether each step is corrected, for laws that are not kept locally

    @property
    def poles(self) -> tuple[str, ...]:
        return tuple(where for where, _, removed in self.zeros if not removed)

    @property
    def levels(self) -> int:
        return max(self.newest) - min(self.oldest) + 1

    @property
    def lags(self) -> tuple[int, ...]:
        """How many steps each unknown's newest level trails the newest of all."""
        return tuple(max(self.newest) - newest for newest in self.newest)

    @property
    def depths(self) -> tuple[int, ...]:
        """The known levels kept per unknown: those the scheme reads, and the one to report."""
        lags = self.lags
        return tuple(
            max(newest - oldest, max(lags) - lag + 1)
            for oldest, newest, lag in zip(self.oldest, self.newest, lags, strict=True)
        )

    @property
    def start_levels(self) -> int:
        """The levels, the start included, that must be known before the scheme can step."""
        return max(depth + lag for depth, lag in zip(self.depths, self.lags, strict=True))


def derivative_name(name: str, order: int) -> str:
    return f"{name}_{'t' * order}" if order else name
