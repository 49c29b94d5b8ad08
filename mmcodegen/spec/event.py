"""An event that is compiled into the kernel."""

from typing import Any

import sympy as sp

from mmcodegen.errors import SpecError
from mmcodegen.spec.expressions import as_equation
from mmcodegen.spec.frozen import Frozen, FrozenMap, as_mapping
from mmcodegen.spec.vocabulary import Vocabulary


class Event(Frozen):
    """A zero of `expression`: rising for `direction=1`, falling for -1, either for 0.

    `terminal` ends the run there, or at that many occurrences if it is a number.
    """

    expression: sp.Expr
    direction: int
    terminal: int

    def __init__(self, expression: Any, direction: int = 0, terminal: int = False) -> None:
        if direction not in (-1, 0, 1) or not isinstance(terminal, int) or terminal < 0:
            raise SpecError(
                "An event's direction is -1, 0 or 1, and terminal is a bool or a count; got "
                f"{direction!r} and {terminal!r}."
            )
        self._set(
            expression=as_equation(expression, "An event"),
            direction=int(direction),
            terminal=terminal,
        )


def as_events(given: Any, vocabulary: Vocabulary) -> FrozenMap[str, Event]:
    events = {}
    for name, value in as_mapping(given, "events", '{"section": Event(x, direction=1)}').items():
        if not isinstance(name, str) or len(vocabulary.variables) > 1:
            raise SpecError(f"Events are named by strings and serve only ODEs, got {name!r}.")
        events[name] = value if isinstance(value, Event) else Event(value)
        vocabulary.check(events[name].expression, f"event {name!r}")
    return FrozenMap(events)
