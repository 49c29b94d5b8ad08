"""Deciding identities by evaluating in high precision at seeded random points."""

import random
from collections.abc import Iterator
from typing import Any

from mmcodegen.algebra.evaluate import Point
from mmcodegen.algebra.rounding import magnitudes
from mmcodegen.ir import graph as g
from mmcodegen.ir.digest import leaf_spelling
from mmcodegen.ir.functions import mp
from mmcodegen.ir.graph import Node

# Far above the 50-digit arithmetic, since a spec's floats satisfy its identities only this well.
TOLERANCE = 1e-14
TRIALS = 48
ENOUGH = 8


def generic_points() -> Iterator[Point]:
    """Positive, signed, clustered and widely scaled values, to suit any domain and any units."""
    for trial in range(TRIALS):
        yield Point(lambda n, trial=trial: _generic(n, trial))  # type: ignore[misc]


def _generic(n: Node, trial: int) -> float:
    rng = random.Random(f"{trial}{leaf_spelling(n.data.key())}")
    size = rng.uniform(0.3, 1.0)
    style = trial % 4
    if n.kinds == g.STEP and style != 2:
        return size
    if not n.kinds & g.VARYING and style != 3:
        return 2 * size
    if style == 0:
        return size * (1 + trial // 8)
    if style == 1:
        return rng.uniform(-1, 1) * (1 + trial // 4 % 3)
    if style == 2:
        centre = random.Random(f"{trial} {n.data.key()[1]}").uniform(0.1, 1 + trial // 4)
        return centre + size / 20
    return size * 10 ** rng.uniform(-20, 20)


def smooth_points() -> Iterator[Point]:
    """Values that a smooth solution could take on a fine grid, the zero solution first."""
    yield Point(lambda n: 0 if n.kinds & g.STATE else _smooth(n, 0))
    for trial in range(TRIALS):
        yield Point(lambda n, trial=trial: _smooth(n, trial))  # type: ignore[misc]


def _smooth(n: Node, trial: int) -> float:
    code, number, indices = n.data.key()
    rng = random.Random(f"{trial} {code} {number}")
    if n.kinds == g.STEP:
        return 0.01
    if n.kinds == g.PARAMETER:
        return rng.uniform(0.5, 2)
    value = rng.choice((-1, 1)) * 10 ** rng.uniform(*((-1, 1) if trial % 2 else (-6, 9)))
    for count in indices:
        value += 0.01 * count * (rng.uniform(-5, 5) + 0.01 * count * rng.uniform(-5, 5))
    return value


def negligible(value: Any, size: Any) -> bool:
    return bool(abs(value) <= TOLERANCE * size)


def vanishes(f: Node, points: Iterator[Point]) -> bool:
    """Whether `f` is zero at each point where it has a value, and there are such points."""
    if f is g.ZERO:
        return True
    size = None
    valid = 0
    for point in points:
        value = point(f)
        if mp.isnan(value):
            continue
        size = size or magnitudes([f])[0]
        if value and mp.isnan(point(size)):
            continue
        if value and not negligible(value, point(size)):
            return False
        valid += 1
        if valid == ENOUGH:
            break
    return valid > 0
