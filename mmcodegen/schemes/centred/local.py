"""Choosing, among all centred schemes, one that keeps the most laws cell by cell.

With the multipliers fixed, "multiplier · F − D_t density is a divergence" is linear in the
coefficients of F. The idea is Frasca-Caccia and Hydon's (arXiv 1903.11491).
"""

import itertools
from collections.abc import Iterable, Sequence
from fractions import Fraction

from mmcodegen.algebra.expansion import NOISE, Terms, as_node
from mmcodegen.ir import graph as g
from mmcodegen.ir.graph import Node
from mmcodegen.ir.model import Model
from mmcodegen.laws.completion.simplifier import Simplifier
from mmcodegen.schemes.centred.ansatz import Column, general_scheme
from mmcodegen.schemes.centred.multipliers import DiscreteLaw, discrete_law
from mmcodegen.schemes.centred.polynomials import Translations, accumulate, expand, times

MAX_SEARCHED = 8  # with more feasible laws than this, they are taken greedily in their order

Row = dict[int, Fraction]  # by column; the last column is the consistent scheme's own
Pieces = tuple[list[Node], list[Node]]  # a law's fluxes and multipliers


def keep_locally(model: Model, simplifier: Simplifier) -> tuple[list[Node], dict[str, Pieces]]:
    """The discrete equations, and the laws that they keep."""
    found = {law.name: discrete_law(model, simplifier, law) for law in model.balances}
    laws = {name: law for name, law in found.items() if law}
    base, columns = general_scheme(model, simplifier, list(laws.values()))
    translations = Translations(len(model.space))
    expanded = [expand(column.term) for column in columns]

    def balance(law: DiscreteLaw, equations: Sequence[Node]) -> Terms:
        total = accumulate({}, law.rate, -1)
        for multiplier, equation in zip(law.multiplier, equations, strict=True):
            accumulate(total, times(multiplier, expand(equation)))
        return total

    def conditions(law: DiscreteLaw) -> list[Row]:
        rows: dict[Node, Row] = {}
        products = (
            times(law.multiplier[c.equation], terms)
            for c, terms in zip(columns, expanded, strict=True)
        )
        own = balance(law, base)
        noise = NOISE * max(map(abs, own.values()), default=0)  # what floats leave of a true law
        for index, terms in enumerate([*products, own]):
            for monomial, weight in translations.remainder(terms).items():
                if terms is not own or abs(weight) > noise:
                    rows.setdefault(monomial, {})[index] = weight
        return list(rows.values())

    reduced = {name: _reduce(conditions(law), len(columns)) for name, law in laws.items()}
    feasible = {
        name: list(pivots.values()) for name, pivots in reduced.items() if pivots is not None
    }
    kept, pivots = _most(feasible, len(columns))
    equations = _assemble(base, columns, pivots)
    return equations, {
        name: (
            translations.flux(balance(laws[name], equations)),
            list(map(as_node, laws[name].multiplier)),
        )
        for name in kept
    }


def _most(feasible: dict[str, list[Row]], last: int) -> tuple[Sequence[str], dict[int, Row]]:
    def solved(names: Iterable[str]) -> dict[int, Row] | None:
        return _reduce([row for name in names for row in feasible[name]], last)

    if len(feasible) > MAX_SEARCHED:
        kept: list[str] = []
        for name in feasible:
            kept += [name] * (solved([*kept, name]) is not None)
        return kept, solved(kept) or {}
    for size in range(len(feasible), 0, -1):
        for names in itertools.combinations(feasible, size):
            if (pivots := solved(names)) is not None:
                return names, pivots
    return (), {}


def _reduce(rows: Iterable[Row], last: int) -> dict[int, Row] | None:
    """Echelon form with the cheapest columns as pivots, or None if there is no solution."""
    pivots: dict[int, Row] = {}
    for row in sorted(map(dict, rows), key=len):
        while row and (first := min(row)) in pivots:
            factor = row[first]
            for column, value in pivots[first].items():
                row[column] = row.get(column, Fraction(0)) - factor * value
                if abs(row[column]) <= NOISE * abs(factor * value):
                    del row[column]
        if row:
            if first == last:
                return None
            pivots[first] = {column: value / row[first] for column, value in row.items()}
    return pivots


def _assemble(base: list[Node], columns: list[Column], pivots: dict[int, Row]) -> list[Node]:
    values = {len(columns): Fraction(1)}
    for index in sorted(pivots, reverse=True):
        values[index] = -sum(
            (c * values.get(k, 0) for k, c in pivots[index].items() if k != index), Fraction(0)
        )
    return [
        equation
        + g.combine((c.term, values.get(k, 0)) for k, c in enumerate(columns) if c.equation == i)
        for i, equation in enumerate(base)
    ]
