"""Refusing what cannot fit under a limit on memory."""

import resource
import sys

import pytest
from click.testing import CliRunner
from support import EXAMPLES, example, python

from mmcodegen import InputError, Kernel
from mmcodegen.cli import main
from mmcodegen.runtime import cgroups
from mmcodegen.runtime.memory import require_memory

MIB = 2**20
JOB, TASK = "/slurm/job_7", "/slurm/job_7/step_0/task_0"
VERSIONS = {
    1: ("4:cpu,memory:", "cgroup cgroup rw,cpu,memory", "memory.limit_in_bytes", 2**63 - 4096),
    2: ("0::", "cgroup2 cgroup2 rw", "memory.max", "max"),
}


@pytest.fixture
def process(tmp_path, monkeypatch):
    """A mock of /proc/self, for a process that holds 100 MiB."""
    (tmp_path / "status").write_text(f"Name:\tpython\nRssAnon:\t{100 * 1024} kB\n")
    monkeypatch.setattr(cgroups, "PROCESS", tmp_path)
    return tmp_path


def confine(process, version, limits, top=""):
    member, system, file, unlimited = VERSIONS[version]
    (process / "cgroup").write_text(f"9:name=systemd:/other\n{member}{TASK}\n")
    (process / "mountinfo").write_text(
        "1 0 8:1 / / rw - ext4 /dev/root rw\n"
        f"2 1 0:2 / {process}/cpuset rw - cgroup cgroup rw,cpuset\n"
        f"3 1 0:3 {top or '/'} {process}/groups rw shared:4 - {system}\n"
    )
    for group in (TASK, f"{JOB}/step_0", JOB):
        folder = process / f"groups{group.removeprefix(top)}"
        folder.mkdir(parents=True, exist_ok=True)
        (folder / file).write_text(f"{limits.get(group, unlimited)}\n")


def ask(mib, processes=1):
    require_memory(mib * MIB // 8, "It", "Do less.", processes)


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("top", ["", JOB])
@pytest.mark.parametrize("tightest", [JOB, TASK])
def test_the_tightest_limit_among_the_ancestors_counts(version, top, tightest, process):
    confine(process, version, {f"{JOB}/step_0": 800 * MIB, tightest: 500 * MIB}, top)
    ask(400)
    with pytest.raises(InputError, match=rf"401 MiB.*cgroup {tightest}\) is 500 MiB.*100 MiB.*Do"):
        ask(401)


@pytest.mark.parametrize("version", [None, *VERSIONS])
def test_without_a_limit_the_machine_is_the_limit(version, process):
    if version:
        confine(process, version, {})
    ask(500)
    with pytest.raises(InputError, match="this machine's memory"):
        ask(2**30)


def test_ranks_share_a_cgroup_and_have_a_ulimit_each(process, monkeypatch):
    confine(process, 2, {JOB: 1000 * MIB})
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (200 * MIB, 200 * MIB))
    ask(150, processes=4)
    with pytest.raises(InputError, match=r"750 MiB.*cgroup.*500 MiB already"):
        ask(150, processes=5)
    with pytest.raises(InputError, match=r"201 MiB of memory in each process.*ulimit"):
        ask(201, processes=2)


def test_a_small_request_is_granted_without_looking(process):
    confine(process, 2, {JOB: MIB})
    ask(32)
    with pytest.raises(InputError, match="33 MiB"):
        ask(33)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these")
@pytest.mark.parametrize(("kind", "flag"), [("AS", "-v"), ("DATA", "-d")])
def test_a_ulimit_allows_for_what_is_in_use(kind, flag):
    """The rows are far below the limit, but most of that is taken."""
    example("pendulum")
    script = (
        "import mmap, resource\n"
        "from mmcodegen.runtime.memory import _usage\n"
        "taken = mmap.mmap(-1, 2**32, mmap.MAP_PRIVATE)\n"
        "import mmcodegen.driver\n"
        f"limit = _usage()['{'VmSize' if kind == 'AS' else 'VmData'}'] + 2**29\n"
        f"resource.setrlimit(resource.RLIMIT_{kind}, (limit, limit))\n"
        "mmcodegen.build(PATH).solve((0, 4e7), [1, 0], dt=1)"
    )
    done = python("-c", script.replace("PATH", repr(str(EXAMPLES / "pendulum.py"))))
    assert "InputError: Saving" in done.stderr
    assert f"(ulimit {flag})" in done.stderr


@pytest.mark.parametrize("reason", ["", "Unable to allocate 3 GiB"])
def test_the_command_reports_a_memory_error_plainly(reason, monkeypatch):
    def fail(*_, **__):
        raise MemoryError(reason)

    monkeypatch.setattr(Kernel, "solve", fail)
    done = CliRunner().invoke(main, ["run", str(EXAMPLES / "lorenz.py")])
    assert done.exit_code == 1
    assert done.stderr.startswith("Error: Out of memory")
    assert reason in done.stderr
