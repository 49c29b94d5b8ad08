"""C identifiers for users' names. Text that is not already a plain word never reaches the C."""

import re
import unicodedata
from collections.abc import Sequence

_PLAIN = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,23}")


def words(names: Sequence[str], fallback: str) -> list[str]:
    """A distinct plain word for each name: itself where possible, else `fallback` and its index."""
    result: list[str] = []
    taken = set(names)
    for index, name in enumerate(names):
        word = name
        if not _PLAIN.fullmatch(name):
            word = "".join(map(_spell, name))
            if not _PLAIN.fullmatch(word):
                word = f"{fallback}{index}"
            while word in taken:
                word += "_"
            taken.add(word)
        result.append(word)
    return result


def _spell(character: str) -> str:
    name = unicodedata.name(character, "")
    return name.split()[-1].lower() if name.startswith("GREEK ") else character


def signed(shift: int) -> str:
    """A shift as part of an identifier: "m1", "", "p1"."""
    return f"{'p' if shift > 0 else 'm'}{abs(shift)}" if shift else ""
