"""The wheel, installed read-only and used away from the checkout."""

import shutil
import zipfile

from support import EXAMPLES, ROOT, command, output, python


def test_the_wheel_builds_and_runs_outside_the_checkout(tmp_path):
    output(python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT))
    site, work = tmp_path / "site", tmp_path / "work"
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site)
    files = sorted(site.rglob("*"))
    for path in files:
        path.chmod(0o555)
    work.mkdir()
    shutil.copy(EXAMPLES / "lorenz.py", work / "my-model 2.py")
    places = {"cwd": work, "PYTHONPATH": site, "PYTHONDONTWRITEBYTECODE": 1}
    try:
        assert "generated.my_model_2" in output(command("build", "my-model 2.py", **places))
        script = (
            "from generated.my_model_2 import kernel\n"
            "from mmcodegen.codegen.templates import FOLDER\n"
            "print(FOLDER, kernel.solve((0, 1), [10, 1, 1], dt=0.01).drift['first'] < 1e-13)"
        )
        assert output(python("-c", script, **places)) == f"{site}/mmcodegen/templates True\n"
        assert sorted(site.rglob("*")) == files
    finally:
        for path in files:
            path.chmod(0o755)
