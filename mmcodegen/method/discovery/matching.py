"""Matching coefficients: from "this combination of polynomials is zero" to a linear system."""

import functools
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping

from mmcodegen.method.discovery.algebra import Algebra
from mmcodegen.method.discovery.polynomials import Monomial, Polynomial, accumulate, power

Row = dict[int, Polynomial]  # by column; the entries of a finished row hold only constants


def matched(algebra: Algebra, columns: Iterable[Mapping[int, Polynomial]]) -> list[Row]:
    """The conditions for a combination of `columns`, each a sparse vector, to vanish."""
    columns = list(columns)
    generators = algebra.generators
    constants = {k for k, generator in enumerate(generators) if generator.constant}
    bases = {k: generator.base for k, generator in enumerate(generators) if generator.base}
    tangled = {*bases, *(k for base in bases.values() for m in base for k, _ in m)}

    @functools.cache
    def family(monomial: Monomial) -> Monomial:
        """What clearing denominators cannot change. Only terms of one family can cancel."""
        parts = ((k, e % 1 if k in tangled else e) for k, e in monomial if k not in constants)
        return tuple((k, e) for k, e in parts if e)

    @functools.cache
    def base_power(number: int, exponent: int) -> Polynomial:
        return power(bases[number], exponent)

    def cleared(row: Row, number: int) -> Row:
        """`row` times a power of one base, with the whole powers of that base multiplied out."""
        exponents = {dict(m).get(number, 0) for p in row.values() for m in p}
        if exponents <= {0}:
            return row
        least = math.floor(min(exponents))
        result: Row = {}
        for column, p in row.items():
            total = result[column] = {}
            for monomial, coefficient in p.items():
                powers = dict(monomial)
                whole, powers[number] = divmod(powers.get(number, 0) - least, 1)
                rest = tuple(sorted((k, e) for k, e in powers.items() if e))
                accumulate(total, base_power(number, int(whole)), rest, coefficient)
        return result

    families: dict[Hashable, Row] = {}
    for column, vector in enumerate(columns):
        for component, p in vector.items():
            for monomial, coefficient in p.items():
                row = families.setdefault((component, family(monomial) if bases else ()), {})
                row.setdefault(column, {})[monomial] = coefficient
    rows: list[Row] = []
    for row in families.values():
        for number in reversed(bases):  # a base holds only bases that are older than itself
            row = cleared(row, number)
        rows.extend(_by_monomial(row, constants))
    return rows


def _by_monomial(row: Row, constants: set[int]) -> Iterator[Row]:
    rows: dict[Monomial, Row] = {}
    for column, p in row.items():
        for monomial, coefficient in p.items():
            moving = tuple(part for part in monomial if part[0] not in constants)
            fixed = tuple(part for part in monomial if part[0] in constants)
            rows.setdefault(moving, {}).setdefault(column, {})[fixed] = coefficient
    return iter(rows.values())
