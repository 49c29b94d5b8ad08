"""The candidates of which a multiplier is a linear combination."""

import itertools
import math
from collections.abc import Iterator, Sequence

from mmcodegen.errors import SpecError
from mmcodegen.ir import graph as g
from mmcodegen.ir.graph import ONE, Node
from mmcodegen.laws.discovery.generators import MOVING

MAX_SIZE = 6000
_PARTNERS = {"sin": "cos", "cos": "sin", "sinh": "cosh", "cosh": "sinh"}


class Ansatz:
    """Products of a monomial in the jets, one in the independent variables, and one block."""

    def __init__(self, equations: Sequence[Node], axes: int) -> None:
        self.equations, self.axes = equations, axes
        self.leading = _leading(equations)

    def is_free(self, jet: Node) -> bool:
        """Whether the equations leave it open: it is no leading derivative, nor one of those."""
        return not any(
            jet.data.unknown == lead.data.unknown
            and all(a >= b for a, b in zip(jet.data.orders, lead.data.orders, strict=True))
            for lead in self.leading
        )

    def candidates(
        self, order: int, degree: int, explicit: int, terms: Sequence[Node]
    ) -> dict[Node, tuple[int, ...]]:
        """Each with its complexity, simplest first. They may be linearly dependent."""
        count = len(self.equations)
        origin = (0,) * self.axes
        own = [b for equation in self.equations for b in _blocks(equation)]
        own += [1 / g.jet(number, origin) for number in range(count)]
        usable = [
            block
            for block in dict.fromkeys(own)
            if not block.kinds & g.BRANCHES  # a jump would pass for a constant
            and all(
                self.is_free(n) and sum(n.data.orders) <= order for n in g.leaves([block], g.JET)
            )
        ]
        blocks = list(dict.fromkeys([ONE, *terms, *usable]))
        variables = sum(self._count_jets(number, order) for number in range(count))
        sizes = [count, _count(variables, degree), _count(self.axes, explicit), len(blocks)]
        if math.prod(sizes) > MAX_SIZE:
            raise SpecError(
                f"The ansatz has {_size(math.prod(sizes))} coefficients, and the limit is "
                f"{MAX_SIZE:,}. It is the product of the equations ({count}), the monomials in the "
                f"unknowns and their derivatives ({_size(sizes[1])}), those in the independent "
                f"variables ({_size(sizes[2])}) and the building blocks ({len(blocks)}). Lower "
                "order, degree or explicit, and give the few higher terms that you expect in terms."
            )
        jets = [jet for n in range(count) for jet in self._jets(n, order)] if degree else []
        jets.sort(key=lambda n: sum(n.data.orders))
        inner = list(_monomials(jets, degree))
        outer = _monomials([g.coordinate(axis) for axis in range(self.axes)], explicit)
        monomials = [x * m for x in outer for m in inner]
        ranked = [((int(b is not ONE), *_weight(m)), b * m) for b in blocks for m in monomials]
        found: dict[Node, tuple[int, ...]] = {}
        for complexity, candidate in sorted(ranked, key=lambda pair: pair[0]):
            found.setdefault(candidate, complexity)
        return found

    def _count_jets(self, number: int, order: int) -> int:
        """By inclusion and exclusion, so that an absurd order is refused without listing it."""
        leads = [lead.data.orders for lead in self.leading if lead.data.unknown == number]
        total = 0
        for size in range(len(leads) + 1):
            for group in itertools.combinations(leads, size):
                spare = order - sum(map(max, zip(*group, strict=True)))
                total += (-1) ** size * _count(self.axes, spare) if spare >= 0 else 0
        return total

    def _jets(self, number: int, order: int) -> Iterator[Node]:
        level = [(0,) * self.axes]
        for _ in range(order + 1):
            level = [at for at in level if self.is_free(g.jet(number, at))]
            if not level:
                return
            yield from (g.jet(number, at) for at in level)
            above = {(*at[:i], at[i] + 1, *at[i + 1 :]) for at in level for i in range(self.axes)}
            level = sorted(above, reverse=True)


def _leading(equations: Sequence[Node]) -> list[Node]:
    """A different derivative for each equation, as high as can be in time, and then in all."""
    owners: dict[Node, int] = {}
    holders: dict[Node, list[int]] = {}
    for index, equation in enumerate(equations):
        for jet in g.leaves([equation], g.JET):
            holders.setdefault(jet, []).append(index)

    def place(jet: Node, tried: set[int]) -> bool:
        """Finds it an equation, moving those placed before to others if need be."""
        taken = {index: other for other, index in owners.items()}
        for index in sorted(holders[jet], key=taken.__contains__):
            if index not in tried:
                tried.add(index)
                if index not in taken or place(taken[index], tried):
                    owners[jet] = index
                    return True
        return False

    for jet in sorted(holders, key=lambda n: (-n.data.orders[0], -sum(n.data.orders), n.rank)):
        if len(owners) < len(equations):
            place(jet, set())
    return list(owners)


def _blocks(equation: Node) -> list[Node]:
    """The non-polynomial factor of each term, then each function with its partner."""
    found: dict[Node, list[Node]] = {}
    functions = []
    for n in g.walk([equation]):
        if n.op == "leaf" or not n.kinds & MOVING:
            found[n] = [ONE]
        elif n.op == "sum":
            parts = [block for arg in n.args for block in found[arg]]
            found[n] = list(dict.fromkeys([ONE] * bool(n.data[0]) + parts))
        elif n.op == "product":
            found[n] = [ONE]
            for base, exponent in zip(n.args, n.data, strict=True):
                whole = exponent.denominator == 1 and exponent > 0
                if base.kinds & MOVING:
                    parts = [b**exponent for b in found[base]] if whole else [base**exponent]
                    parts += found[base] if whole else []
                    products = dict.fromkeys(a * b for a in found[n] for b in parts)
                    found[n] = list(products)[: MAX_SIZE + 1]  # more are refused in any case
        else:
            found[n] = [n]
            if n.op in _PARTNERS:
                functions += [n, g.call(_PARTNERS[n.op], *n.args)]
    return found[equation] + functions


def _monomials(variables: Sequence[Node], degree: int) -> Iterator[Node]:
    for size in range(degree + 1 if variables else 1):
        yield from map(g.product, itertools.combinations_with_replacement(variables, size))


def _weight(monomial: Node) -> tuple[int, int]:
    factors = g.factors(monomial)[1]
    degree = sum(int(e) for _, e in factors)
    return degree + sum(sum(n.data.orders) * int(e) for n, e in factors if n.kinds == g.JET), degree


def _count(variables: int, degree: int) -> int:
    """The number of monomials. Both are capped where the count is astronomical in any case."""
    few, many = sorted((variables, degree))
    return math.comb(many + min(few, 100), min(few, 100))


def _size(count: int) -> str:
    return f"{count:,}" if count < 10**15 else "more than 10**15"
