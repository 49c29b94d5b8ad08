"""A scheme that the compiler makes from the problem alone."""

from mmcodegen.errors import SpecError
from mmcodegen.spec.frozen import FrozenMap, latex
from mmcodegen.spec.problem import Problem
from mmcodegen.spec.scheme import Scheme

ORDERS = range(2, 17, 2)


class DerivedScheme(Scheme):
    """Gauss collocation, ending each step with the least correction that restores every law."""

    order: int

    def __init__(self, problem: Problem, order: int) -> None:
        self._set(problem=problem, laws=problem.laws, rest=FrozenMap({}), order=order)

    def __repr__(self) -> str:
        return f"derive({self.problem!r}, order={self.order})"

    def _latex_rows(self) -> list[tuple[str, str]]:
        method = f"Gauss collocation of order {self.order}, corrected to keep each law"
        return [("scheme", latex(method)), *self.problem._latex_rows()]


def derive(problem: Problem, order: int = 2) -> Scheme:
    """A scheme of this even order, from 2 to 16, that keeps all of `problem.laws`."""
    if not isinstance(problem, Problem):
        raise SpecError(f"derive() takes a Problem, got {type(problem).__name__}.")
    if order not in ORDERS:
        raise SpecError(f"The order must be even and from 2 to 16, got {order!r}.")
    if problem.space:
        raise SpecError(
            "Schemes are derived only for ordinary differential equations. For a PDE, discretise "
            "its laws: scheme = Scheme(problem, laws={...})."
        )
    return DerivedScheme(problem, int(order))
