"""Spec files as people save them."""

import codecs
import sys

import pytest
from support import EXAMPLES, example

import mmcodegen

SOURCE = (EXAMPLES / "harmonic_oscillator.py").read_text()
LEVELS = [[0.1], [0.4], [0.5]]


def residual(kernel):
    return kernel.residual(LEVELS, t=0, dt=1)[0]


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + SOURCE.encode(),
        SOURCE.replace("\n", "\r\n").encode(),
        ("# -*- coding: latin-1 -*-\n# café\n" + SOURCE).encode("latin-1"),
        (SOURCE + "\nif __name__ == '__main__':\n    raise SystemExit(1)\n").encode(),
    ],
    ids=["bom", "crlf", "coding", "main"],
)
def test_encodings(content, tmp_path):
    path = tmp_path / "my-model 2.py"
    path.write_bytes(content)
    assert residual(mmcodegen.build(path)) == residual(example("harmonic_oscillator"))


def test_a_change_to_a_helper_rebuilds_and_the_old_kernel_lives_on(tmp_path):
    (tmp_path / "spec.py").write_text(
        "from spring import K\n" + SOURCE.replace("k: 5.0", "k: 1.0").replace(" k * ", " K * k * ")
    )
    kernels = []
    for stiffness in (1, 2):  # the same size, within the same second
        (tmp_path / "spring.py").write_text(f"K = {stiffness}\n")
        kernels.append(mmcodegen.build(str(tmp_path / "spec.py")))
    assert [residual(kernel) for kernel in kernels] == pytest.approx([0.15, 0.5])
    assert "spring" not in sys.modules
    assert str(tmp_path) not in sys.path


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"x = 1\ny = (", r"spec.py:2: SyntaxError"),
        (b"\nimport nowhere_to_be_found", r"spec.py:2: ModuleNotFoundError"),
        (b"x = 1", "neither `scheme` nor `problem`"),
        (b"scheme = 1", "must be a Scheme, got int"),
        (b"# caf\xe9\nx = '\xe9'", "spec.py.*utf-8"),
        (SOURCE.encode("utf-16"), "Save it as UTF-8"),
        (SOURCE.replace(", k: 5.0", "").encode(), r"spec.py:10: The symbol 'k'"),
        (SOURCE.replace("k * ((", "sp.zeta(x) * ((").encode(), r"spec.py:20: The term zeta"),
    ],
    ids=range(8),
)
def test_faults_name_the_line(content, message, tmp_path):
    (tmp_path / "spec.py").write_bytes(content)
    with pytest.raises(mmcodegen.SpecError, match=message):
        mmcodegen.build(tmp_path / "spec.py")
