"""The C of a derived scheme: Gauss collocation with a correction that keeps the laws."""

from collections.abc import Sequence
from typing import Any

from mmcodegen.algebra.gauss import tableau
from mmcodegen.algebra.rounding import magnitudes
from mmcodegen.codegen.emitter import Emitter, Outputs, indexed, jacobian_entries, scheduled
from mmcodegen.codegen.lanes import MAX_LOCKSTEP_NODES, LanePrinter
from mmcodegen.codegen.printer import Binding
from mmcodegen.codegen.schedule import PER_RUN, hoisted
from mmcodegen.ir import graph as g
from mmcodegen.ir.discrete import Collocation
from mmcodegen.ir.graph import Node
from mmcodegen.manifest import CollocationManifest, Manifest

MAX_LOCKSTEP_VARIABLES = 8


def emit_collocation(
    system: Collocation, name: str, scheme_hash: str
) -> tuple[Manifest, dict[str, str]]:
    """The manifest for the runtime, and the C files by name."""
    emitter = _CollocationEmitter(system, name)
    coefficients = tableau(system.stages, max(system.model.orders))
    lanes = max(2, 1 << (system.stages - 1).bit_length())
    values = emitter.sweep() | emitter.scalar_kernels()
    files = emitter.render("collocation", tableau=coefficients, lanes=lanes, **values)
    manifest = CollocationManifest(
        **emitter.manifest_fields(scheme_hash),
        levels=2,
        poles=(),
        orders=system.model.orders,
        tableau=coefficients,
    )
    return manifest, files


class _CollocationEmitter(Emitter[Collocation]):
    def __init__(self, system: Collocation, name: str) -> None:
        super().__init__(system, name)
        self.printer.eager = True
        self.state = self.model.state
        self.index = {n: v for v, n in enumerate(self.state)}
        self.highest = self.model.highest
        self.in_lanes = False

    def load(self, n: Node) -> Binding:
        j, (k,) = n.data.unknown, n.data.orders
        name = f"{self.unknowns[j]}_{'t' * k or 'at'}"
        if n not in self.index:
            return name, f"highest[{j}]"
        if not self.in_lanes:
            return name, f"y[{self.index[n]}]"
        v, integrals = self.index[n], self.model.unknowns[j].order - k
        return name, f"y[{v}] + mm_integral(tables, {integrals}, highest[{j}], offsets[{v}])"

    def sweep(self) -> dict[str, Any]:
        groups = self._groups()
        rates = scheduled(indexed("next", self.system.rates))
        per_run = indexed("c", hoisted([n for _, n in rates], PER_RUN, PER_RUN))
        constants = {n: target for target, n in per_run}
        values: dict[str, Any] = {"run_constants": len(per_run), "per_run": self.printed(per_run)}
        values["lockstep"] = self._lockstep(rates, constants)
        printer, self.in_lanes = LanePrinter(runs=False), True
        printer.primitives = self.printer.primitives
        blocks = [
            printer.widened([rates[j] for j in group], self.bind, constants) for group in groups
        ]
        self.in_lanes = False
        return values | {"groups": list(zip(groups, blocks, strict=True)), "lifted": printer.lifted}

    def _lockstep(self, rates: Outputs, constants: dict[Node, str]) -> dict[str, Any]:
        densities = self.system.densities
        blocks = {
            "rates": rates,
            "densities": scheduled(
                indexed("psi", densities) + indexed("size", magnitudes(densities))
            ),
            "slopes": scheduled(jacobian_entries(densities, self.state)),
        }
        size = len(list(g.walk(n for block in blocks.values() for _, n in block)))
        if len(self.state) > MAX_LOCKSTEP_VARIABLES or size > MAX_LOCKSTEP_NODES:
            return {}
        printer, read = LanePrinter(runs=True), g.leaves(self.system.rates)
        printer.primitives = self.printer.primitives
        printed = {
            name: printer.widened(block, self.bind, constants if block is rates else {})
            for name, block in blocks.items()
        }
        return {**printed, "lifted": printer.lifted, "read": [int(n in read) for n in self.state]}

    def _groups(self) -> list[list[int]]:
        """Unknowns that read none of each other go first, so the rest see their new values.

        For positions and momenta given as a first-order system, that equals the second-order form.
        """
        reads = [{n.data.unknown for n in g.leaves([rate], g.JET)} for rate in self.system.rates]
        first: set[int] = set()
        read: set[int] = set()
        for j, used in enumerate(reads):
            if j not in used | read and not used & first:
                first.add(j)
                read |= used
        return [group for group in (sorted(first), sorted(set(range(len(reads))) - first)) if group]

    def scalar_kernels(self) -> dict[str, Any]:
        rates, densities = self.system.rates, self.system.densities
        return {
            "events": self.block(self.event_values()),
            "rates": self._with_sizes("f", rates),
            "rate_slopes": self.block(jacobian_entries(rates, self.state + self.highest)),
            "densities": self._with_sizes("psi", densities),
            "density_slopes": self.block(jacobian_entries(densities, self.state)),
        }

    def _with_sizes(self, array: str, roots: Sequence[Node]) -> str:
        return self.block(indexed(array, roots) + indexed("size", magnitudes(roots)))
