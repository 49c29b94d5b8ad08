"""Sparse linear algebra modulo a prime, which tells where the exact solution is not zero."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

from sympy import ZZ
from sympy.polys import galoistools as gf

# Parameters take values so far below the prime that a rational rate is a short fraction.
PRIME = 2**521 - 1
SAMPLES = 2**32
SHORT = 2**245

Vector = dict[int, int]
Pencil = dict[int, list[int]]  # a row of polynomials in the rate, highest coefficient first
Entry = TypeVar("Entry")


class Echelon:
    """Independent rows, each scaled to start with 1 in a column where no other starts."""

    def __init__(self, rows: Iterable[Vector] = ()) -> None:
        self.rows: dict[int, Vector] = {}
        for row in sorted(rows, key=len):  # short rows first cause the least fill
            self.add(row)

    def add(self, row: Vector) -> bool:
        """Takes in a row, and tells whether it is independent of those before."""
        row = dict(row)
        while row:
            first = min(row)
            if first not in self.rows:
                inverse = pow(row[first], -1, PRIME)
                self.rows[first] = {j: value * inverse % PRIME for j, value in row.items()}
                return True
            factor = row[first]
            for j, value in self.rows[first].items():
                if rest := (row.get(j, 0) - factor * value) % PRIME:
                    row[j] = rest
                else:
                    del row[j]
        return False

    def support(self, free: int) -> list[int]:
        """The columns of the null vector that ends at `free` and holds no other free column."""
        vector = {free: 1}
        for first in sorted((j for j in self.rows if j < free), reverse=True):
            total = sum(value * vector.get(j, 0) for j, value in self.rows[first].items())
            if total % PRIME:
                vector[first] = -total % PRIME
        return sorted(vector)


def is_short_fraction(residue: int) -> bool:
    """Whether it is a ratio of two numbers below SHORT, as one random residue in 2**30 is."""
    a, b, denominator_a, denominator_b = PRIME, residue, 0, 1
    while b >= SHORT:
        quotient = a // b
        a, b = b, a - quotient * b
        denominator_a, denominator_b = denominator_b, denominator_a - quotient * denominator_b
    return abs(denominator_b) < SHORT


def at_rate(row: Pencil, rate: int) -> Vector:
    values = ((j, gf.gf_eval(entry, rate, PRIME, ZZ)) for j, entry in row.items())
    return {j: int(value) for j, value in values if value}


def null_supports(rows: Sequence[Vector], columns: int) -> list[list[int]]:
    """The supports of the reduced basis of the null space, by their last column."""
    zero = _forced_to_zero(rows, [[]] * len(rows))
    echelon = Echelon(_without(row, zero) for row in rows)
    return [echelon.support(j) for j in range(columns) if j not in zero and j not in echelon.rows]


def singular_rates(rows: Sequence[Pencil]) -> list[int]:
    """The rates other than zero at which the rank may fall.

    Euclid's algorithm makes the matrix triangular by steps that are invertible at every rate, so
    these are the roots of its diagonal.
    """
    zero = _forced_to_zero(rows, [[j for j, e in row.items() if any(e[1:])] for row in rows])
    live = [rest for row in rows if (rest := _without(row, zero))]
    roots = set()
    while live:
        shortest = min(live, key=lambda row: (min(map(len, row.values())), len(row)))
        column = min(shortest, key=lambda j: len(shortest[j]))
        active = [row for row in live if column in row]
        while len(active) > 1:
            pivot = min(active, key=lambda row: (len(row[column]), len(row)))
            for row in active:
                if row is not pivot:
                    _reduce(row, pivot, column)
            active = [row for row in active if column in row]
        roots |= _roots(active[0][column])
        live = [row for row in live if row and row is not active[0]]
    return sorted(roots - {0})


def _reduce(row: Pencil, pivot: Pencil, column: int) -> None:
    quotient = gf.gf_quo(row[column], pivot[column], PRIME, ZZ)
    for j, entry in pivot.items():
        row[j] = gf.gf_sub_mul(row.get(j, []), quotient, entry, PRIME, ZZ)
        if not row[j]:
            del row[j]


def _roots(polynomial: list[int]) -> set[int]:
    if len(polynomial) > 2:  # a**p - a is the product of all linear factors
        frobenius = gf.gf_pow_mod([1, 0], PRIME, polynomial, PRIME, ZZ)
        polynomial = gf.gf_gcd(polynomial, gf.gf_sub(frobenius, [1, 0], PRIME, ZZ), PRIME, ZZ)
    return {int(-factor[1] % PRIME) for factor in gf.gf_factor_sqf(polynomial, PRIME, ZZ)[1]}


def _forced_to_zero(rows: Sequence[Mapping[int, Entry]], unsure: Sequence[list[int]]) -> set[int]:
    """The columns that end up alone in a row. `unsure` lists each row's entries that may vanish."""
    holders: dict[int, list[int]] = {}
    for i, row in enumerate(rows):
        for j in row:
            holders.setdefault(j, []).append(i)
    left = [len(row) for row in rows]
    waiting = [i for i, count in enumerate(left) if count == 1]
    zero: set[int] = set()
    while waiting:
        i = waiting.pop()
        for j in [j for j in rows[i] if j not in zero and j not in unsure[i]]:
            zero.add(j)
            for holder in holders[j]:
                left[holder] -= 1
                if left[holder] == 1:
                    waiting.append(holder)
    return zero


def _without(row: Mapping[int, Entry], columns: set[int]) -> dict[int, Entry]:
    return {j: entry for j, entry in row.items() if j not in columns}
