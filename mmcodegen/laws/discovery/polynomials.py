"""Sparse polynomials in numbered generators, with any rational exponents."""

from collections.abc import Iterable
from fractions import Fraction

from mmcodegen.ir.graph import Rational

Monomial = tuple[tuple[int, Rational], ...]  # (generator, exponent), by rising generator
Polynomial = dict[Monomial, Rational]

# Generators below zero square to a number: -1 for the imaginary unit, 1 for the others (signs).
IMAGINARY = -1
UNIT: Polynomial = {(): 1}


def plain(value: Rational) -> Rational:
    """An int where possible, since fractions are many times slower to hash and to multiply."""
    return value.numerator if value.denominator == 1 else value


def single(generator: int, exponent: Rational = 1) -> Polynomial:
    return {((generator, plain(exponent)),): 1} if exponent else UNIT


def accumulate(total: Polynomial, p: Polynomial, by: Monomial = (), scale: Rational = 1) -> None:
    """Adds scale * by * p to `total`."""
    for monomial, coefficient in p.items():
        if by:
            powers = dict(by)
            for generator, exponent in monomial:
                if generator not in powers:
                    powers[generator] = exponent
                elif generator < 0:
                    del powers[generator]
                    coefficient = -coefficient if generator == IMAGINARY else coefficient
                elif merged := powers[generator] + exponent:
                    powers[generator] = plain(merged)
                else:
                    del powers[generator]
            monomial = tuple(sorted(powers.items()))
        if value := total.get(monomial, 0) + coefficient * scale:
            total[monomial] = value
        else:
            total.pop(monomial, None)


def combination(parts: Iterable[tuple[Polynomial, Rational]]) -> Polynomial:
    total: Polynomial = {}
    for p, scale in parts:
        accumulate(total, p, scale=plain(scale))
    return total


def times(p: Polynomial, q: Polynomial) -> Polynomial:
    total: Polynomial = {}
    for monomial, coefficient in p.items():
        accumulate(total, q, monomial, coefficient)
    return total


def power(p: Polynomial, exponent: int) -> Polynomial:
    result = UNIT
    for _ in range(exponent):
        result = times(p, result)
    return result


def reciprocal(monomial: Monomial, coefficient: Rational) -> Polynomial:
    sign = -1 if (IMAGINARY, 1) in monomial else 1
    inverse = tuple((k, e if k < 0 else -e) for k, e in monomial)
    return {inverse: plain(sign / Fraction(coefficient))}


def lowered(monomial: Monomial, index: int) -> Monomial:
    """`monomial` with the exponent at a position reduced by one."""
    generator, exponent = monomial[index]
    middle = ((generator, exponent - 1),) if exponent != 1 else ()
    return monomial[:index] + middle + monomial[index + 1 :]
