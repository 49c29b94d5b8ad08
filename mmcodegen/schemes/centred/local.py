"""Choosing, among all centred schemes, one that keeps the most laws cell by cell.

With the multipliers fixed, "multiplier · F − D_t density is a divergence" is linear in the
coefficients of F. The idea is Frasca-Caccia and Hydon's (arXiv 1903.11491).
"""

import itertools
from collections.abc import Iterable, Sequence
from fractions import Fraction

from mmcodegen.algebra.echelon import Echelon, Rationals
from mmcodegen.algebra.expansion import EXACT, NOISE, Terms, as_node
from mmcodegen.ir import graph as g
from mmcodegen.ir.graph import Node
from mmcodegen.ir.model import Model
from mmcodegen.laws.completion.simplifier import Simplifier
from mmcodegen.schemes.centred.ansatz import Column, general_scheme
from mmcodegen.schemes.centred.multipliers import DiscreteLaw, discrete_law
from mmcodegen.schemes.centred.polynomials import Translations, expand

MAX_SEARCHED = 8  # with more feasible laws than this, they are taken greedily in their order

FIELD = Rationals(NOISE)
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
        total = EXACT.accumulate({}, law.rate, scale=-1)
        for multiplier, equation in zip(law.multiplier, equations, strict=True):
            EXACT.accumulate(total, EXACT.times(multiplier, expand(equation)))
        return total

    def conditions(law: DiscreteLaw) -> list[Row]:
        rows: dict[Node, Row] = {}
        products = (
            EXACT.times(law.multiplier[c.equation], terms)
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
        name: list(echelon.rows.values())
        for name, echelon in reduced.items()
        if echelon is not None
    }
    kept, echelon = _most(feasible, len(columns))
    equations = _assemble(base, columns, echelon)
    return equations, {
        name: (
            translations.flux(balance(laws[name], equations)),
            list(map(as_node, laws[name].multiplier)),
        )
        for name in kept
    }


def _most(feasible: dict[str, list[Row]], last: int) -> tuple[Sequence[str], Echelon]:
    def solved(names: Iterable[str]) -> Echelon | None:
        return _reduce([row for name in names for row in feasible[name]], last)

    if len(feasible) > MAX_SEARCHED:
        kept: list[str] = []
        for name in feasible:
            kept += [name] * (solved([*kept, name]) is not None)
        return kept, solved(kept) or Echelon(FIELD)
    for size in range(len(feasible), 0, -1):
        for names in itertools.combinations(feasible, size):
            if (echelon := solved(names)) is not None:
                return names, echelon
    return (), Echelon(FIELD)


def _reduce(rows: Iterable[Row], last: int) -> Echelon | None:
    """Echelon form with the cheapest columns as pivots, or None if there is no solution."""
    echelon = Echelon(FIELD)
    for row in sorted(rows, key=len):
        if echelon.add(row) and last in echelon.rows:
            return None
    return echelon


def _assemble(base: list[Node], columns: list[Column], echelon: Echelon) -> list[Node]:
    values = echelon.null_vector(len(columns))
    return [
        equation
        + g.combine((c.term, values.get(k, 0)) for k, c in enumerate(columns) if c.equation == i)
        for i, equation in enumerate(base)
    ]
