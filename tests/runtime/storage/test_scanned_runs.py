"""Events and `t_eval` through checkpoints, on a circular orbit where x = cos t."""

import functools
from pathlib import Path

import numpy as np
import pytest
from support import assert_same, invoke, refused, stopped_after, t, x, y

import mmcodegen
from mmcodegen import Event, InputError, Problem, derive

STEPS = {"fixed": {}, "adaptive": {"rtol": 1e-11}}


@functools.cache
def circle():
    events = {"axis": Event(x), "third": Event(y, direction=1, terminal=3)}
    problem = Problem(
        [x.diff(t) + y, y.diff(t) - x], [x, y], laws={"r": x**2 + y**2}, events=events
    )
    return mmcodegen.build(derive(problem, order=8))


def solve(end, **options):
    return circle().solve((0, end), [1, 0], dt=0.125, **options)


def assert_same_with_events(sol, expected):
    assert_same(sol, expected)
    for name in ("t_events", "y_events"):
        pairs = zip(getattr(sol, name), getattr(expected, name), strict=True)
        assert all(np.array_equal(*pair) for pair in pairs)


@pytest.mark.parametrize("ending", ["zarr", "npz", "nc"])
@pytest.mark.parametrize("steps", STEPS)
@pytest.mark.parametrize("t_eval", [None, np.linspace(0, 100, 321)], ids=["steps", "t_eval"])
def test_a_stopped_run_loses_and_repeats_nothing(t_eval, steps, ending):
    run = {"events": ["axis", lambda t, y: y[1] - 0.5], "t_eval": t_eval, **STEPS[steps]}
    files = {"output": f"run.{ending}", "resume": True}
    for slices in (1, 2):
        with stopped_after(slices):
            solve(100, **run, **files, progress=True)
    for _ in range(2):
        sol = solve(100, **run, **files)
        assert_same_with_events(sol, solve(100, **run))
    assert_same_with_events(mmcodegen.read(files["output"]), sol)
    assert sol.t_events[0] == pytest.approx(np.pi * (np.arange(32) + 0.5), abs=1e-8)
    assert sol["x"] == pytest.approx(np.cos(sol.t), abs=1e-8)


@pytest.mark.parametrize("ending", ["zarr", "npz", "nc", "csv"])
@pytest.mark.parametrize("steps", STEPS)
def test_times_past_the_end_wait_for_an_extension(steps, ending):
    times = np.array([3, 3, 4.4, 5, 5.01, 9, 10])
    for end in (1, 1, 3, 5, 5, 10):
        solve(end, t_eval=times, output=f"run.{ending}", resume=True, **STEPS[steps])
        sol = mmcodegen.read(f"run.{ending}")
        assert np.array_equal(sol.t, times[times <= end])
        assert sol["x"] == pytest.approx(np.cos(sol.t), abs=1e-9)


def test_an_extension_may_add_times_but_not_change_the_old_ones():
    files = {"output": "run.zarr", "resume": True}
    solve(5, t_eval=np.arange(6), **files)
    with refused(InputError, "another t_eval up to t = 5"):
        solve(10, t_eval=np.arange(0, 11, 2), **files)
    assert_same(solve(10, t_eval=np.arange(11), **files), solve(10, t_eval=np.arange(11)))


@pytest.mark.parametrize("steps", STEPS)
def test_a_terminal_event_counts_across_extensions_and_stays_the_end(steps):
    run = {"events": "third", "output": "run.zarr", "resume": True, **STEPS[steps]}
    rows = {len(solve(end, **run).t) for end in (10, 30, 30, 50)}
    sol = mmcodegen.read("run.zarr")
    assert len(rows) == 2
    assert sol.t_events[0] == pytest.approx(2 * np.pi * np.arange(1, 4), abs=1e-9)
    assert sol.t[-1] == sol.t_events[0][-1]
    assert (np.diff(sol.t) > 0).all()


def test_a_file_that_a_kill_left_behind_its_checkpoint_is_completed():
    run = {"t_eval": [0, 1], "events": "axis", "output": "run.nc", "resume": True}
    solve(2, **run)
    early = Path("run.nc").read_bytes()
    expected = solve(10, **run)
    Path("run.nc").write_bytes(early)
    solve(10, **run)
    assert_same_with_events(mmcodegen.read("run.nc"), expected)


def test_finish_remembers_named_events_and_asks_for_functions():
    solve(5, events="axis", checkpoint="named")
    sol = circle().resume("named").finish(until=10)
    assert_same_with_events(sol, solve(10, events="axis"))
    solve(5, events=lambda t, y: y[0], checkpoint="function")
    sim = circle().resume("function")
    with refused(InputError, "Python functions"):
        sim.finish(until=10)
    with refused(InputError, "another choice of events"):
        sim.finish(until=10, events=lambda t, y: y[1])
    found = sim.finish(until=10, events=lambda t, y: y[0]).t_events[0]
    assert found == pytest.approx(sol.t_events[0], abs=1e-13)


@pytest.mark.parametrize("ending", ["zarr", "npz", "nc"])
def test_an_event_that_never_happens_is_stored_as_empty(ending):
    solve(1, events=["third", "axis"], output=f"run.{ending}")
    assert [states.shape for states in mmcodegen.read(f"run.{ending}").y_events] == [(0, 2)] * 2


def test_the_command_checkpoints_a_spec_with_times_and_events():
    Path("spec.py").write_text(
        "import sympy as sp\nfrom mmcodegen import *\n"
        "t = sp.Symbol('t')\nx = sp.Function('x')(t)\n"
        "scheme = derive(Problem(x.diff(t, 2) + x, x, events={'zero': Event(x)}), order=8)\n"
        "run = Run((0, 10), [1, 0], dt=0.1, t_eval=range(11), events='zero')\n"
    )
    assert invoke("run", "spec.py", "-o", "run.zarr", "--until", 4, "--resume").exit_code == 0
    assert "event 0: 3 times" in invoke("run", "spec.py", "-o", "run.zarr", "--resume").stdout
    assert mmcodegen.read("run.zarr")["x"] == pytest.approx(np.cos(np.arange(11)), abs=1e-10)
