"""Between SymPy and graphs whose numbers are exact, as the determining equations need."""

from fractions import Fraction

import sympy as sp

from mmcodegen.frontend.lift import in_terms_of, lift
from mmcodegen.frontend.lower import Lowering
from mmcodegen.ir import graph as g
from mmcodegen.ir.graph import Node
from mmcodegen.spec.problem import Problem


class Translation:
    """Irrational numbers pass as symbols, so that they come back as pi and not as its digits."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.lowering = Lowering(problem)
        self.symbols: dict[sp.Expr, sp.Dummy] = {}

    def lower(self, expr: sp.Expr) -> Node:
        expr = rationalised(expr)
        parts = sp.preorder_traversal(expr)
        for part in parts:
            if isinstance(part, sp.Add | sp.Mul) or not isinstance(part, sp.Expr):
                continue
            if part.is_number and not part.is_Number and part.is_real:
                self.symbols.setdefault(part, sp.Dummy())
                parts.skip()
        return self.lowering(expr.xreplace(self.symbols))

    def lift(self, root: Node) -> sp.Expr:
        numbers = {self.lowering(symbol): number for number, symbol in self.symbols.items()}

        def atom(n: Node) -> sp.Expr | None:
            if n.op != "leaf":
                return None
            return numbers[n] if n.kinds == g.PLACEHOLDER else in_terms_of(self.problem, n)

        return lift(root, atom)


def rationalised(expr: sp.Expr) -> sp.Expr:
    """`expr` with each float as the fraction that was meant: 0.1*3 as 3/10, and 1/3 as a third."""
    return expr.xreplace({number: _meant(float(number)) for number in expr.atoms(sp.Float)})


def _meant(value: float) -> sp.Rational:
    for guess in (Fraction(f"{value:.12g}"), Fraction(value).limit_denominator(10**5)):
        if abs(guess - Fraction(value)) <= 5e-16 * abs(value):
            return sp.Rational(guess)
    return sp.Rational(repr(value))
