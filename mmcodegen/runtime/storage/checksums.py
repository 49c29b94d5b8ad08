"""A checksum that rounding does not upset, and that a team can add up from its boxes.

It is the sum of the values under fixed, irregular weights. Stored files hold such sums, so the
weights never change.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmcodegen.runtime.inputs import Array
from mmcodegen.runtime.team import ALONE, Team


class Checksum(NamedTuple):
    total: float
    norm: float  # Euclidean

    def matches(self, total: float, tolerance: float) -> bool:
        """`tolerance` is the relative change of each value that counts as rounding."""
        return total == self.total or abs(total - self.total) <= tolerance * self.norm


def checksum(values: Array, origin: Sequence[int] = (0,), team: Team = ALONE) -> Checksum:
    """`origin` is the index of the first value. What is not finite counts as zero."""
    values = np.where(np.isfinite(values), values, 0)
    scale = float(np.abs(values).max(initial=0)) or 1
    values /= scale
    norm = float(np.linalg.norm(values.ravel()))
    for axis, first in reversed(list(enumerate(origin))):
        values = (values * _weights(axis, first, values.shape[-1])).sum(axis=-1)
    totals, norms = zip(*team.gather((scale * float(values), scale * norm)), strict=True)
    return Checksum(sum(totals), math.hypot(*norms))


def _weights(axis: int, first: int, count: int) -> Array:
    """Of either sign, and from 1/2 to 1 in size, so that every value counts."""
    bits = np.arange(first, first + count, dtype=np.uint64) + np.uint64(axis + 1 << 48)
    for _ in range(3):
        bits *= np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio
        bits ^= bits >> np.uint64(32)
    spread = bits / 2.0**64 - 0.5
    return np.asarray(spread + np.copysign(0.5, spread))
