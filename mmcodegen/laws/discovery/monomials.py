"""Polynomials in numbered generators, with any rational exponents."""

import functools
from fractions import Fraction

from mmcodegen.algebra.polynomials import Ring, simplest
from mmcodegen.ir.graph import Rational

Monomial = tuple[tuple[int, Rational], ...]  # (generator, exponent), by rising generator
Polynomial = dict[Monomial, Rational]

# Generators below zero square to a number: -1 for the imaginary unit, 1 for the others (signs).
IMAGINARY = -1
UNIT: Polynomial = {(): 1}


def single(generator: int, exponent: Rational = 1) -> Polynomial:
    return {((generator, simplest(exponent)),): 1} if exponent else UNIT


@functools.lru_cache(maxsize=2**16)
def _product(a: Monomial, b: Monomial) -> tuple[tuple[Monomial, Rational]]:
    powers, sign = dict(a), 1
    for generator, exponent in b:
        if generator not in powers:
            powers[generator] = exponent
        elif generator < 0:
            del powers[generator]
            sign = -sign if generator == IMAGINARY else sign
        elif merged := powers[generator] + exponent:
            powers[generator] = simplest(merged)
        else:
            del powers[generator]
    return ((tuple(sorted(powers.items())), sign),)


_RING: Ring[Monomial] = Ring((), _product)
accumulate, combination, times, power = (
    _RING.accumulate,
    _RING.combination,
    _RING.times,
    _RING.power,
)


def reciprocal(monomial: Monomial, coefficient: Rational) -> Polynomial:
    sign = -1 if (IMAGINARY, 1) in monomial else 1
    inverse = tuple((k, e if k < 0 else -e) for k, e in monomial)
    return {inverse: simplest(sign / Fraction(coefficient))}


def lowered(monomial: Monomial, index: int) -> Monomial:
    """`monomial` with the exponent at a position reduced by one."""
    generator, exponent = monomial[index]
    middle = ((generator, exponent - 1),) if exponent != 1 else ()
    return monomial[:index] + middle + monomial[index + 1 :]
