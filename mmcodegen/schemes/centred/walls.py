"""What a derived scheme's laws do at the boundary."""

import itertools
from collections.abc import Sequence

from mmcodegen.errors import SpecError
from mmcodegen.ir import graph as g
from mmcodegen.ir.boundary import Side
from mmcodegen.ir.graph import ZERO, Node
from mmcodegen.ir.model import Balance, Model
from mmcodegen.laws.completion.simplifier import Simplifier
from mmcodegen.schemes.fluxes import Flux


def require_no_outflow(model: Model, simplifier: Simplifier, laws: Sequence[Balance]) -> None:
    """A global law needs a boundary that lets none of it through: nothing counts its outflow."""
    ends = enumerate(model.boundary.ends if model.boundary else (), 1)
    for law, (axis, pair) in itertools.product(laws, ends):
        for end, side in zip(("low", "high"), pair, strict=True):
            if _leaks(model, simplifier, law, axis, side):
                raise SpecError(
                    f"Law {law.name!r} cannot be kept. No scheme of this form keeps it cell by "
                    "cell together with the laws listed before it, and its total is not constant, "
                    f"because its flux crosses the {end} side of the axis {model.axes[axis]!r}. "
                    "List it first, change that condition, or drop the law."
                )


def _leaks(model: Model, simplifier: Simplifier, law: Balance, axis: int, side: Side) -> bool:
    """Whether the law's continuous flux can cross a side, with values reflected as ghosts are."""
    if side.is_periodic:  # coefficients are taken to be periodic too
        x = g.coordinate(axis)
        return x in g.leaves([law.density], g.SPACE) and x not in g.leaves(model.equations)
    flux, values = law.flux[axis - 1], {}
    for n in g.leaves([flux], g.JET):
        condition, counts = side.conditions[n.data.unknown], list(n.data.orders)
        normal = counts.pop(axis)
        if normal % 2 != condition.kind.is_odd:
            if normal > 1 or (any(counts) and not condition.data.kinds & g.VARYING):
                values[n] = ZERO
            elif not any(counts):
                values[n] = condition.data
    return not simplifier.is_zero(g.substitution(values)(flux))


def stopped_at_walls(
    model: Model, equations: list[Node], local: dict[str, tuple[Flux, list[Node]]]
) -> tuple[list[Node], bool]:
    """The equations with NoFlux enforced, and whether the laws hold at the mask's edge too.

    Mirrored values stop most fluxes. One that they do not stop can be taken back from its own
    equation, provided no other law involves that equation.
    """
    equations, holds_at_mask = list(equations), True
    for name, (flux, multiplier) in local.items():
        leaking = [axis for axis, does in flux.leaks.items() if does]
        rows = [i for i, entry in enumerate(multiplier) if entry is not ZERO]
        alone = (
            len(local) == len(model.balances)
            and len(rows) == 1
            and not multiplier[rows[0]].kinds & g.VARYING
        )
        if alone and all(other is flux or m[rows[0]] is ZERO for other, m in local.values()):
            equations[rows[0]] -= flux.through_walls() / multiplier[rows[0]]
        elif leaking and model.boundary:
            holds_at_mask &= not model.boundary.mask.is_wall
            if any(side.is_wall for axis in leaking for side in model.boundary.of_axis(axis)):
                raise SpecError(
                    f"NoFlux cannot be imposed on law {name!r} without breaking another: its flux "
                    "does not vanish between mirrored values. Give each unknown a Dirichlet or "
                    "Neumann condition instead, such as zero normal velocity at a wall."
                )
    return equations, holds_at_mask
