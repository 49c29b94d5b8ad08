"""From a graph back to SymPy, to show it to users or to borrow SymPy's polynomial algebra."""

from collections.abc import Callable, Sequence

import sympy as sp

from mmcodegen.frontend.lower import DIRECT
from mmcodegen.ir import graph as g
from mmcodegen.ir.functions import PRIMITIVES
from mmcodegen.ir.graph import Node
from mmcodegen.spec.problem import Problem
from mmcodegen.spec.stencil import step

_OPERATIONS: dict[str, Callable[..., sp.Basic]] = {
    **DIRECT,
    "pow": sp.Pow,
    "gate": sp.Mul,
    "keep": lambda x: x,
    "nan": lambda: sp.nan,
    "select": lambda condition, a, b: sp.Piecewise((a, condition), (b, True)),
    "<": sp.Lt,
    "<=": sp.Le,
    "==": lambda a, b: sp.Eq(_counted(a), _counted(b)),
    "!=": lambda a, b: sp.Ne(_counted(a), _counted(b)),
    "&&": sp.And,
    "||": sp.Or,
}


def lift(root: Node, atom: Callable[[Node], sp.Expr | None], *, exact: bool = False) -> sp.Expr:
    """`root` in SymPy. `atom` names the leaves, and any other node that is to stay closed.

    Unless `exact`, a rational too long to have been typed is shown as the float it came from.
    """

    def number(value: g.Rational) -> sp.Expr:
        typed = exact or abs(value.numerator) * value.denominator < 10**15
        return sp.Rational(value) if typed else sp.Float(float(value))

    done: dict[Node, sp.Basic] = {}

    def closed(n: Node) -> bool:
        value = atom(n)
        if value is not None:
            done[n] = value
        return value is not None

    for n in g.walk([root], closed):
        args = [done[arg] for arg in n.args]
        if n.op == "number":
            done[n] = number(n.data)
        elif n.op == "sum":
            parts = (number(c) * arg for c, arg in zip(n.data[1], args, strict=True))
            done[n] = sp.Add(number(n.data[0]), *parts)
        elif n.op == "product":
            done[n] = sp.Mul(*(arg ** number(p) for p, arg in zip(n.data, args, strict=True)))
        elif n.op in PRIMITIVES:
            done[n] = sp.Function(n.op + "'" * n.data)(*args)
        else:
            done[n] = _OPERATIONS[n.op](*args)
    return done[root]


def in_terms_of(problem: Problem, root: Node, unknowns: Sequence[sp.Expr] = ()) -> sp.Expr:
    """`root` over the problem's own symbols, and its own unknowns unless others are given."""
    variables = (problem.time, *problem.space)
    parameters = list(problem.parameters)

    def atom(n: Node) -> sp.Expr | None:
        if n.op != "leaf":
            return None
        kind, number, at = n.data
        if kind == g.PARAMETER:
            return parameters[number]
        if kind in (g.TIME, g.SPACE, g.STEP):
            return step(variables[number]) if kind == g.STEP else variables[number]
        unknown, places = (
            (unknowns or problem.unknowns)[number],
            list(zip(variables, at, strict=True)),
        )
        if kind == g.LEVEL:
            return unknown.func(*(v + count * step(v) for v, count in places))
        return unknown.diff(*places) if any(at) else unknown

    return lift(root, atom)


def _counted(value: sp.Basic) -> sp.Expr:
    return value if isinstance(value, sp.Expr) else sp.Piecewise((1, value), (0, True))
