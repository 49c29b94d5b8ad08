"""Running a spec file and collecting what it defines."""

import ast
import contextlib
import os
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from mmcodegen.errors import Error, SpecError
from mmcodegen.spec.helpers import imports_beside
from mmcodegen.spec.problem import Problem
from mmcodegen.spec.run import Run
from mmcodegen.spec.scheme import Scheme


@dataclass(frozen=True)
class SpecFile:
    path: Path
    problem: Problem
    scheme: Scheme | None
    run: Run | None
    lines: dict[str, int]  # the line on which each top-level name was last assigned
    names: dict[str, Any]  # the variables that the spec leaves behind

    @contextlib.contextmanager
    def blame(self, name: str, kind: type[Error] = SpecError) -> Iterator[None]:
        """Points errors of this kind, raised inside, at the line that defines `name`."""
        try:
            yield
        except kind as error:
            raise kind(f"{_place(self.path, self.lines.get(name))}: {error}") from error


def load_spec(location: str | os.PathLike[str]) -> SpecFile:
    path = Path(location)
    try:
        source = path.read_bytes()  # as bytes, so that compile() honours a BOM or a coding line
    except OSError as error:
        raise SpecError(
            f"Cannot read the spec {path}: {error.strerror}. Give the path of a Python file."
        ) from error
    if source.startswith((b"\xff\xfe", b"\xfe\xff")):
        raise SpecError(f"{path} is saved as UTF-16, which Python cannot read. Save it as UTF-8.")
    names = _execute(source, path)
    scheme, problem, run = (
        _defined(names, name, kind, path)
        for name, kind in (("scheme", Scheme), ("problem", Problem), ("run", Run))
    )
    if scheme is None and problem is None:
        raise SpecError(f"{path} defines neither `scheme` nor `problem`. Add scheme = Scheme(...).")
    problem = scheme.problem if scheme else problem
    return SpecFile(path, problem, scheme, run, _assignments(source), names)


def _execute(source: bytes, path: Path) -> dict[str, Any]:
    module = ModuleType("_mmcodegen_spec")
    module.__file__ = filename = str(path.absolute())
    try:
        with imports_beside(path, module):
            exec(compile(source, filename, "exec", dont_inherit=True), vars(module))
    except SyntaxError as error:
        place = _place(path if error.filename in (filename, None) else error.filename, error.lineno)
        raise SpecError(f"{place}: SyntaxError: {error.msg}") from error
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        line = next((f.lineno for f in reversed(frames) if f.filename == filename), None)
        kind = "" if isinstance(error, Error) else f"{type(error).__name__}: "
        raise SpecError(f"{_place(path, line)}: {kind}{error}") from error
    return vars(module)


def _defined(names: dict[str, Any], name: str, kind: type, path: Path) -> Any:
    value = names.get(name)
    if value is not None and not isinstance(value, kind):
        raise SpecError(f"{path}: `{name}` must be a {kind.__name__}, got {type(value).__name__}.")
    return value


def _assignments(source: bytes) -> dict[str, int]:
    return {
        node.id: node.lineno
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    }


def _place(path: Path | str, line: int | None) -> str:
    return f"{path}:{line}" if line else str(path)
