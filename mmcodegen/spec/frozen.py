"""The base of the spec objects: immutable, comparable and printable."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import sympy as sp

from mmcodegen.errors import SpecError
from mmcodegen.spec.expressions import printable

K = TypeVar("K")
V = TypeVar("V")


class FrozenMap(Mapping[K, V]):
    """A read-only dict that, unlike `MappingProxyType`, can be hashed and pickled."""

    def __init__(self, items: Mapping[K, V]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: K) -> V:
        return self._items[key]

    def __iter__(self) -> Iterator[K]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return text(self)


class Frozen:
    """Attributes are set once, through `_set`, in the order of the constructor's arguments."""

    def _set(self, **fields: Any) -> None:
        self.__dict__.update(fields)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A {type(self).__name__} cannot be changed. Make a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(tuple(vars(self).values()))

    def __repr__(self) -> str:
        fields = (
            f"{name}={text(value)}"
            for name, value in vars(self).items()
            if value is not None and not (isinstance(value, Mapping) and not value)
        )
        return f"{type(self).__name__}({', '.join(fields)})"

    def _latex_rows(self) -> list[tuple[str, str]]:
        """Pairs of a plain label and LaTeX."""
        return [(name, latex(value)) for name, value in vars(self).items() if value is not None]

    def _repr_latex_(self) -> str:
        rows = [rf"{latex(label)} &\quad {body}" for label, body in self._latex_rows()]
        body = r" \\ ".join(rows) or latex(repr(self))
        return rf"$$\begin{{aligned}}{body}\end{{aligned}}$$"


def as_mapping(value: Any, what: str, example: str) -> Mapping[Any, Any]:
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise SpecError(f"{what} must be a dict such as {example}, got {type(value).__name__}.")
    return value


def text(value: Any) -> str:
    if isinstance(value, sp.Basic):
        return str(printable(value))
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{text(k)}: {text(v)}" for k, v in value.items()) + "}"
    if isinstance(value, tuple):
        return "[" + ", ".join(map(text, value)) + "]"
    return repr(value)


def latex(value: Any) -> str:
    if isinstance(value, sp.Basic):
        return str(sp.latex(printable(value)))
    if isinstance(value, Mapping):
        return r",\; ".join(f"{latex(k)} = {latex(v)}" for k, v in value.items())
    if isinstance(value, tuple):
        return r"\left(" + r",\; ".join(map(latex, value)) + r"\right)"
    return str(sp.latex(value))
