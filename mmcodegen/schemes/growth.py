"""Cancelling factors exp(a t) between a multiplier and its law, which a long run would overflow."""

from collections.abc import Sequence
from fractions import Fraction

from mmcodegen.algebra.collect import merge_exponentials
from mmcodegen.algebra.differentiate import derivative
from mmcodegen.ir import graph as g
from mmcodegen.ir.graph import DT, ZERO, Node, T


class Growth:
    """Inactive unless a multiplier holds such a factor."""

    def __init__(self, multipliers: Sequence[Node]) -> None:
        self.active = any(_rate(_exponent(n), T) for n in g.walk(multipliers))
        self._split = g.Rewrite(_split)
        self._pull = g.Rewrite(_pull)
        self._merge = g.Rewrite(merge_exponentials)

    def pulled_out(self, n: Node) -> Node:
        """`n` with the growth common to the terms of each sum moved in front of that sum."""
        return self._pull(self._split(n)) if self.active else n

    def cancelled(self, n: Node) -> Node:
        return self._merge(self.pulled_out(n)) if self.active else n

    def balanced(self, density: Node) -> Node:
        """A density in which growth meets the decaying state before either is squared."""

        def pull_and_keep(n: Node) -> Node:
            pulled = _pull(n)
            return n if pulled is n else g.call("keep", pulled)

        if not self.active:
            return density
        return self._merge(g.Rewrite(pull_and_keep)(self._split(density)))


def _exponent(n: Node) -> Node:
    if n.op == "pow" and not n.args[0].kinds & g.VARYING:
        return n.args[1] * g.call("log", n.args[0])
    return n.args[0] if n.op == "exp" else ZERO


def _rate(exponent: Node, variable: Node) -> list[tuple[Node, Fraction]]:
    """The terms of the constant rate at which an exponent grows with `variable`, if it does."""
    rate = derivative(exponent, variable) if exponent.kinds & variable.kinds else ZERO
    return [] if rate.kinds & (g.VARYING | g.STEP) else _expanded(rate)


def _expanded(n: Node) -> list[tuple[Node, Fraction]]:
    constant, parts = g.terms(n)
    result = [(g.ONE, constant)] if constant else []
    for term, weight in parts:
        inner = next((b for b, power in g.factors(term)[1] if b.op == "sum" and power == 1), None)
        if inner is None:
            result.append((term, weight))
        else:
            multiplied = g.combine((term / inner * part, c) for part, c in _expanded(inner))
            result += _expanded(weight * multiplied)
    return result


def _split(n: Node) -> Node:
    """exp(a t + b dt + rest) as powers of exponentials of single terms, which can cancel."""
    exponent, powers = _exponent(n), []
    for variable in (T, DT):
        rate = _rate(exponent, variable)
        if rate:
            powers += [(g.call("exp", term * variable), weight) for term, weight in rate]
            exponent = g.substitution({variable: ZERO})(exponent)
    return g.multiply(powers) * g.call("exp", exponent) if powers else n


def _pull(n: Node) -> Node:
    constant, parts = g.terms(n)
    if constant or len(parts) < 2:
        return n
    powers = [dict(g.factors(term)[1]) for term, _ in parts]
    common = []
    for base in powers[0]:
        if base.op == "exp" and base.kinds & g.VARYING == g.TIME:
            exponents = [found.get(base, Fraction(0)) for found in powers]
            if min(exponents) * max(exponents) > 0:
                common.append((base, min(exponents, key=abs)))
    factor = g.multiply(common)
    return factor * g.combine((term / factor, weight) for term, weight in parts) if common else n
