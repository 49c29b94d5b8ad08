"""Making terms cancel at build time that would otherwise cancel in floating point.

The graph cancels like terms only under numeric coefficients. Here coefficients made of parameters
and steps are multiplied through too, so that (d + s)/dt - d/dt becomes s/dt. A sum in which nothing
cancels keeps the form in which it was written.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from mmcodegen.ir import graph as g
from mmcodegen.ir.graph import ONE, Node

MAX_TERMS = 4000

Term = tuple[Fraction, Node, Node]  # a number, a coefficient, and a part that holds the state


def collect(roots: Sequence[Node]) -> list[Node]:
    rewrite = g.Rewrite(_collect_sum)
    return [rewrite(root) for root in roots]


def merge_exponentials(n: Node) -> Node:
    """In a product, joins the exponentials of time into one, and those of the step into another."""
    if n.op != "product":
        return n
    groups: dict[bool, list[tuple[Node, Fraction]]] = {}
    others = []
    for base, exponent in g.factors(n)[1]:
        if base.op == "exp" and not base.kinds & g.STATE:
            groups.setdefault(_is_step_factor(base), []).append((base.args[0], exponent))
        else:
            others.append((base, exponent))
    return g.multiply(others + [(g.call("exp", g.combine(group)), 1) for group in groups.values()])


def _collect_sum(n: Node) -> Node:
    if n.op != "sum" or not n.kinds & g.STATE:
        return n
    # Terms that differ only in a factor exp(c dt) share a group, keyed by that factor.
    groups: dict[tuple[Node, Node], dict[Node, Fraction]] = {}
    cancels = False
    for count, (number, coefficient, part) in enumerate(_multiplied_out(n)):
        if count > MAX_TERMS:
            return n
        scale, bases = g.factors(merge_exponentials(coefficient))
        near_one = g.multiply(f for f in bases if _is_step_factor(f[0]))
        group = groups.setdefault((g.multiply(bases) / near_one, part), {})
        so_far = group.get(near_one, Fraction(0))
        cancels |= so_far * number * scale < 0
        group[near_one] = so_far + number * scale
    result = []
    for (coefficient, part), group in groups.items():
        if len(group) > 1 and not sum(group.values()):  # such as exp(x) - 2 + exp(-x)
            cancels = True
            small = ((g.call("expm1", e.args[0]), c) for e, c in group.items() if e is not ONE)
            result.append(g.combine(small) * coefficient * part)
        else:
            result.extend(c * e * coefficient * part for e, c in group.items())
    return g.add(result) if cancels else n


def _multiplied_out(root: Node) -> Iterator[Term]:
    pending: list[Term] = [(Fraction(1), ONE, root)]
    while pending:
        number, coefficient, n = pending.pop()
        constant, parts = g.terms(n)
        if constant:
            yield number * constant, coefficient, ONE
        for term, weight in parts:
            bases = g.factors(term)[1]
            state = g.multiply(f for f in bases if f[0].kinds & g.STATE)
            fixed = coefficient * g.multiply(f for f in bases if not f[0].kinds & g.STATE)
            if state.op == "sum":
                pending.append((number * weight, fixed, state))
            else:
                yield number * weight, fixed, state


def _is_step_factor(n: Node) -> bool:
    return n.op == "exp" and bool(n.kinds & g.STEP) and not n.kinds & g.VARYING
