"""A law's discrete pieces: its centred density, that density's rate, and its multipliers."""

from dataclasses import dataclass
from fractions import Fraction

from mmcodegen.algebra import invert
from mmcodegen.algebra.differentiate import derivative, gradients
from mmcodegen.algebra.divided import quotient
from mmcodegen.algebra.expansion import Terms, as_node, rejoined
from mmcodegen.ir import graph as g
from mmcodegen.ir.graph import DT, ZERO, Node
from mmcodegen.ir.model import Balance, Model, Role
from mmcodegen.ir.stencil import translated
from mmcodegen.laws.completion.simplifier import Simplifier
from mmcodegen.schemes.centred import differences as d
from mmcodegen.schemes.centred.polynomials import expand, is_polynomial, opaque
from mmcodegen.schemes.requirements import reaches


@dataclass(frozen=True)
class DiscreteLaw:
    rate: Terms  # D_t of the density
    multiplier: list[Terms]
    nonpolynomial_density: Node  # the continuous density's part that is not polynomial
    nonpolynomial_gradient: list[Node]  # and that part's discrete gradient, by unknown


def split(simplifier: Simplifier, f: Node) -> tuple[Terms, Terms]:
    """The terms that are polynomial, at most linear in rates, and the others."""
    polynomial: Terms = {}
    nonpolynomial: Terms = {}
    for monomial, weight in simplifier.expand(f).items():
        jets = [(base, power) for base, power in g.factors(monomial)[1] if base.kinds == g.JET]
        plain = is_polynomial(monomial) and sum(p * base.data.orders[0] for base, p in jets) <= 1
        (polynomial if plain else nonpolynomial)[monomial] = weight
    return polynomial, nonpolynomial


def discrete_law(model: Model, simplifier: Simplifier, law: Balance) -> DiscreteLaw | None:
    """None for a law that this construction cannot keep locally."""
    if law.density.kinds & g.TIME:
        return None
    polynomial, nonpolynomial = (
        rejoined(as_node(terms)) for terms in split(simplifier, law.density)
    )
    count = len(model.unknowns)
    rate, gradient, nonpolynomial_gradient = [], [ZERO] * count, [ZERO] * count
    for is_nonpolynomial, slopes in enumerate(
        (_mean_slopes(model, polynomial), _divided_slopes(model, nonpolynomial))
    ):
        for n, slope in slopes:
            unknown, offset = n.data.unknown, n.data.offset
            rate.append(slope * d.field(d.CHANGE, unknown)(offset) / DT)
            here = translated(slope, tuple(-k for k in offset))  # summation by parts
            gradient[unknown] += here
            nonpolynomial_gradient[unknown] += here if is_nonpolynomial else ZERO
    mass = _mass_matrix(model)
    if mass is not None:
        solved = invert.solve(mass, gradient, lambda above, below: above / below)
        multiplier = [solved[i] for i in range(count)]
    elif any(reaches(entry, model.orders) for entry in law.multiplier):
        return None
    else:
        multiplier = [d.discretised(entry) for entry in law.multiplier]
        multiplier += [gradient[v - 1] for v, u in enumerate(model.unknowns) if u.role is Role.RATE]
    return DiscreteLaw(
        expand(g.add(rate)), list(map(expand, multiplier)), nonpolynomial, nonpolynomial_gradient
    )


def _mass_matrix(model: Model) -> list[dict[int, Node]] | None:
    """By unknown, the equations' coefficients of its rate, if they are plain constants."""
    columns: list[dict[int, Node]] = [{} for _ in model.unknowns]
    for i, equation in enumerate(model.equations):
        for n in g.leaves([equation], g.JET):
            entry = derivative(equation, n) if n.data.orders[0] else ZERO
            if entry is not ZERO:
                if entry.kinds & g.VARYING or any(n.data.orders[1:]):
                    return None
                columns[n.data.unknown][i] = entry
    return columns


def _mean_slopes(model: Model, density: Node) -> list[tuple[Node, Node]]:
    """The gradient of a polynomial, averaged exactly along the step."""
    centred, along = d.centred_density(density, len(model.space)), g.placeholder()
    values = g.leaves([centred], g.MIDSTEP)
    path = g.substitution(
        {n: n + along * d.field(d.CHANGE, n.data.unknown)(n.data.offset) for n in values}
    )
    slopes = []
    for n, slope in gradients([centred], values)[0].items():
        parts = []
        for monomial, weight in expand(path(slope)).items():
            power = int(dict(g.factors(monomial)[1]).get(along, 0))
            if power % 2 == 0:  # the integral from -1/2 to 1/2
                parts.append(
                    (monomial / along**power, weight * Fraction(1, (power + 1) * 2**power))
                )
        slopes.append((n, g.combine(parts)))
    return slopes


def _divided_slopes(model: Model, density: Node) -> list[tuple[Node, Node]]:
    """Divided differences by one value after another, in both orders so as to be symmetric."""
    slopes = []
    for term, weight in g.terms(d.at_level(d.centred_density(density, len(model.space))))[1]:
        values = g.leaves([term], g.LEVEL)
        for order in (values, values[::-1]):
            current = term
            for new in order:
                old = d.level(-1)(new.data.unknown, new.data.offset)
                slopes.append((new, weight / 2 * opaque(quotient(current, new, old, 1))))
                current = g.substitution({new: old})(current)
    return slopes
