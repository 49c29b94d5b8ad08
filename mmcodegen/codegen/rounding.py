"""A running bound on the rounding error of a graph, which tells noise from a real remainder."""

from collections.abc import Sequence

from mmcodegen.codegen import graph as g
from mmcodegen.codegen.differentiate import partial
from mmcodegen.codegen.functions import CONDITIONS
from mmcodegen.codegen.graph import Node, call

# Beside a pole the error of a divisor would swamp the bound, and any value would pass for noise.
MAX_DIVISOR_LOSS = 10**6


def magnitudes(roots: Sequence[Node]) -> list[Node]:
    """For each root a size such that its rounding error is about epsilon times that size."""
    done: dict[Node, Node] = {}
    for n in g.walk(roots):
        if n.op not in CONDITIONS:
            done[n] = _magnitude(n, done)
    return [done[root] for root in roots]


def _magnitude(n: Node, done: dict[Node, Node]) -> Node:
    if not n.args or not n.kinds & g.VARYING or n.op in ("gamma", "loggamma"):
        return call("abs", n)
    if n.op == "sum":
        constant, parts = g.terms(n)
        return g.combine(((done[term], abs(c)) for term, c in parts), abs(constant))
    if n.op == "select":
        return g.select(n.args[0], done[n.args[1]], done[n.args[2]])
    if n.op == "gate":
        a, b = n.args
        return call("gate", call("abs", a), done[b]) + g.select(
            g.compare("==", a, 0), g.ZERO, done[a] * call("abs", b)
        )
    total = [call("abs", n)]
    for index, arg in enumerate(n.args):
        if not arg.kinds & g.VARYING or (n.op == "product" and not arg.args):
            continue  # its error is within that of the result itself
        size = done[arg]
        if n.op == "product" and n.data[index] < 0:
            cap = MAX_DIVISOR_LOSS * call("abs", arg)
            size = g.select(g.compare("<", size, cap), size, cap)
        total.append(call("gate", size, call("abs", partial(n, index))))
    return g.add(total)
