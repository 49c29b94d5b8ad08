"""Resuming compares what is asked for now with what the run was asked for."""

import math
import warnings

import numpy as np
import pytest
import sympy as sp
from support import EXAMPLES, assert_same, example, invoke, refused, stopped_after, swing

import mmcodegen
from mmcodegen import InputError, StorageWarning
from mmcodegen.spec.loading import load_spec

FILES = {"output": "run.zarr", "resume": True}
ORBIT = {"t_span": (0, 5), "y0": [1, 0, 0, 1], "dt": 0.1, "rtol": 1e-9, "atol": 1e-11}
X = sp.Symbol("x")
STRING = {"t_span": (0, 1), "y0": [X * (1 - X), 0], "dt": 1 / 64, "grid": {"x": (0, 1, 16)}}


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"rtol": 1e-10}, r"rtol \(1e-09 then, 1e-10 now"),
        ({"atol": 1e-6}, "atol"),
        ({"atol": [1e-11, 1e-11, 1e-11, 1e-6]}, "atol"),
        ({"rtol": None, "atol": None}, "rtol"),
        ({"dt": 0.1001}, "dt"),
        ({"y0": [1, 0, 0, 1 + 1e-12]}, "start value of y_t"),
        ({"t_span": (1, 5)}, "start time"),
        ({"t_span": (0, -5)}, "direction"),
        ({"save_every": 2}, "save_every"),
        ({"t_eval": [1, 2]}, "t_eval"),
        ({"events": lambda t, y: y[0]}, "events"),
    ],
)
def test_a_change_to_an_ode_run_is_refused_by_name(change, name):
    example("kepler").solve(**ORBIT, **FILES)
    with refused(InputError, f"has another.* {name}"):
        example("kepler").solve(**ORBIT | change, **FILES)


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"grid": {"x": (0, 1, 32)}}, "grid"),
        ({"grid": {"x": (0, 2, 16)}}, "grid"),
        ({"y0": [X * (1 - X), 1e-9]}, "start value of u_t"),
        ({"y0": [X**2 * (1 - X), 0]}, "start value of u"),
        ({"params": {"c": 0.5}}, r"c \(1.0 then"),
    ],
)
def test_a_change_to_a_pde_run_is_refused_by_name(change, name):
    example("wave").solve(**STRING, **FILES)
    with refused(InputError, f"has another {name}"):
        example("wave").solve(**STRING | change, **FILES)


def test_a_changed_mask_is_refused():
    run = load_spec(EXAMPLES / "heat_obstacle.py").run.keywords() | FILES
    run |= {"grid": {"x": (-1, 1, 8), "y": (-0.5, 0.5, 4), "z": (-0.5, 0.5, 4)}, "dt": 0.01}
    mask = np.ones((8, 4, 4), bool)
    mask[3, 1, 1] = False
    kernel = example("heat_obstacle")
    kernel.solve(**run | {"t_span": (0, 0.1), "mask": mask})
    for other in (None, np.roll(mask, 1)):
        with refused(InputError, "another mask"):
            kernel.solve(**run | {"t_span": (0, 0.2), "mask": other})
    run |= {"t_span": (0, 0.2), "mask": mask}
    assert_same(kernel.solve(**run), kernel.solve(**run | {"output": None, "resume": False}))


def test_a_random_start_goes_on_from_its_first_draw_with_a_warning():
    first, second = ([noise, 0] for noise in np.random.default_rng(0).normal(size=(2, 16)))
    example("wave").solve(**STRING | {"y0": first}, **FILES)
    longer = STRING | {"t_span": (0, 2)}
    with pytest.warns(StorageWarning, match="another start value of u,"):
        sol = example("wave").solve(**longer | {"y0": second}, **FILES)
    assert_same(sol, example("wave").solve(**longer | {"y0": first}))


def test_the_same_start_in_other_words_is_no_change():
    example("wave").solve(**STRING, **FILES)
    longer = STRING | {"t_span": (0, 2)}
    sol = example("wave").solve(**longer | {"y0": {"u_t": 0, "u": lambda x: x - x * x}}, **FILES)
    assert_same(sol, example("wave").solve(**longer))


def test_another_engine_is_warned_of():
    swing(1, **FILES)
    with pytest.warns(StorageWarning, match="engine"):
        sol = swing(2, engine="python", **FILES)
    assert sol["theta"] == pytest.approx(swing(2)["theta"], abs=1e-13)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("dt", [0.01, 0.3, 0.7])
def test_each_command_of_a_runs_history_continues_it(dt, sign):
    """These steps shrink to divide the first span, and then divide no later one."""
    run = {"dt": dt, "params": {"g": 0.1}, "save_every": 1}
    step = swing(sign * 1.005, **run, **FILES).dt
    for end in (1.005, 2 * math.pi, 2 * math.pi, 10, 10):
        sol = swing(sign * end, **run, **FILES)
        assert end <= sign * sol.t[-1] < end + step
    with pytest.warns(StorageWarning, match="since been given the end"):
        sol = swing(sign * 1.005, **run, **FILES)
    sim = example("pendulum").simulation([2, 0], dt=step, params=run["params"])
    sim.advance(len(sol.t) - 1)
    assert sol["theta"][-1] == sim.state["theta"]  # from rest, the past mirrors the future
    assert np.diff(sol.t) == pytest.approx(sign * step, abs=1e-14)
    with refused(InputError, "already at"):
        swing(sign * 5, **run, **FILES)


def test_a_stopped_run_can_be_given_an_earlier_end():
    with stopped_after(2):
        swing(1000, progress=True, **FILES)
    assert_same(swing(20, **FILES), swing(20))


def test_an_extended_adaptive_run_keeps_its_tolerance():
    example("kepler").solve(**ORBIT, **FILES)
    for _ in range(2):
        sol = example("kepler").solve(**ORBIT | {"t_span": (0, 12)}, **FILES)
    assert sol.t[-1] == 12
    assert (np.diff(sol.t) > 0).all()
    assert sol["x"] == pytest.approx(np.cos(sol.t), abs=1e-8)


def test_a_run_of_no_steps_can_be_extended():
    swing(0, **FILES)
    assert_same(swing(0, **FILES), swing(0))
    assert_same(swing(3, **FILES), swing(3))


def test_the_command_takes_formulas_and_any_case_and_prints_warnings():
    run = ["run", EXAMPLES / "pendulum.py", "-o", "RUN.ZARR", "--set", "theta=pi/2", "--resume"]
    for end in ("2*pi", "2^3", "2^3"):
        assert invoke(*run, "--dt", "pi/64", "--until", end).exit_code == 0
    sol = mmcodegen.read("RUN.ZARR")
    assert (sol["theta"][0], sol.dt) == (math.pi / 2, math.pi / 64)
    warnings.simplefilter("default", StorageWarning)
    assert "goes on to that" in invoke(*run, "--dt", "pi/64", "--until", "2*pi").stderr
