"""Printing graphs over vectors, with one collocation stage or one run in each lane."""

from collections.abc import Callable, Mapping, Sequence

from mmcodegen.codegen import graph as g
from mmcodegen.codegen.functions import CONDITIONS
from mmcodegen.codegen.graph import Node
from mmcodegen.codegen.printer import ATOM, Binding, Printer

_NOTHING = g.leaf(g.DUMMY)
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

    def __init__(self, wide: int = g.VARYING) -> None:
        """`wide` are the kinds of leaf that differ from lane to lane."""
        super().__init__()
        self.wide = wide
        self.lifted: dict[str, tuple[int, str]] = {}  # name: operands, and the C for one lane

    def type_of(self, n: Node) -> str:
        return "mm_lanes" if n.kinds & self.wide else super().type_of(n)

    def _expression(self, n: Node, args: list[tuple[str, int]]) -> tuple[str, int]:
        if n.op in _OPERATORS or not n.kinds & self.wide:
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
            text if arg.kinds & self.wide else f"mm_wide({text})"
            for arg, (text, _) in zip(n.args, args, strict=True)
        )
        return f"mm_lanes_{name}({', '.join(wide)})", ATOM

    def widened(
        self,
        outputs: Sequence[tuple[str, Node]],
        bind: Callable[[Node], Binding],
        stored: Mapping[Node, str],
    ) -> str:
        """A block in which an output that is the same in every lane is made a vector too."""
        wide = [(t, n if n.kinds & self.wide else g.intern("+", (n, _NOTHING))) for t, n in outputs]
        return self.block(wide, bind, {**stored, _NOTHING: "mm_wide(0)"})
