"""Running a function, or the command, on MPI ranks of this machine."""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import cloudpickle
import pytest

LOOPBACK = {"HYDRA_IFACE": "lo", "FI_TCP_IFACE": "lo", "UCX_NET_DEVICES": "lo"}
TIMEOUT = 240  # seconds, after which a run counts as hung


@pytest.fixture(scope="session")
def mpiexec():
    """Starts Python on some ranks, and returns the launcher's process."""
    folders = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    launcher = shutil.which("mpiexec", path=folders)
    assert launcher, "These tests need MPI. Run them with `make test-cluster`."

    def start(ranks, *arguments, cwd=None, **environment):
        return subprocess.Popen(
            [launcher, "-n", str(ranks), sys.executable, *map(str, arguments)],
            cwd=cwd,
            env=os.environ | LOOPBACK | {"MPIEXEC_TIMEOUT": str(TIMEOUT)} | environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    return start


@pytest.fixture(scope="session")
def launch(mpiexec):
    """The same, to the end."""

    def run(ranks, *arguments, **options):
        process = mpiexec(ranks, *arguments, **options)
        out, err = process.communicate(timeout=TIMEOUT + 10)
        assert "APPLICATION TIMED OUT" not in out + err
        return subprocess.CompletedProcess(process.args, process.returncode, out, err)

    return run


@pytest.fixture(scope="session")
def on_ranks(launch):
    """Calls `job(comm)` on each rank, and returns what each returned or raised.

    The job must be a local function, so that it travels by value.
    """

    def run(ranks, job, *, check=True, **environment):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "job").write_bytes(cloudpickle.dumps(job))
            done = launch(ranks, Path(__file__).with_name("rank.py"), folder, **environment)
            if not check:
                return done
            assert done.returncode == 0, done.stdout + done.stderr
            return [pickle.loads(Path(folder, str(rank)).read_bytes()) for rank in range(ranks)]

    return run
