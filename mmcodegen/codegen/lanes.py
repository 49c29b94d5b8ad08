"""Printing graphs over vectors, with one collocation stage in each lane."""

from mmcodegen.codegen import graph as g
from mmcodegen.codegen.functions import CONDITIONS
from mmcodegen.codegen.graph import Node
from mmcodegen.codegen.printer import ATOM, Printer

_OPERATORS = frozenset({"+", "-", "*", "/", "neg", "keep"})
_WORDS = {
    "<": "less",
    "<=": "at_most",
    "==": "equal",
    "!=": "unequal",
    "&&": "both",
    "||": "either",
}


class LanePrinter(Printer):
    """C's operators serve vectors as they are. Anything else goes through a loop over the lanes."""

    def __init__(self) -> None:
        super().__init__()
        self.lifted: dict[str, tuple[int, str]] = {}  # name: operands, and the C for one lane

    def type_of(self, n: Node) -> str:
        return "mm_lanes" if n.kinds & g.VARYING else super().type_of(n)

    def _expression(self, n: Node, args: list[tuple[str, int]]) -> tuple[str, int]:
        if n.op in _OPERATORS or not n.kinds & g.VARYING:
            return super()._expression(n, args)
        body = super()._expression(n, [(f"{name}[i]", ATOM) for name in "abc"[: len(args)]])[0]
        if n.op == "select":
            name, body = "select", "a[i] != 0 ? b[i] : c[i]"
        elif n.op in CONDITIONS:
            name = _WORDS[n.op]
        else:
            name = body.partition("(")[0].removeprefix("mm_")
        self.lifted[name] = len(args), body
        wide = (
            text if arg.kinds & g.VARYING else f"mm_wide({text})"
            for arg, (text, _) in zip(n.args, args, strict=True)
        )
        return f"mm_lanes_{name}({', '.join(wide)})", ATOM
