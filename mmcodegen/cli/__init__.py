"""The `mmcodegen` command. Each subcommand imports the compiler only when it runs."""

import warnings
from typing import Any

import click

from mmcodegen.cli.build import build
from mmcodegen.cli.check import check
from mmcodegen.cli.discover import discover
from mmcodegen.cli.plot import plot
from mmcodegen.cli.run import run
from mmcodegen.errors import Error, PoleWarning
from mmcodegen.version import __version__


class _Commands(click.Group):
    """Prints our errors and warnings as plain messages."""

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("always", PoleWarning)
            warnings.showwarning = lambda message, *_, **__: click.echo(
                f"Warning: {message}", err=True
            )
            try:
                return super().invoke(ctx)
            except Error as error:
                raise click.ClickException(str(error)) from error
            except MemoryError as error:
                reason = f": {str(error).rstrip('.')}" if str(error) else ""
                raise click.ClickException(
                    f"Out of memory{reason}. Use fewer cells or save fewer states, or raise the "
                    "limit of the job or of ulimit."
                ) from error


@click.group(
    cls=_Commands,
    commands=[build, run, check, discover, plot],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="mmcodegen")
def main() -> None:
    """Compile a differential equation and its conservation laws from SymPy to C.

    \b
    Example:
      mmcodegen build pendulum.py
    """
