"""A kernel's arithmetic is strict whatever CC holds or hides, or else the build is refused."""

import platform
import subprocess
import sys

import numpy as np
import pytest
from support import EXAMPLES, ROOT, command, output

import mmcodegen
from mmcodegen import BuildError
from mmcodegen.toolchain.arithmetic import strict_flags
from mmcodegen.toolchain.compiler import NUMERICS, find_compiler

PENDULUM = EXAMPLES / "pendulum.py"
FLAGS = (*NUMERICS, "-fPIC", "-shared")
x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="the flag is for x86")


def angles():
    return mmcodegen.build(PENDULUM).solve((0, 100), [2, 0], dt=0.01)["theta"]


def flags_for_cc(flags=FLAGS, contracted=False):
    return strict_flags(find_compiler(), flags, contracted=contracted)


@pytest.mark.parametrize(
    ("compiler", "flag"), [("clang", "-ffp-model=fast"), ("gcc", "-funsafe-math-optimizations")]
)
def test_fast_math_that_a_script_hides_changes_no_bit(compiler, flag, monkeypatch, need, wrap_cc):
    need(compiler)
    monkeypatch.setenv("CC", compiler)
    expected = angles()
    wrap_cc(f'exec {compiler} {flag} "$@"')
    assert np.array_equal(angles(), expected)
    assert (sys.float_info.min / 4).hex() == "0x0.4000000000000p-1022"


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_a_strict_compiler_is_given_no_more_flags(compiler, monkeypatch, need):
    need(compiler)
    monkeypatch.setenv("CC", compiler)
    assert flags_for_cc() == FLAGS


@pytest.mark.parametrize(
    ("compiler", "flag", "fault"),
    [
        ("gcc", "-ffast-math", "reorders sums"),
        ("gcc", "-freciprocal-math", "reciprocals"),
        ("gcc", "-ffinite-math-only", "no value is NaN"),
        ("gcc", "-fno-signed-zeros", "sign of zero"),
        ("gcc", "-fsingle-precision-constant", "single precision"),
        ("clang", "-fno-honor-infinities", "no value is infinite"),
        ("clang", "-Xclang -mreassociate", "reorders sums"),
        pytest.param("gcc", "-mfpmath=387", "wider format", marks=x86),
        ("gcc", "$(gcc -print-file-name=crtfastmath.o)", "flush subnormal numbers"),
    ],
)
def test_a_flag_that_cannot_be_undone_is_refused(compiler, flag, fault, need, wrap_cc):
    need(compiler)
    wrap_cc(f'exec {compiler} "$@" {flag}')
    with pytest.raises(BuildError, match=f"wrapped-cc.*{fault}.*set CC"):
        flags_for_cc()
    assert (sys.float_info.min / 4).hex() == "0x0.4000000000000p-1022"


def test_fusing_is_refused_only_where_the_scheme_forbids_it(wrap_cc):
    tuning = find_compiler().tuning()
    macros = subprocess.check_output(["cc", *tuning, "-dM", "-E", "-xc", "/dev/null"], text=True)
    if "__FMA__" not in macros and "__ARM_FEATURE_FMA" not in macros:
        pytest.skip("this CPU cannot fuse")
    wrap_cc('exec cc "$@" -ffp-contract=fast')
    flags = (*FLAGS, *tuning)
    assert flags_for_cc(flags, contracted=True) == flags
    with pytest.raises(BuildError, match="fuses"):
        flags_for_cc(flags)


def test_a_python_that_already_flushes_is_not_blamed_on_the_compiler(
    monkeypatch, need, tmp_path, wrap_cc
):
    need("gcc")
    start_up = subprocess.check_output(["gcc", "-print-file-name=crtfastmath.o"], text=True).strip()
    subprocess.run(["gcc", "-shared", start_up, "-o", tmp_path / "flush.so"], check=True)
    monkeypatch.setenv("LD_PRELOAD", str(tmp_path / "flush.so"))
    wrap_cc('exec gcc "$@"')
    assert flags_for_cc() == FLAGS


def test_where_the_probe_cannot_run_fast_math_is_still_undone(monkeypatch, wrap_cc):
    wrap_cc('exec cc "$@"')
    monkeypatch.setattr(sys, "executable", "")
    assert "-fno-fast-math" in flags_for_cc()


def test_the_probe_is_built_once_for_a_cold_build_and_never_for_a_warm_one(tmp_path, wrap_cc):
    log = tmp_path / "log"
    wrap_cc(f'echo "$*" >> "{log}"\nexec cc "$@"')
    for libraries in (["probe.so", "mm-extension.so"], []):
        log.write_text("")
        output(command("build", PENDULUM, cwd=tmp_path))
        assert [word for word in log.read_text().split() if word.endswith(".so")] == libraries


@pytest.mark.parametrize("flag", ["-ffast-math", "-ffinite-math-only"])
def test_the_c_itself_refuses_fast_math(flag):
    header = ROOT / "templates/core/mm-math.h"
    done = subprocess.run(["cc", flag, "-fsyntax-only", header], capture_output=True, text=True)
    assert done.returncode
    assert f"Compile without {flag}" in done.stderr
