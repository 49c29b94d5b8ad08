"""From a caller's `comm` to a team."""

from typing import Any

from mmcodegen.runtime.cluster.extras import require_extra
from mmcodegen.runtime.team import ALONE, Team


def team_for(comm: Any) -> Team:
    if comm is None:
        return ALONE
    require_extra()
    from mmcodegen.runtime.cluster.ranks import Ranks

    return Ranks.of(comm)
