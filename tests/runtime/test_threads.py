"""Threads under OpenMP's binding and after a fork. Each case needs a process of its own."""

import ast
import ctypes.util
import os
import pickle
import shutil
import sys
from pathlib import Path

import pytest
from support import example, output, python

from mmcodegen.runtime import openmp

pytestmark = pytest.mark.skipif(
    sys.platform != "linux"
    or len(os.sched_getaffinity(0)) < 2
    or not ctypes.util.find_library("gomp"),
    reason="needs Linux, two cores and libgomp",
)

PRELUDE = """
import ctypes, os, pickle, signal, threading

def kernel(name):
    with open(name, "rb") as file:
        return pickle.load(file)

def begin(**options):
    grid = {"x": (0, 1, 2**17)}
    run = kernel("wave").simulation([lambda x: x * (1 - x), 0], dt=1e-6, grid=grid, **options)
    run.advance(1)
    return run

def masks():
    return {int(k): os.sched_getaffinity(int(k)) for k in os.listdir("/proc/self/task")}

def cores_of_a_pde():
    '''Those of this thread and of each that the run starts.'''
    before = masks().keys() - {os.getpid()}
    begin()
    return [sorted(mask) for thread, mask in masks().items() if thread not in before]

def use_openmp():
    nothing = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(lambda _: None)
    ctypes.CDLL("libgomp.so.1").GOMP_parallel(nothing, None, 2, 0)

def in_a_child(work):
    if not os.fork():
        signal.alarm(60)
        print(work(), flush=True)
        os._exit(0)
    assert os.wait()[1] == 0
"""

ENSEMBLE = """
from mmcodegen.runtime.ensemble import members
seen = []
class Pool(members.ThreadPoolExecutor):
    def __init__(self, threads):
        note = lambda: seen.append((threads, sorted(os.sched_getaffinity(0))))
        super().__init__(threads, initializer=note)
members.ThreadPoolExecutor = Pool
kernel("pendulum").ensemble((0, 10), [[1] * 128, 0], dt=0.01, save_every=None)
print(seen[0])
"""


@pytest.fixture(scope="module")
def cores():
    return sorted(os.sched_getaffinity(0))[:2]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("threads")
    for name in ("wave", "pendulum"):
        (folder / name).write_bytes(pickle.dumps(example(name)))
    ctypes.CDLL("libgomp.so.1")
    system = next(path for path in openmp.libraries() if "libgomp.so" in path)
    # As in a wheel, the copy has a name of its own both outside and inside.
    copy = Path(shutil.copy(system, folder / "libgomp-1a2b.so.1"))
    copy.write_bytes(copy.read_bytes().replace(b"libgomp.so.1\0", b"libgomq.so.1\0"))
    return folder


@pytest.fixture
def run(folder, cores, monkeypatch):
    """Runs a script on the given cores, and returns the values that it prints."""
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)

    def run(script, given=cores, **environment):
        script = f"{PRELUDE}\nos.sched_setaffinity(0, {given})\n{script}"
        done = python("-c", script, cwd=folder, OPENBLAS_NUM_THREADS=1, **environment)
        return [ast.literal_eval(line) for line in output(done).splitlines()]

    return run


@pytest.fixture(params=["OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY"])
def binding(request, cores):
    values = {"OMP_PROC_BIND": "true", "OMP_PLACES": "threads"}
    return {request.param: values.get(request.param, ",".join(map(str, cores)))}


def test_bound_threads_use_all_the_cores(binding, cores, run):
    script = f"print(cores_of_a_pde())\n{ENSEMBLE}"
    assert run(script, **binding) == [[cores, cores[1:]], (2, cores)]


@pytest.mark.parametrize("library", ["libgomp.so.1", "./libgomp-1a2b.so.1"])
def test_a_pde_uses_all_the_cores_after_another_package_loads_openmp(library, cores, run):
    script = f"from mmcodegen import load\nctypes.CDLL({library!r})\nprint(cores_of_a_pde())"
    assert run(script, OMP_PROC_BIND="true") == [[cores, cores[1:]]]


def test_an_ensemble_uses_all_the_cores_after_another_package_loads_openmp(cores, run):
    script = f"kernel('pendulum')\nuse_openmp()\n{ENSEMBLE}"
    assert run(script, OMP_PROC_BIND="true") == [(2, cores)]


def test_bound_threads_keep_to_the_cores_that_were_given(binding, cores, run):
    script = f"print(cores_of_a_pde())\n{ENSEMBLE}"
    assert run(script, cores[1:], **binding) == [[cores[1:]], (1, cores[1:])]


def test_a_list_of_places_narrows_the_cores(cores, run):
    assert run("print(cores_of_a_pde())", OMP_PLACES=f"{{{cores[1]}}}") == [[cores[1:]]]


@pytest.mark.parametrize(
    ("parent", "threads"),
    [
        ("use_openmp()", 1),
        ("import mmcodegen; use_openmp()", 1),
        ("begin()", 1),
        ("pass", 2),
    ],
)
def test_a_forked_child_runs_its_first_pde(parent, threads, run):
    assert run(f"{parent}\nin_a_child(lambda: len(cores_of_a_pde()))") == [threads]


def test_a_forked_child_goes_on_with_its_parents_simulation(run):
    script = (
        "simulation = begin(threads=2)\n"
        "def go_on():\n"
        "    simulation.advance(2)\n"
        "    return float(simulation.state['u'].sum())\n"
        "in_a_child(go_on)\n"
        "print(go_on())"
    )
    child, parent = run(script)
    assert child == parent


def test_a_fresh_process_keeps_its_threads_when_it_imports_from_a_thread(run):
    """Linux marks a thread as forked too."""
    script = (
        "ctypes.CDLL('libgomp.so.1')\n"
        "thread = threading.Thread(target=kernel, args=['wave'])\n"
        "thread.start(); thread.join()\n"
        "print(len(cores_of_a_pde()))"
    )
    assert run(script) == [2]
