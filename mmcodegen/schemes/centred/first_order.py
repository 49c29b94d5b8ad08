"""A PDE as a system of first order in time, in which each u_t of a second-order u is an unknown."""

from dataclasses import dataclass

from mmcodegen.algebra.differentiate import derivative
from mmcodegen.errors import SpecError
from mmcodegen.frontend.model import sides_of, time_orders
from mmcodegen.ir import graph as g
from mmcodegen.ir.discrete import derivative_name
from mmcodegen.ir.graph import ZERO, Node
from mmcodegen.laws.completion.algebra import Algebra
from mmcodegen.spec.problem import Problem


@dataclass(frozen=True)
class ContinuousLaw:
    density: Node
    flux: tuple[Node, ...]
    multiplier: tuple[Node, ...]  # of the problem's own equations


class FirstOrder:
    """Its equations are the problem's, followed by the definitions of the new unknowns."""

    def __init__(self, problem: Problem) -> None:
        self.algebra = Algebra(problem)
        self.dimensions = len(problem.space)
        lower = self.algebra.lower
        equations = list(map(lower, problem.equations))
        self.orders = time_orders(equations)
        for unknown, order in zip(problem.unknowns, self.orders, strict=True):
            if order not in (1, 2):
                raise SpecError(
                    f"derive() needs a first or a second time derivative of each unknown, and the "
                    f"highest of {unknown.name!r} has order {order}. "
                    + (
                        "Introduce unknowns for the lower ones."
                        if order
                        else "Eliminate that unknown."
                    )
                )
        self.variables = [(j, k) for j, order in enumerate(self.orders) for k in range(order)]
        self.names = [derivative_name(problem.unknowns[j].name, k) for j, k in self.variables]
        self.defined = [v for v, (j, k) in enumerate(self.variables) if k + 1 < self.orders[j]]
        self.equations = [self.reduced(equation) for equation in equations]
        self.equations += [self.jet(v, 1) - self.jet(v + 1, 0) for v in self.defined]
        self.laws = {
            name: ContinuousLaw(
                self.reduced(lower(law.density)),
                tuple(self.reduced(lower(entry)) for entry in law.flux or ()),
                tuple(self.reduced(lower(entry)) for entry in law.multiplier or ()),
            )
            for name, law in problem.laws.items()
        }
        for name, law in self.laws.items():
            if has_rates(law.density):
                raise SpecError(
                    f"The density of law {name!r} holds a time derivative as high as the "
                    "equations' own. Eliminate it with the equations."
                )
        # A problem without conditions can be derived and read, though not built.
        self.sides = tuple(
            tuple(
                (side[j][0], derivative(side[j][1], g.T) if k else side[j][1])
                for j, k in self.variables
            )
            for side in (sides_of(problem) if problem.boundary else ())
        )

    def jet(self, variable: int, rate: int) -> Node:
        return g.jet(variable, (rate,) + (0,) * self.dimensions)

    def reduced(self, f: Node) -> Node:
        values = {}
        for n in g.leaves([f], g.JET):
            j, (count, *space) = n.data.unknown, n.data.orders
            k = min(count, self.orders[j] - 1)
            values[n] = g.jet(self.variables.index((j, k)), (count - k, *space))
        return g.substitution(values)(f)

    def mass_matrix(self) -> list[dict[int, Node]] | None:
        """By unknown, the equations' coefficients of its rate, if they are plain constants."""
        columns: list[dict[int, Node]] = [{} for _ in self.variables]
        for i, equation in enumerate(self.equations):
            for n in g.leaves([equation], g.JET):
                entry = derivative(equation, n) if n.data.orders[0] else ZERO
                if entry is not ZERO:
                    if entry.kinds & g.VARYING or any(n.data.orders[1:]):
                        return None
                    columns[n.data.unknown][i] = entry
        return columns


def has_rates(f: Node) -> bool:
    return any(n.data.orders[0] for n in g.leaves([f], g.JET))
