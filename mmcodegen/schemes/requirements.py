"""What several families of schemes ask of a model."""

from collections.abc import Sequence

from mmcodegen.errors import SpecError
from mmcodegen.ir import graph as g
from mmcodegen.ir.graph import Node
from mmcodegen.ir.model import Model


def reaches(f: Node, orders: Sequence[int]) -> bool:
    """Whether `f` holds a time derivative of an unknown as high as that unknown's entry."""
    return any(n.data.orders[0] >= orders[n.data.unknown] for n in g.leaves([f], g.JET))


def require_saved_events(model: Model, saved: Sequence[int]) -> None:
    """`saved` counts, per unknown, the value and the derivatives that a run reports."""
    for event in model.events:
        if reaches(event.expression, saved):
            raise SpecError(
                f"Event {event.name!r} holds a time derivative that the scheme does not carry. A "
                "derived scheme carries those below the equations' own, and a hand-written one "
                "none."
            )


def require_no_sources(model: Model) -> None:
    """For a method that would otherwise hold such a total constant."""
    for balance in model.balances:
        if balance.source is not g.ZERO:
            raise SpecError(
                f"The balance {balance.name!r} has a source, and this method keeps only conserved "
                "totals. Drop it from the laws."
            )
