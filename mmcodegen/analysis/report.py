"""What `check` returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple


class Zero(NamedTuple):
    """The multipliers' determinant vanishes to this `order` where the expression `where` does."""

    where: str
    order: int
    removed: bool


@dataclass(frozen=True, repr=False)
class Report:
    ok: bool  # consistent, and not unstable at the run's start
    order: Mapping[str, float | None]  # whole numbers; inf if exact, None if unknown
    zeros: tuple[Zero, ...]
    amplification: float | None
    warnings: tuple[str, ...]

    @property
    def zero_compatible(self) -> bool:
        return all(zero.removed for zero in self.zeros)

    def as_dict(self) -> dict[str, Any]:
        """The report in JSON's types."""
        return {
            "ok": self.ok,
            "order": {name: "exact" if p == math.inf else p for name, p in self.order.items()},
            "zero_compatible": self.zero_compatible,
            "zeros": [zero._asdict() for zero in self.zeros],
            "amplification": self.amplification,
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        orders = (
            f"{'unknown' if p is None else p} in {name}"
            for name, p in self.as_dict()["order"].items()
        )
        zeros = [
            f"order {zero.order} where {zero.where} = 0; {'removed' if zero.removed else 'a pole'}"
            for zero in self.zeros
        ]
        rows = [
            ("Verdict", "ok" if self.ok else "NOT OK"),
            ("Order", ", ".join(orders)),
            *(("Multiplier zero", zero) for zero in zeros or ["none"]),
            ("Zero-compatible", "yes" if self.zero_compatible else "no"),
            (
                "Amplification",
                "not analysed"
                if self.amplification is None
                else f"{self.amplification:.6g} a step",
            ),
            *(("Warning", warning) for warning in self.warnings),
        ]
        return "\n".join(f"{label:<17}{text}" for label, text in rows)
