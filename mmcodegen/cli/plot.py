"""`mmcodegen plot`."""

from pathlib import Path

import click

from mmcodegen.errors import StorageError


@click.command()
@click.argument("result", type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    help="The picture. By default, RESULT as .png.",
)
def plot(result: Path, output: Path | None) -> None:
    """Draw a stored RESULT beside the drift of each law.

    \b
    Example:
      mmcodegen plot run.zarr -o run.png
    """
    from matplotlib.figure import Figure

    from mmcodegen.runtime.plotting import draw
    from mmcodegen.runtime.storage.formats import read

    output = output or result.with_suffix(".png")
    figure = draw(read(result), Figure())
    try:
        figure.savefig(output, dpi=100)
    except (OSError, ValueError) as error:
        raise StorageError(f"Cannot write {output}: {error}.") from error
    click.echo(f"Wrote {output}.")
