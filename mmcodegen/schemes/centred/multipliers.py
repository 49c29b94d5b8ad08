"""A law's discrete pieces: its centred density, that density's rate, and its multipliers."""

from dataclasses import dataclass
from fractions import Fraction

from mmcodegen.algebra import invert
from mmcodegen.algebra.differentiate import gradients
from mmcodegen.algebra.divided import quotient
from mmcodegen.algebra.expansion import Terms, as_node, rejoined
from mmcodegen.ir import graph as g
from mmcodegen.ir.graph import DT, ZERO, Node
from mmcodegen.ir.stencil import translated
from mmcodegen.schemes.centred import differences as d
from mmcodegen.schemes.centred.first_order import ContinuousLaw, FirstOrder, has_rates
from mmcodegen.schemes.centred.polynomials import expand, is_polynomial, opaque


@dataclass(frozen=True)
class DiscreteLaw:
    rate: Terms  # D_t of the density
    multiplier: list[Terms]
    rough_density: Node  # the continuous density's part that is not polynomial
    rough_gradient: list[Node]  # and that part's discrete gradient, by unknown


def split(system: FirstOrder, f: Node) -> tuple[Terms, Terms]:
    """The terms that are polynomial, at most linear in rates, and the others."""
    polynomial: Terms = {}
    rough: Terms = {}
    for monomial, weight in system.algebra.expand(f).items():
        jets = [(base, power) for base, power in g.factors(monomial)[1] if base.kinds == g.JET]
        plain = is_polynomial(monomial) and sum(p * base.data.orders[0] for base, p in jets) <= 1
        (polynomial if plain else rough)[monomial] = weight
    return polynomial, rough


def discrete_law(system: FirstOrder, law: ContinuousLaw) -> DiscreteLaw | None:
    """None for a law that this construction cannot keep locally."""
    if law.density.kinds & g.TIME:
        return None
    polynomial, rough = (rejoined(as_node(terms)) for terms in split(system, law.density))
    count = len(system.variables)
    rate, gradient, rough_gradient = [], [ZERO] * count, [ZERO] * count
    for is_rough, slopes in enumerate(
        (_mean_slopes(system, polynomial), _divided_slopes(system, rough))
    ):
        for n, slope in slopes:
            unknown, offset = n.data.unknown, n.data.offset
            rate.append(slope * d.field(d.CHANGE, unknown)(offset) / DT)
            here = translated(slope, tuple(-k for k in offset))  # summation by parts
            gradient[unknown] += here
            rough_gradient[unknown] += here if is_rough else ZERO
    mass = system.mass_matrix()
    if mass is not None:
        solved = invert.solve(mass, gradient, lambda above, below: above / below)
        multiplier = [solved[i] for i in range(count)]
    elif any(map(has_rates, law.multiplier)):
        return None
    else:
        multiplier = [d.discretised(entry) for entry in law.multiplier]
        multiplier += [gradient[v] for v in system.defined]
    return DiscreteLaw(expand(g.add(rate)), list(map(expand, multiplier)), rough, rough_gradient)


def _mean_slopes(system: FirstOrder, density: Node) -> list[tuple[Node, Node]]:
    """The gradient of a polynomial, averaged exactly along the step."""
    centred, along = d.centred_density(density, system.dimensions), g.placeholder()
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


def _divided_slopes(system: FirstOrder, density: Node) -> list[tuple[Node, Node]]:
    """Divided differences by one value after another, in both orders so as to be symmetric."""
    slopes = []
    for term, weight in g.terms(d.at_level(d.centred_density(density, system.dimensions)))[1]:
        values = g.leaves([term], g.LEVEL)
        for order in (values, values[::-1]):
            current = term
            for new in order:
                old = d.level(-1)(new.data.unknown, new.data.offset)
                slopes.append((new, weight / 2 * opaque(quotient(current, new, old, 1))))
                current = g.substitution({new: old})(current)
    return slopes
