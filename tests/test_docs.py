"""The code in the docs runs, and prints what the docs show."""

import re

from click.testing import CliRunner
from support import ROOT, command, output, python

from mmcodegen.cli import main


def blocks(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_readme(tmp_path):
    spec, use = blocks("README.md")[:2]
    (tmp_path / "pendulum.py").write_text(spec)
    output(command("build", "pendulum.py", cwd=tmp_path))
    printed = output(python("-c", use, cwd=tmp_path))
    assert float(re.search(r"'energy': (.*)}", printed)[1]) < 1e-13


def test_the_walkthrough(tmp_path):
    page = " ".join((ROOT / "docs/walkthrough.md").read_text().split())
    (tmp_path / "top.py").write_text("\n".join(blocks("docs/walkthrough.md")))
    for name, *options in (["discover"], ["check", "--converge"]):
        printed = CliRunner().invoke(main, [name, str(tmp_path / "top.py"), *options]).stdout
        assert len(printed) > 100
        assert " ".join(printed.split()) in page


def test_the_files_that_the_architecture_page_names_exist():
    page = (ROOT / "docs/architecture.md").read_text()
    named = re.findall(r"`(\w+/[\w/-]*(?:\.py|\.h)?)`", page)
    assert len(named) > 50
    for path in named:
        assert any((ROOT / base / path).exists() for base in (".", "mmcodegen", "templates")), path
