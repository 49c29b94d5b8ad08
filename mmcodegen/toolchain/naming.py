"""The name of a package."""

import keyword
import re
import unicodedata
from pathlib import Path

from mmcodegen.errors import InputError

MAX_NAME = 64


def package_name(path: Path, chosen: str | None) -> str:
    """A name that serves both Python and C: "my-model 2.py" gives "my_model_2"."""
    plain = unicodedata.normalize("NFKD", path.stem if chosen is None else chosen)
    name = re.sub(r"[^A-Za-z0-9_]+", "_", plain.encode("ascii", "ignore").decode()).strip("_")
    if not name[:1].isalpha() or keyword.iskeyword(name) or name.lower() == "mm":
        name = f"scheme_{name}".rstrip("_")
    name = name[:MAX_NAME]
    if chosen is not None and name != chosen:
        raise InputError(
            f"A package's name must be an ASCII identifier of at most {MAX_NAME} characters that "
            f"starts with a letter and is not reserved, got {chosen!r}. Try {name!r}."
        )
    return name
