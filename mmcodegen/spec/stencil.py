"""`step` and `shift`, with which a scheme names its grid points."""

import operator
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from mmcodegen.errors import SpecError, suggest
from mmcodegen.spec.expressions import as_expression, printable, replace, walk

PREFIX = "Δ"


class Step(sp.Symbol):
    """The step along a variable. Its class keeps it apart from a user's symbol of that name."""

    @property
    def along(self) -> str:
        return str(self.name.removeprefix(PREFIX))

    def _latex(self, printer: Any, **options: Any) -> str:
        return rf"{{\Delta {printer._print(sp.Symbol(self.along))}}}"


def step(variable: sp.Symbol) -> sp.Symbol:
    """The symbol for the step along `variable`. A time step is negative in a backward run."""
    if not isinstance(variable, sp.Symbol) or isinstance(variable, Step):
        raise SpecError(
            f"step() takes the symbol of an independent variable, as in step(t), got {variable!r}."
        )
    return Step(PREFIX + variable.name, real=True, nonzero=True)


def shift(expr: Any, /, **steps: int) -> sp.Expr:
    """`expr` whole steps away: `shift(u, t=1, x=-1)`. Explicit `t` and `x` move too."""
    if isinstance(expr, sp.MatrixBase):
        return expr.applyfunc(lambda entry: shift(entry, **steps))
    expr = as_expression(expr, "The argument of shift()")
    counts = {name: _whole(name, count) for name, count in steps.items()}
    parts = list(walk(expr))
    for part in parts:
        if isinstance(part, sp.Derivative) and any(
            isinstance(variable, sp.Symbol) and variable.name in counts
            for variable in part.variables
        ):
            raise SpecError(
                f"shift() cannot move the derivative {printable(part)}. A scheme is written in "
                "differences, such as (shift(u, t=1) - u) / step(t)."
            )
    unknowns = [part for part in parts if isinstance(part, AppliedUndef)]
    variables = sorted({part.name for part in walk(*unknowns) if _is_variable(part)})
    for name in counts:
        if unknowns and name not in variables:
            raise SpecError(
                f"shift() was asked to move along {name!r}, which is no argument of "
                f"{unknowns[0]}. {suggest(name, variables)}"
            )

    def move(part: sp.Basic) -> sp.Basic | None:
        if _is_variable(part) and part.name in counts:
            return part + counts[part.name] * step(part)
        return None

    return replace(expr, move)


def offsets(value: sp.Expr, variables: tuple[sp.Symbol, ...]) -> tuple[int, ...] | None:
    """How many steps away a value such as u(t + Δt, x) lies, or None if it is off the grid."""
    if len(value.args) != len(variables):
        return None
    counts = [sp.expand((a - v) / step(v)) for a, v in zip(value.args, variables, strict=True)]
    return tuple(map(int, counts)) if all(count.is_Integer for count in counts) else None


def _is_variable(part: sp.Basic) -> bool:
    return isinstance(part, sp.Symbol) and not isinstance(part, Step)


def _whole(name: str, count: Any) -> int:
    try:
        return operator.index(count)
    except TypeError:
        raise SpecError(
            f"shift() moves by whole steps, got {name}={count!r}. For a value between two grid "
            "points, average its neighbours."
        ) from None
