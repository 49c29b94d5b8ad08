"""Telling whether a checkpoint belongs to the run that is being asked for."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mmcodegen.errors import InputError
from mmcodegen.runtime import inputs
from mmcodegen.runtime.storage.files import open_npz


def require_same_run(
    scheme_hash: str, defaults: Mapping[str, float], keywords: Mapping[str, Any]
) -> None:
    """A changed parameter or step would otherwise be ignored in silence."""
    path = Path(keywords["checkpoint"])
    with open_npz(path) as (header, _):
        plan = header.get("plan")
    if not plan or header["scheme_hash"] != scheme_hash:
        return  # resuming says what is wrong with it
    values = inputs.parameter_values(keywords["params"], defaults)
    asked = dict(zip(defaults, values.tolist(), strict=True))
    changed = [name for name, value in asked.items() if value != header["parameters"][name]]
    # The step was shrunk to divide the first span, by less than one part in its steps.
    dt, slack = inputs.time_step(keywords["dt"]), 1.01 / max(1, min(plan["last"], 10**9))
    changed += ["dt"] * (not math.isclose(dt, abs(header["dt"]), rel_tol=max(slack, 1e-3)))
    changed += ["save_every"] * ((keywords["save_every"] or 0) != plan["every"])
    if changed:
        raise InputError(
            f"The run in {path} has another {', '.join(changed)}, which cannot change part way. "
            "Give the same as before, or start afresh with --overwrite and without --resume."
        )
