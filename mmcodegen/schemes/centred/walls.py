"""What a derived scheme's laws do at the boundary."""

from collections.abc import Sequence

from mmcodegen.errors import SpecError
from mmcodegen.ir import graph as g
from mmcodegen.ir.graph import ZERO, Node
from mmcodegen.schemes.centred.first_order import FirstOrder
from mmcodegen.schemes.fluxes import Flux


def leaks(system: FirstOrder, name: str, side: int) -> bool:
    """Whether the law's continuous flux can cross a side, with values reflected as ghosts are."""
    axis, conditions = side // 2 + 1, system.sides[side]
    flux = system.laws[name].flux[axis - 1]
    if conditions[0][0] == "periodic":  # coefficients are taken to be periodic too
        explicit = g.leaves([system.laws[name].density], g.SPACE)
        return g.coordinate(axis) in explicit and g.coordinate(axis) not in g.leaves(
            system.equations
        )
    values = {}
    for n in g.leaves([flux], g.JET):
        (kind, data), counts = conditions[n.data.unknown], list(n.data.orders)
        normal = counts.pop(axis)
        if normal % 2 != (kind == "dirichlet"):
            if normal > 1 or (any(counts) and not data.kinds & g.VARYING):
                values[n] = ZERO
            elif not any(counts):
                values[n] = data
    return not system.algebra.is_zero(g.substitution(values)(flux))


def require_sealed(system: FirstOrder, names: Sequence[str], axes: Sequence[str]) -> None:
    """A global law needs a boundary that lets none of it through: nothing counts its outflow."""
    for name in names:
        for side in range(len(system.sides) - 1):
            if leaks(system, name, side):
                raise SpecError(
                    f"Law {name!r} cannot be kept. No scheme of this form keeps it cell by cell "
                    "together with the laws listed before it, and its total is not constant, "
                    f"because its flux crosses the {('low', 'high')[side % 2]} side of the axis "
                    f"{axes[side // 2]!r}. List it first, change that condition, or drop the law."
                )


def stopped_at_walls(
    system: FirstOrder, equations: list[Node], local: dict[str, tuple[Flux, list[Node]]]
) -> tuple[list[Node], bool]:
    """The equations with NoFlux enforced, and whether the mask's edge is served.

    Mirrored values stop most fluxes. One that they do not stop can be taken back from its own
    equation, provided no other law involves that equation.
    """
    equations, served = list(equations), True
    for name, (flux, multiplier) in local.items():
        leaking = [axis for axis, does in flux.leaks.items() if does]
        rows = [i for i, entry in enumerate(multiplier) if entry is not ZERO]
        alone = (
            len(local) == len(system.laws)
            and len(rows) == 1
            and not multiplier[rows[0]].kinds & g.VARYING
        )
        if alone and all(other is flux or m[rows[0]] is ZERO for other, m in local.values()):
            equations[rows[0]] -= flux.through_walls() / multiplier[rows[0]]
        elif leaking and system.sides:
            served &= system.sides[-1][0][0] != "noflux"
            if any(
                system.sides[2 * axis - 2 + high][0][0] == "noflux"
                for axis in leaking
                for high in (0, 1)
            ):
                raise SpecError(
                    f"NoFlux cannot be imposed on law {name!r} without breaking another: its flux "
                    "does not vanish between mirrored values. Give each unknown a Dirichlet or "
                    "Neumann condition instead, such as zero normal velocity at a wall."
                )
    return equations, served
