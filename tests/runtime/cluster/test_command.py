"""`mpiexec mmcodegen run`."""

import contextlib
import re
import shlex
import signal
import sys
import time

import numpy as np
import psutil
import pytest
import xarray
from support import EXAMPLES, ROOT, command, example, output

import mmcodegen
from mmcodegen.spec.loading import load_spec

SLOSHING = EXAMPLES / "sloshing.py"
LORENZ = EXAMPLES / "lorenz.py"
RUN = ("-m", "mmcodegen", "run")


def expected(end):
    return example("sloshing").solve(**load_spec(SLOSHING).run.keywords() | {"t_span": (0, end)})


def test_one_rank_builds_and_reports(launch, tmp_path):
    """Each rank has a cache of its own, as on machines that share no home folder."""
    (tmp_path / "cc").write_text(
        f'#!/bin/sh\necho "$MMCODEGEN_CACHE" >> {tmp_path}/log\nexec cc "$@"\n'
    )
    (tmp_path / "cc").chmod(0o755)
    script = (
        "import os; from mpi4py import MPI\n"
        "os.environ['MMCODEGEN_CACHE'] = f'cache{MPI.COMM_WORLD.rank}'\n"
        "from mmcodegen.cli import main; main()"
    )
    arguments = ("-c", script, "run", SLOSHING, "--output", "run.zarr", "--until", 1)
    done = launch(3, *arguments, cwd=tmp_path, CC=str(tmp_path / "cc"))
    assert output(done).count("50 steps") == output(done).count("on 3 ranks") == 1
    assert done.stderr.count("100%") == done.stderr.count("Warning: The scheme has a pole") == 1
    assert set((tmp_path / "log").read_text().split()) == {"cache0"}
    stored = xarray.open_zarr(tmp_path / "run.zarr")
    assert stored.attrs["ranks"] == 3
    assert stored["eta"].values == pytest.approx(expected(1)["eta"], abs=1e-11)
    output(command("plot", "run.zarr", "-o", "run.png", cwd=tmp_path))


def test_killed_and_stopped_runs_resume_on_other_numbers_of_ranks(mpiexec, launch, tmp_path):
    spec, store = tmp_path / "spec.py", tmp_path / "run.zarr"
    spec.write_text(
        SLOSHING.read_text().replace("save_every=10", "save_every=10, checkpoint_every=0.05")
    )
    arguments = (*RUN, spec, "--output", store, "--resume", "--until")

    def rows():
        with contextlib.suppress(mmcodegen.StorageError):
            return len(mmcodegen.read(store).t)
        return 0

    for ranks, number in ((2, signal.SIGKILL), (3, signal.SIGTERM), (4, signal.SIGKILL)):
        before, process = rows(), mpiexec(ranks, *arguments, 1e5)
        while rows() < before + 3:
            assert process.poll() is None, process.communicate()
            time.sleep(0.02)
        if number == signal.SIGKILL:
            children = psutil.Process(process.pid).children(recursive=True)
            [child for child in children if not child.children()][-1].kill()
        else:
            process.send_signal(number)
        _, messages = process.communicate(timeout=60)
        assert process.returncode
        assert messages.count("Stopped. Add --resume") == (number == signal.SIGTERM)
    end = np.ceil(mmcodegen.read(store).t[-1]) + 1
    output(launch(2, *arguments, end))
    assert mmcodegen.read(store)["eta"] == pytest.approx(expected(end)["eta"], abs=1e-11)


ON_RANK_1 = "from mpi4py import MPI\nLAST = MPI.COMM_WORLD.rank == 1\n"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("g: 1.0", "g: 1 / (not LAST)"), "ZeroDivisionError"),
        (('"u": 0', '"u": lambda x, y: {}[0] if LAST else 0'), "KeyError"),
        (('"eta": 1 + ', '"eta": lambda x, y: 1.0 * (x < 1.9), "other": '), "unknown name"),
        (("dt=0.02", "dt=0.02, params={g: -50}"), "failed at cell"),
        (("g: 1.0", "g: 1 / LAST"), "ZeroDivisionError"),
        (("Law(eta,", "Law(2 * eta,"), "spec.py:"),
    ],
)
def test_a_failure_gives_one_message(change, message, launch, tmp_path):
    (tmp_path / "spec.py").write_text(ON_RANK_1 + SLOSHING.read_text().replace(*change))
    done = launch(2, *RUN, "spec.py", cwd=tmp_path)
    assert done.returncode == 1
    assert done.stderr.count("Error: ") >= done.stderr.count(message) == 1
    assert "Traceback" not in done.stderr


def failing(spec, ranks):
    """A spec that fails on these ranks, and does not start MPI itself."""
    rank = "int(os.environ.get('PMI_RANK') or os.environ['OMPI_COMM_WORLD_RANK'])"
    return f"import os\nassert {rank} not in {ranks}, 'no luck'\n{spec.read_text()}"


@pytest.mark.parametrize("ranks", [[0], [1], [0, 1]], ids=str)
@pytest.mark.parametrize("spec", [SLOSHING, LORENZ], ids=["PDE", "ODE"])
def test_a_spec_that_fails_before_mpi_starts_gives_one_message(spec, ranks, launch, tmp_path):
    (tmp_path / "spec.py").write_text(failing(spec, ranks))
    never_joined = spec == LORENZ and len(ranks) == 1
    script = "from mmcodegen.cli import launcher, main\n" + "launcher.PATIENCE = 1\n" * never_joined
    done = launch(2, "-c", script + "main()", "run", "spec.py", cwd=tmp_path)
    assert done.returncode
    assert done.stderr.count("Error: spec.py:2: AssertionError: no luck") == 1
    assert "Traceback" not in done.stderr


def test_a_warning_of_the_spec_is_given_once(launch, tmp_path):
    spec = tmp_path / "spec.py"
    spec.write_text(f"import warnings\nwarnings.warn('take care')\n{SLOSHING.read_text()}")
    assert launch(2, *RUN, spec, "--until", 0.1).stderr.count("Warning: take care") == 1


def twice(*arguments):
    """Arguments for a Python that turns into a shell, which runs the command two times."""
    line = shlex.join([sys.executable, *RUN, *map(str, arguments)])
    return "-c", f"import os; os.execlp('sh', 'sh', '-c', {f'{line} && {line}'!r})"


def test_one_task_can_run_one_pde_after_another(launch):
    assert output(launch(1, *twice(SLOSHING, "--until", 0.1))).count("5 steps of") == 2


def test_an_ode_on_several_tasks_runs_in_each_without_mpi(launch):
    done = launch(2, *twice(LORENZ, "--until", 1))
    assert (output(done).count("steps of"), done.stderr.count("2 separate copies")) == (4, 2)
    done = launch(2, *RUN, LORENZ, "--until", 1, "--alone")
    assert (output(done).count("steps of"), done.stderr.count("separate copies")) == (2, 0)


def test_mpiexec_in_a_shell_of_slurm_shares_the_grid(launch):
    shell = {"SLURM_PTY_PORT": "40000", "SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
    assert output(launch(2, *RUN, SLOSHING, "--until", 0.1, **shell)).count("on 2 ranks") == 1


def test_a_launcher_of_another_mpi_is_refused():
    done = command("run", SLOSHING, OMPI_COMM_WORLD_SIZE=2, UCX_NET_DEVICES="lo")
    assert done.returncode == 1
    assert "started 2 processes, but MPI connects 1" in done.stderr


def test_the_script_in_the_docs(launch):
    script = re.search(r"```python\n(.*?)```", (ROOT / "docs/clusters.md").read_text(), re.DOTALL)
    printed = output(launch(2, "-c", script[1], cwd=EXAMPLES))
    assert "(slice(500, 1000, None),)" in printed
    assert printed.count("(101, 500)") == 2
