"""The arithmetic of sparse polynomials, whatever their monomials are.

SymPy's and FLINT's rings do not serve here. Their generators are fixed beforehand and their
exponents are whole, while ours appear as a formula is read, and may have any rational exponent.
"""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, Generic, TypeVar

from mmcodegen.ir.graph import Rational

M = TypeVar("M", bound=Hashable)


class Ring(Generic[M]):
    """A polynomial is a dict from monomials to rational coefficients, none of them zero."""

    def __init__(
        self, one: M, product: Callable[[M, M], Iterable[tuple[M, Rational]]], noise: Rational = 0
    ) -> None:
        """`product` gives terms, since roots may join into a sum.

        A coefficient that cancels to within `noise` of what was added to it counts as zero.
        """
        self.one, self.product, self.noise = one, product, noise

    def accumulate(
        self, total: dict[M, Any], p: dict[M, Any], by: M | None = None, scale: Rational = 1
    ) -> dict[M, Any]:
        """Adds scale * by * p to `total`, and returns that."""
        product, noise = self.product, self.noise
        by = None if by == self.one else by
        for monomial, coefficient in p.items():
            for term, factor in ((monomial, 1),) if by is None else product(by, monomial):
                added = coefficient * scale if factor == 1 else coefficient * scale * factor
                if term not in total:
                    if added:
                        total[term] = added
                elif (value := total[term] + added) and not (
                    noise and abs(value) <= noise * abs(added)
                ):
                    total[term] = value
                else:
                    del total[term]
        return total

    def combination(self, parts: Iterable[tuple[dict[M, Any], Rational]]) -> dict[M, Any]:
        total: dict[M, Any] = {}
        for p, scale in parts:
            self.accumulate(total, p, scale=simplest(scale))
        return total

    def times(self, p: dict[M, Any], q: dict[M, Any]) -> dict[M, Any]:
        total: dict[M, Any] = {}
        for monomial, coefficient in p.items():
            self.accumulate(total, q, monomial, coefficient)
        return total

    def power(self, p: dict[M, Any], exponent: int) -> dict[M, Any]:
        result: dict[M, Any] = {self.one: 1}
        for _ in range(exponent):
            result = self.times(p, result)
        return result


def simplest(value: Rational) -> Rational:
    """An int where possible, since fractions are many times slower to hash and to multiply."""
    return value.numerator if value.denominator == 1 else value
