"""`mmcodegen run`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from mmcodegen.errors import InputError, SolverError, SpecError

if TYPE_CHECKING:
    from mmcodegen.runtime.solution import Solution


@click.command()
@click.argument("spec", type=click.Path(path_type=Path))
def run(spec: Path) -> None:
    """Build SPEC, do its `run`, and print each invariant's drift.

    \b
    Example:
      mmcodegen run pendulum.py
    """
    from mmcodegen.driver import compile_file
    from mmcodegen.runtime.kernel import Kernel
    from mmcodegen.spec.loading import load_spec

    loaded = load_spec(spec)
    if loaded.run is None:
        raise SpecError(f"{spec} defines no `run`. Add run = Run(t_span=..., y0=..., dt=...).")
    kernel = Kernel(compile_file(loaded))
    try:
        with loaded.blame("run", InputError):
            _report(kernel.solve(**loaded.run.keywords()))
    except SolverError as error:
        _report(error.solution)
        raise


def _report(solution: Solution) -> None:
    stats = solution.stats
    click.echo(
        f"{stats.steps:,} steps of {solution.dt:g} from t = {solution.t[0]:g} to "
        f"{solution.t[-1]:g} in {stats.seconds:.3g} s "
        f"({stats.newton_iterations:,} iterations, {stats.retries:,} retries)"
    )
    if stats.largest_correction:
        click.echo(f"largest correction: {stats.largest_correction:.1e} of a step's motion")
    width = max(map(len, solution.invariants), default=0)
    for name, drift in solution.drift.items():
        click.echo(
            f"{name:<{width}}  start {solution.invariants[name][0]:< 22.15g} drift {drift:.1e}"
        )
