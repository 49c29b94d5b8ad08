"""`mmcodegen check`."""

import json
import warnings
from pathlib import Path

import click

from mmcodegen.errors import InputError, PoleWarning, SpecError


@click.command()
@click.argument("spec", type=click.Path(path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
@click.option("--converge", is_flag=True, help="Also refine the spec's run, for observed orders.")
def check(spec: Path, as_json: bool, converge: bool) -> None:
    """Report the order, singularities and stability of SPEC's scheme.

    The exit status is 1 if the scheme is inconsistent or unstable.

    \b
    Example:
      mmcodegen check pendulum.py --converge
    """
    from mmcodegen.analysis.convergence import refine
    from mmcodegen.driver import check as analyse
    from mmcodegen.driver import compile_file, scheme_of
    from mmcodegen.runtime.kernel import Kernel
    from mmcodegen.spec.loading import load_spec

    loaded = load_spec(spec)
    if converge and loaded.run is None:
        raise SpecError(f"--converge refines the spec's `run`, and {spec} defines none. Add one.")
    rows = []
    with loaded.blame("run", InputError):
        with loaded.blame("scheme"):
            report = analyse(scheme_of(loaded.scheme or loaded.problem), loaded.run)
        if not as_json:
            click.echo(report)
        if converge and loaded.run and report.ok:
            with warnings.catch_warnings(action="ignore", category=PoleWarning):
                rows = refine(Kernel(compile_file(loaded)), loaded.run)
    if as_json:
        table = {"convergence": [row._asdict() for row in rows]} if converge else {}
        click.echo(json.dumps(report.as_dict() | table, indent=1))
    elif rows:
        click.echo(
            f"\nRefinement to t = {rows[0].t:g}\n{'dt':>12}{'cells':>16}{'change':>12}{'order':>8}"
        )
        for row in rows:
            cells = "×".join(map(str, row.cells)) or "-"
            change = "-" if row.change is None else f"{row.change:.2e}"
            order = "-" if row.order is None else f"{row.order:.2f}"
            click.echo(f"{row.dt:>12.4g}{cells:>16}{change:>12}{order:>8}")
    if not report.ok:
        raise SystemExit(1)
