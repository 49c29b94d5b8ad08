"""`mmcodegen discover`."""

from pathlib import Path

import click


def _limit(name: str, default: int, meaning: str) -> click.Option:
    return click.Option(
        [name],
        type=click.IntRange(min=0),
        default=default,
        show_default=True,
        metavar="N",
        help=meaning,
    )


@click.command(
    params=[
        _limit("--order", 1, "The highest derivative in a multiplier."),
        _limit("--degree", 2, "Its degree in the unknowns and their derivatives."),
        _limit("--explicit", 0, "Its degree in the independent variables."),
    ]
)
@click.argument("spec", type=click.Path(path_type=Path))
def discover(spec: Path, order: int, degree: int, explicit: int) -> None:
    """Find the conservation laws of SPEC's equations, and print them as code.

    \b
    Example:
      mmcodegen discover kdv.py --order 2 --explicit 1
    """
    from mmcodegen.laws import discovery
    from mmcodegen.laws.discovery.source import as_source
    from mmcodegen.spec.loading import load_spec

    loaded = load_spec(spec)
    with loaded.blame("problem"):
        laws = discovery.discover(loaded.problem, order, degree, explicit)
    ansatz = f"order {order}, degree {degree} and explicit degree {explicit}"
    if not laws:
        click.echo(
            f"No conservation law found with a multiplier of {ansatz}. A larger --order, --degree "
            "or --explicit may hold one."
        )
        return
    click.echo(f"# {len(laws)} law{'s' * (len(laws) > 1)} with multipliers up to {ansatz}.")
    click.echo(as_source(laws, loaded.names))
