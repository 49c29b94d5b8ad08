"""Finding and filling the C templates."""

import functools
from pathlib import Path
from typing import Any

import jinja2

_PACKAGE = Path(__file__).resolve().parents[1]
# Inside the package in a wheel, beside it in a checkout.
FOLDER = next(f for f in (_PACKAGE / "templates", _PACKAGE.parent / "templates") if f.is_dir())


@functools.cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(FOLDER),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


def headers(*names: str) -> dict[str, str]:
    """Plain headers, which go into a package as they are."""
    return {name: (FOLDER / name).read_text(encoding="utf-8") for name in names}
