"""The general centred scheme: a consistent one, plus any multiples of terms of order 2."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mmcodegen.algebra.expansion import Terms, as_node, rejoined
from mmcodegen.algebra.jets import euler, shifted, total_derivative
from mmcodegen.ir import graph as g
from mmcodegen.ir.graph import DT, ZERO, Node
from mmcodegen.ir.model import Model
from mmcodegen.ir.stencil import translated
from mmcodegen.laws.completion.divergence import invert
from mmcodegen.laws.completion.simplifier import Simplifier
from mmcodegen.schemes.centred import differences as d
from mmcodegen.schemes.centred.multipliers import DiscreteLaw, split
from mmcodegen.schemes.centred.polynomials import opaque

MAX_COLUMNS = 400  # for one term of an equation; the simplest are kept
MAX_CHOICES = 200_000


class Column(NamedTuple):
    cost: int  # a scheme is made of the cheapest columns that will do
    equation: int
    term: Node


def general_scheme(
    model: Model, simplifier: Simplifier, laws: Sequence[DiscreteLaw]
) -> tuple[list[Node], list[Column]]:
    base, columns = [], []
    for index, equation in enumerate(model.equations):
        polynomial, nonpolynomial = split(simplifier, equation)
        first, *others = _nonpolynomial_forms(model, simplifier, nonpolynomial, laws)
        base.append(d.discretised(as_node(polynomial)) + first)
        columns += [Column(0, index, other - first) for other in others]
        shapes = dict.fromkeys(_shape(monomial, len(model.space)) for monomial in polynomial)
        for shape in shapes:
            found = sorted(dict.fromkeys(_corrections(*shape)), key=lambda pair: pair[0])
            columns += [Column(cost, index, term) for cost, term in found[:MAX_COLUMNS]]
    return base, sorted(columns, key=lambda column: column.cost)


def _shape(monomial: Node, dimensions: int) -> tuple[Node, tuple[int, ...], tuple[int, ...]]:
    """Its constant, the unknown of each factor, and its derivatives along time and each axis."""
    bases = g.factors(monomial)[1]
    jets = [base.data for base, power in bases if base.kinds & g.JET for _ in range(int(power))]
    counts = tuple(sum(jet.orders[axis] for jet in jets) for axis in range(1 + dimensions))
    constant = g.multiply(pair for pair in bases if not pair[0].kinds & g.JET)
    return constant, tuple(sorted(jet.unknown for jet in jets)), counts


def _corrections(
    constant: Node, unknowns: tuple[int, ...], counts: tuple[int, ...]
) -> Iterator[tuple[int, Node]]:
    """Products on the term's own stencil with an even number of differences more than it has."""
    scale = constant / (DT ** counts[0] * d.widths(counts[1:]))
    operators = list(itertools.product((0, 1), *(range(k + k % 2 + 1) for k in counts[1:])))
    groups = [
        itertools.combinations_with_replacement([(j, at) for at in operators], len(list(same)))
        for j, same in itertools.groupby(unknowns)
    ]
    for choice in itertools.islice(itertools.product(*groups), MAX_CHOICES):
        chosen = [factor for group in choice for factor in group]
        excess = [sum(at[axis] for _, at in chosen) - count for axis, count in enumerate(counts)]
        if any(excess) and all(extra >= 0 and extra % 2 == 0 for extra in excess):
            factors = (
                d.difference(d.field(at[0], j), [d.centred(k) for k in at[1:]]) for j, at in chosen
            )
            yield sum(excess) + excess[0], scale * g.product(factors)


def _nonpolynomial_forms(
    model: Model, simplifier: Simplifier, terms: Terms, laws: Sequence[DiscreteLaw]
) -> list[Node]:
    """Ways to discretise the terms that are not polynomial, the default first."""
    if not terms:
        return [ZERO]
    nonpolynomial = rejoined(as_node(terms))
    forms = [_as_divergence(model, simplifier, terms), _closed(d.discretised(nonpolynomial))]
    for law, unknown in itertools.product(laws, range(len(model.unknowns))):
        variation = euler(law.nonpolynomial_density, unknown)
        for axis in range(len(model.space) + 1) if variation is not ZERO else ():
            ratio = _constant_ratio(
                simplifier, terms, total_derivative(variation, axis) if axis else variation
            )
            if ratio is not None:
                counts = [int(a == axis) for a in range(1, len(model.space) + 1)]
                gradient = law.nonpolynomial_gradient[unknown]
                stencil = [d.centred(k) for k in counts]
                form = d.difference(functools.partial(translated, gradient), stencil)
                forms.append(ratio * form / d.widths(counts))
    return list(dict.fromkeys(forms))


def _closed(n: Node) -> Node:
    """Opaque, unless it multiplies out to nothing worse than explicit coefficients."""
    plain = all(x.op in ("sum", "product", "leaf") or not x.kinds & g.STATE for x in g.walk([n]))
    roots = any(
        x.op == "product" and any(p < 0 and b.kinds & g.STATE for b, p in g.factors(x)[1])
        for x in g.walk([n])
    )
    return n if plain and not roots else opaque(n)


def _as_divergence(model: Model, simplifier: Simplifier, terms: Terms) -> Node:
    """With as much as possible written as differences of fluxes on the faces."""
    axes = list(range(1, len(model.space) + 1))
    in_space = {
        m: c for m, c in terms.items() if _has_slopes(m) or (m.kinds & g.SPACE and m.kinds & g.JET)
    }
    currents, rest = invert(simplifier, in_space, axes)
    if rest or not in_space:
        return _closed(d.discretised(rejoined(as_node(terms))))
    parts = [_closed(d.discretised(rejoined(as_node(terms) - as_node(in_space))))]
    for axis, current in zip(axes, currents, strict=True):
        flux = opaque(d.at_face(rejoined(current), axis))
        parts.append((flux - shifted(flux, axis, -1)) / g.step(axis))
    return g.add(parts)


def _has_slopes(monomial: Node) -> bool:
    return any(any(n.data.orders[1:]) for n in g.leaves([monomial], g.JET))


def _constant_ratio(simplifier: Simplifier, terms: Terms, other: Node) -> Node | None:
    first, weight = next(iter(terms.items()))
    for monomial, coefficient in simplifier.expand(other).items():
        ratio = weight * first / (coefficient * monomial)
        if not ratio.kinds & g.VARYING and simplifier.cancels([as_node(terms), -ratio * other]):
            return ratio
    return None
