"""Shallow water on PETSc, beside the built-in solver; and the model of a run on 1,000 ranks.

It starts itself under mpiexec. Run it with `make bench-cluster`.
"""

import json
import math
import os
import resource
import shutil
import subprocess
import sys
import time
import warnings
from unittest import mock

import numpy as np
from timing import EXAMPLES, best

import mmcodegen

SIDE, WARM_UP, STEPS, REPEATS = 1024, 7, 10, 7
REDUCTIONS = ("VecDot", "VecDotNorm2", "VecNorm", "VecReduceComm")
LOOPBACK = {"HYDRA_IFACE": "lo", "FI_TCP_IFACE": "lo", "UCX_NET_DEVICES": "lo"}

# Assumed, not measured: the latency of a message, and a rank's share of its node's link.
NETWORKS = {"InfiniBand": (2e-6, 2e8), "Ethernet": (3e-5, 2e7)}
RANKS = 1000


def under_way(side, **options):
    warnings.simplefilter("ignore", mmcodegen.PoleWarning)
    kernel = mmcodegen.build(EXAMPLES / "shallow_water.py", comm=options.get("comm"))
    start = [1.5, 1.5, lambda x, y: 1 + np.sin(2 * np.pi * x) * np.sin(2 * np.pi * y) / 10]
    grid = {"x": (0, 1, side), "y": (0, 1, side)}
    run = kernel.simulation(start, dt=0.2 / side, grid=grid, **options)
    run.advance(WARM_UP)
    return run


def timed(run):
    began = time.perf_counter()
    run.advance(STEPS)
    seconds = (time.perf_counter() - began) / STEPS
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return {"seconds": seconds, "memory": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit}


def on_petsc(side):
    """With PETSc's own counts of what a step sends."""
    from mpi4py import MPI
    from petsc4py import PETSc

    from mmcodegen.runtime.cluster.ranks import Ranks

    run = under_way(side, comm=MPI.COMM_WORLD)
    result = timed(run)
    PETSc.Log.begin()
    with mock.patch.object(Ranks, "combine", autospec=True, side_effect=Ranks.combine) as ours:
        run.advance(STEPS)
    scatters = PETSc.Log.Event("VecScatterBegin").getPerfInfo()
    theirs = sum(PETSc.Log.Event(name).getPerfInfo()["count"] for name in REDUCTIONS)
    result |= {
        "exchanges": scatters["count"] / STEPS,
        "bytes": scatters["messageLength"] / scatters["count"] / 2,  # it adds sent and received
        "reductions": (theirs + ours.call_count) / STEPS,
    }
    results = MPI.COMM_WORLD.allgather(result)
    return {name: max(each[name] for each in results) for name in result}, MPI.COMM_WORLD.rank


def streaming():
    """The machine's own limit: adding vectors of the same size, with nothing to exchange."""
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    vectors = [np.ones(3 * SIDE**2 // comm.size) for _ in range(12)]
    comm.Barrier()
    began = time.perf_counter()
    for k in range(240):
        np.add(vectors[k % 12], vectors[(k + 4) % 12], out=vectors[(k + 8) % 12])
    comm.Barrier()
    return {"seconds": time.perf_counter() - began}, comm.rank


def measure(*arguments, ranks=None):
    folders = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    launcher = [shutil.which("mpiexec", path=folders), "-n", str(ranks)] if ranks else []
    command = [*launcher, sys.executable, __file__, *map(str, arguments)]
    return json.loads(subprocess.check_output(command, env=LOOPBACK | os.environ))


def ranks_and_threads():
    jobs = {
        "1 rank": lambda: measure("petsc", SIDE, ranks=1),
        "2 ranks": lambda: measure("petsc", SIDE, ranks=2),
        "1 thread": lambda: measure("threads", 1),
        "2 threads": lambda: measure("threads", 2),
        "overhead": lambda: measure("petsc", 8, ranks=2),
        "1 stream": lambda: measure("streaming", ranks=1),
        "2 streams": lambda: measure("streaming", ranks=2),
    }
    rounds = [{name: job() for name, job in jobs.items()} for _ in range(REPEATS)]
    found = {name: min((r[name] for r in rounds), key=lambda f: f["seconds"]) for name in jobs}
    alone, both = (found.pop(name)["seconds"] for name in ("1 stream", "2 streams"))
    each = 240 * 3 * 8 * 3 * SIDE**2 / 2 / both / 1e9
    print(f"adding vectors gains {alone / both:.2f} from the second core, at {each:.0f} GB/s each")
    for name, figures in found.items():
        print(f"{name}: {1e3 * figures['seconds']:.1f} ms a step, {figures['memory']:.0f} MB each")
    one, two = found["1 rank"], found["2 ranks"]
    gains = sorted(r["1 rank"]["seconds"] / r["2 ranks"]["seconds"] for r in rounds)
    print(
        f"two ranks: {one['seconds'] / two['seconds']:.2f} times as fast as one (rounds: "
        f"{', '.join(f'{gain:.2f}' for gain in gains)}), with {two['memory'] / one['memory']:.0%} "
        f"of the memory each; {two['seconds'] / found['2 threads']['seconds']:.2f} times the time "
        "of two threads"
    )
    print({name: two[name] for name in ("exchanges", "bytes", "reductions")})
    return two, found["overhead"]


def model(two, small):
    """Each rank has a square box, and exchanges with its eight neighbours."""
    per_cell, per_halo_cell = two["seconds"] / (SIDE**2 / 2), two["bytes"] / (2 * SIDE)
    print(f"model: {1e9 * per_cell:.0f} ns a cell, {per_halo_cell:.0f} bytes a halo cell")
    for side in (1024, 256, 64):
        compute, row = per_cell * side**2, []
        for name, (latency, bandwidth) in NETWORKS.items():
            halo = two["exchanges"] * (8 * latency + per_halo_cell * (4 * side + 4) / bandwidth)
            sums = two["reductions"] * 2 * math.log2(RANKS) * latency
            total = compute + small["seconds"] + halo + sums
            row.append(f"{name} {1e3 * total:.1f} ms ({compute / total:.0%})")
        print(f"  {side}² cells a rank: {', '.join(row)}")


def ensemble():
    from distributed import Client, LocalCluster

    kernel, start = mmcodegen.build(EXAMPLES / "pendulum.py"), [np.linspace(0.1, 2.5, 4000), 0]

    def run(**options):
        return kernel.ensemble((0, 1000), start, dt=0.01, save_every=None, **options)

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        local, spread = best(lambda: run(threads=2), lambda: run(executor=client), repeats=3)
    print(f"two Dask workers take {spread / local:.2f} times the {local:.1f} s of two threads")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["threads", count]:
            print(json.dumps(timed(under_way(SIDE, threads=int(count)))))
        case [_, *side]:
            figures, rank = on_petsc(int(side[0])) if side else streaming()
            if rank == 0:
                print(json.dumps(figures))
        case _:
            model(*ranks_and_threads())
            ensemble()
