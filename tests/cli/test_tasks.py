"""Which commands count as tasks of a launch. The variables are those that Slurm 22.05 sets."""

import os
import subprocess
import sys

import pytest
from click.testing import CliRunner
from support import EXAMPLES

from mmcodegen.cli import launcher, main, tasks
from mmcodegen.cli.tasks import Task, this_task

STEP = {"SLURM_STEP_ID": 0, "SLURM_STEP_NUM_TASKS": 4, "SLURM_PROCID": 0}
TERMINAL = STEP | {"SLURM_PTY_PORT": 40000}
PMI = {"PMI_SIZE": 4, "PMI_RANK": 0}
HYDRA = {"PMI_SIZE": 2, "PMI_RANK": 1, "MPI_LOCALNRANKS": 2}
OPEN_MPI = {"OMPI_COMM_WORLD_SIZE": 2, "OMPI_COMM_WORLD_RANK": 1}

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="Slurm runs on Linux")


@pytest.fixture
def within(monkeypatch):
    for name in os.environ:
        if name.startswith(("SLURM_", "PMI", "OMPI_", "MPI_")):
            monkeypatch.delenv(name)

    def enter(environment):
        for name, value in environment.items():
            monkeypatch.setenv(name, str(value))

    return enter


@pytest.mark.parametrize(
    ("environment", "task"),
    [
        ({}, None),
        (STEP, Task(0, 4)),
        (STEP | PMI, Task(0, 4)),
        (STEP | {"PMI_SIZE": 1, "PMI_RANK": 0, "SLURM_PROCID": 3}, Task(3, 4)),
        (STEP | {"SLURM_STEP_NUM_TASKS": 1, "PMIX_RANK": 0}, None),
        (STEP | {"SLURM_STEP_ID": 4294967290}, None),
        (STEP | {"SLURM_STEP_ID": -5}, None),
        (TERMINAL, None),
        (TERMINAL | PMI, None),
        (TERMINAL | {"PMIX_RANK": 0}, None),
        (TERMINAL | PMI | HYDRA, Task(1, 2)),
        (TERMINAL | PMI | OPEN_MPI, Task(1, 2)),
        (STEP | HYDRA | {"PMI_SIZE": 1, "PMI_RANK": 0}, None),
        ({"PALS_RANKID": 2}, Task(2, None)),
    ],
)
def test_what_the_environment_tells(environment, task, within):
    within(environment)
    assert this_task() == task


@on_linux
@pytest.mark.parametrize(
    ("given", "task"), [("terminal", None), ("null", None), ("pipe", Task(0, 4))]
)
def test_a_step_started_from_a_terminal_step_is_a_launch(given, task, within):
    master, terminal = os.openpty()
    with open(master, "rb"), open(terminal, "rb"), open(os.devnull, "r+b") as null:
        stdin = {"terminal": terminal, "null": null, "pipe": subprocess.PIPE}[given]
        with subprocess.Popen(["sleep", "60"], stdin=stdin) as process:
            try:
                within(TERMINAL | {"SLURM_TASK_PID": process.pid})
                assert this_task() == task
            finally:
                process.kill()


@pytest.mark.parametrize(("step", "task"), [("batch", None), ("0", Task(0, 4))])
def test_a_batch_script_that_a_step_submitted(step, task, within, tmp_path, monkeypatch):
    for file, text in {"9/stat": "9 (a) b) S 8 9", "8/cmdline": f"slurmstepd: [7.{step}]"}.items():
        (tmp_path / file).parent.mkdir()
        (tmp_path / file).write_text(text)
    monkeypatch.setattr(tasks, "PROCESSES", tmp_path)
    within(STEP | PMI | {"SLURM_TASK_PID": 9})
    assert this_task() == task


@pytest.mark.parametrize(
    ("spec", "environment", "warnings"),
    [
        ("wave", TERMINAL | PMI, 0),
        ("wave", {"PMI_SIZE": 1, "PMI_RANK": 0}, 0),
        ("lorenz", STEP, 1),
        ("lorenz", STEP | {"SLURM_PROCID": 1}, 0),
    ],
)
def test_ordinary_runs_never_start_mpi(spec, environment, warnings, within, monkeypatch):
    monkeypatch.delattr(launcher, "_join")
    within(environment)
    done = CliRunner().invoke(main, ["run", str(EXAMPLES / f"{spec}.py"), "--until", "0.1"])
    assert done.exit_code == 0
    assert "drift" in done.stdout
    assert done.stderr.count("4 separate copies") == warnings


@pytest.mark.parametrize("ranks", [[2], [0, 1, 2]], ids=str)
def test_without_the_extra_a_failed_spec_gives_one_message(ranks, within, tmp_path):
    """Each task's pause lasts until all have come to theirs, however busy the machine is."""
    (tmp_path / "spec.py").write_text("1 / 0")
    script = (
        "import sys, types\n"
        "sys.modules['mpi4py'] = None\n"
        "from mmcodegen.cli import main, unheard\n"
        "unheard.time = types.SimpleNamespace(sleep=lambda _: input('paused\\n'))\n"
        "main()"
    )
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    processes = []
    for rank in ranks:
        within(STEP | {"SLURM_PROCID": rank})
        arguments = [sys.executable, "-c", script, "run", tmp_path / "spec.py"]
        processes.append(subprocess.Popen(arguments, text=True, **pipes))
    assert {process.stdout.readline() for process in processes} == {"paused\n"}
    messages = "".join(process.communicate("\n", timeout=60)[1] for process in processes)
    assert messages.count("\n") == messages.count("ZeroDivisionError") == 1
    assert {process.returncode for process in processes} == {1}
