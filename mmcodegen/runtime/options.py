"""What a run is asked to do."""

import os
from dataclasses import dataclass
from typing import Any

Location = str | os.PathLike[str] | None


@dataclass(frozen=True)
class Options:
    output: Location = None
    overwrite: bool = False
    checkpoint: Location = None
    checkpoint_every: float | None = None
    progress: bool = False
    t_eval: Any = None
    events: Any = None


@dataclass(frozen=True)
class Plan:
    """Go to step `last`, or to time `end` if that is sooner, saving at multiples of `every`."""

    last: int
    end: float | None = None
    every: int = 0
