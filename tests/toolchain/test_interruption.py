"""However a build ends, the compiler's processes and files end with it."""

import os
import select
import signal
import subprocess
import sys

import pytest
from support import EXAMPLES

PATIENCE = 120  # seconds; only a failing test waits so long

# SIGUSR1 stands for any exception. The process lives on, so its exit is not what ends the compiler.
BUILD = """
import signal, sys, mmcodegen
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGUSR1, lambda *_: 1 / 0)
try:
    mmcodegen.build(sys.argv[1])
except (KeyboardInterrupt, ZeroDivisionError):
    sys.stdin.read()
"""


def next_from(pipe):
    assert select.select([pipe], [], [], PATIENCE)[0]
    return os.read(pipe, 100)


@pytest.mark.parametrize("name", ["SIGUSR1", "SIGINT", "SIGTERM", "SIGKILL"])
def test_the_compiler_ends_with_the_build(name, tmp_path, wrap_cc):
    """The compiler's child ignores SIGTERM, and holds a pipe open for as long as it lives."""
    fifo, scratch = tmp_path / "fifo", tmp_path / "scratch"
    scratch.mkdir()
    os.mkfifo(fifo)
    pipe = os.open(fifo, os.O_RDONLY | os.O_NONBLOCK)
    child = f'trap "" TERM; touch "$TMPDIR/half.s"; echo began; exec sleep {2 * PATIENCE}'
    wrap_cc(f'case "$*" in *mm-wrapper*) ({child}) > "{fifo}" & wait;; esac\nexec cc "$@"')
    with subprocess.Popen(
        [sys.executable, "-c", BUILD, EXAMPLES / "pendulum.py"],
        env=os.environ | {"TMPDIR": str(scratch)},
        stdin=subprocess.PIPE,
    ) as build:
        assert next_from(pipe) == b"began\n"
        build.send_signal(getattr(signal, name))
        assert next_from(pipe) == b""
    os.close(pipe)
    assert not list(scratch.iterdir())
