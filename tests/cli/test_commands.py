import re

import pytest
from click.testing import CliRunner
from support import EXAMPLES

from mmcodegen import __version__
from mmcodegen.cli import main


def invoke(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize("name", main.commands)
def test_help_has_an_example(name):
    assert f"Example:\n    mmcodegen {name} " in invoke(name, "--help").stdout


def test_version():
    assert __version__ in invoke("--version").stdout


def test_run_prints_steps_time_and_drift_and_warns_of_a_pole():
    result = invoke("run", EXAMPLES / "lotka_volterra.py")
    assert result.exit_code == 0
    assert re.match(r"20,000 steps of 0.001 from t = 0 to 20 in [\d.]+ s", result.stdout)
    assert float(re.search(r"psi .* drift (\S+)", result.stdout)[1]) < 1e-12
    assert result.stderr.startswith("Warning: The scheme has a pole")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("g: 9.81, ", "", "spec.py:10: The symbol 'g'"),
        ('"theta_t"', '"thetat"', "spec.py:31: y0 has the unknown name 'thetat'"),
        ("run = ", "other = ", "defines no `run`"),
        ("length: 1.0", "length: 0", "The step from t = 0 failed"),
    ],
)
def test_errors_are_one_message(old, new, message, tmp_path):
    (tmp_path / "spec.py").write_text((EXAMPLES / "pendulum.py").read_text().replace(old, new))
    result = invoke("run", tmp_path / "spec.py")
    assert result.exit_code == 1
    assert message in result.stderr


def test_a_missing_spec_and_a_bad_name(tmp_path):
    assert "Cannot read the spec" in invoke("build", tmp_path / "absent.py").stderr
    result = invoke("build", EXAMPLES / "pendulum.py", "-o", tmp_path, "--name", "../up")
    assert "Try 'up'" in result.stderr
    assert not list(tmp_path.iterdir())
