"""Machines and Pythons that cannot share a binary do not share its name."""

import pickle
import sys

import cffi
import pytest
from support import EXAMPLES, example

import mmcodegen
from mmcodegen import BuildError
from mmcodegen.toolchain import host

PENDULUM = EXAMPLES / "pendulum.py"
FREE = ".cpython-314t-x86_64-linux-gnu.so"


def binary_name(kernel):
    return kernel.__getstate__()["manifest"]["binary"]["file"]


def test_each_c_library_has_its_own_binary(monkeypatch):
    ours, (name, version) = binary_name(example("pendulum")), host.libc()
    assert binary_name(mmcodegen.build(PENDULUM)) == ours
    monkeypatch.setattr(host, "libc", lambda: (name, f"{version}.1"))
    assert binary_name(mmcodegen.build(PENDULUM)) != ours


def pose_as_free_threaded(patch, cffi_version=(2, 0, 0)):
    patch.setattr(sys, "abiflags", "t")
    patch.setattr(host, "EXTENSION_SUFFIXES", [FREE, ".abi3.so", ".so"])
    patch.setattr(cffi, "__version_info__", cffi_version)


@pytest.mark.skipif(host.is_free_threaded(), reason="needs an ordinary Python")
def test_free_threaded_python_and_the_ordinary_one_each_compile_their_own(monkeypatch):
    ordinary = example("pendulum")
    with monkeypatch.context() as patch:
        pose_as_free_threaded(patch)
        free = pickle.loads(pickle.dumps(ordinary))
        assert binary_name(mmcodegen.build(PENDULUM)) == binary_name(free)
    assert binary_name(free).endswith(FREE)
    assert binary_name(free).partition(".")[0] != binary_name(ordinary).partition(".")[0]
    assert binary_name(pickle.loads(pickle.dumps(free))) == binary_name(ordinary)


def test_free_threaded_python_refuses_a_cffi_that_cannot_serve_it(monkeypatch, tmp_path):
    monkeypatch.setenv("MMCODEGEN_CACHE", str(tmp_path))
    pose_as_free_threaded(monkeypatch, cffi_version=(1, 17, 1))
    with pytest.raises(BuildError, match=r"needs cffi 2\.0"):
        mmcodegen.build(PENDULUM)
