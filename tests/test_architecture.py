"""Imports go one way, and the public names are all there."""

import ast
import re

import pytest
from support import ROOT

import mmcodegen

# For each package, the others that it may import.
ALLOWED = {
    "spec": {"sympy"},
    "codegen": set(),
    "calculus": {"codegen"},
    "method": {"spec", "calculus", "codegen", "sympy"},
    "toolchain": set(),
    "runtime": {"toolchain"},
}

# The one exception: a Problem completes its laws when it is made.
EXCEPTION = ("problem.py", "mmcodegen.method.completion")


@pytest.mark.parametrize("package", ALLOWED)
def test_direction_of_imports(package):
    found = set()
    for path in (ROOT / "mmcodegen" / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = (
                    [node.module]
                    if isinstance(node, ast.ImportFrom)
                    else [a.name for a in node.names]
                )
                names = [name for name in names if (path.name, name) != EXCEPTION]
                found |= {name.removeprefix("mmcodegen.").partition(".")[0] for name in names}
    guarded = {*ALLOWED, "sympy", "driver", "cli", "mmcodegen"}
    assert found & guarded <= ALLOWED[package] | {package}


def test_only_the_cluster_package_imports_the_extras():
    for path in (ROOT / "mmcodegen").rglob("*.py"):
        found = re.findall(r"(?:from|import) (mpi4py|petsc4py|distributed)\b", path.read_text())
        assert not found or path.parent.name == "cluster", path


def test_every_public_name_resolves():
    assert all(getattr(mmcodegen, name) for name in mmcodegen.__all__)
    assert issubclass(mmcodegen.InputError, ValueError)
