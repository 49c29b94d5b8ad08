"""The work-precision and drift plots of derived.py."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from timing import best

import mmcodegen

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
SHARE = 0.01  # of each case's span, so that the interpreted peers finish


def measure(case, truth, jobs):
    """The error and the time of each job that succeeds."""
    points = []
    for job in jobs:
        try:
            points.append((max(case.error(job(), truth), 1e-16), best(job, repeats=2)[0]))
        except mmcodegen.SolverError:
            continue
    return np.array(points).T


def work_precision(axes, case, peers):
    end = case.end * SHARE
    truth = case.heyoka(np.longdouble)(end)
    lower = mmcodegen.build(mmcodegen.derive(case.problem, 8))
    steps = np.geomspace(1.5 * case.steps[0], case.steps[-1], 8)
    taylor = [case.heyoka(tol=tolerance) for tolerance in (1e-6, 1e-9, 1e-12, 2.2e-16)]
    curves = {
        "mmcodegen, order 16": [lambda dt=dt: case.ours(dt, end)[-1] for dt in steps],
        "mmcodegen, order 8": [lambda dt=dt: case.ours(dt / 3, end, lower)[-1] for dt in steps],
        "heyoka": [lambda run=run: run(end) for run in taylor],
    }
    for name, make in peers.items():
        run = make(case)
        curves[name] = [
            lambda tol=tol, run=run: run([end], tol)[-1] for tol in (1e-6, 1e-9, 1e-11, 1e-13)
        ]
    for name, jobs in curves.items():
        axes.loglog(*measure(case, truth, jobs), "o-", markersize=3, label=name)
    axes.set(title=f"{case.name} to t = {end:.3g}", xlabel="final error", ylabel="seconds")


def drift(axes, case, peers):
    dt = case.steps[-6]
    every = round(case.end / dt / 2000)
    times = np.arange(2001) * every * dt
    runs = {
        "mmcodegen, order 16": case.ours(dt, times[-1], save_every=every),
        "heyoka": case.heyoka()(times),
    }
    for name, make in peers.items():
        runs[f"{name}, tolerance 1e-13"] = np.array(
            [case.y0, *make(case)(times[1 : 201 if "SciPy" in name else None], 1e-13)]
        )
    for colour, (name, states) in zip(("C0", "C2", "C3", "C4"), runs.items(), strict=True):
        energy = case.energy(states.T)
        worst = np.maximum.accumulate(abs(energy / energy[0] - 1))
        axes.loglog(times[1 : len(worst)], np.maximum(worst[1:], 1e-16), colour, label=name)
    axes.set(title=case.name, xlabel="t", ylabel="largest relative change in energy so far")
    axes.legend()


def draw(cases, peers):
    IMAGES.mkdir(exist_ok=True)
    figure, grid = plt.subplots(2, 2, figsize=(10, 7.5), layout="constrained")
    for axes, case in zip(grid.flat, cases, strict=True):
        work_precision(axes, case, peers)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.savefig(IMAGES / "work-precision.png", dpi=90)
    figure, axes = plt.subplots(figsize=(7, 4.2), layout="constrained")
    drift(axes, cases[0], peers)
    figure.savefig(IMAGES / "drift.png", dpi=90)
