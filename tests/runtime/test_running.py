"""Arguments, scales and failures of ODE runs."""

import multiprocessing
import pickle
import signal
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp
from support import EXAMPLES, backward_euler, example, reference, t, tau, x, y, z

import mmcodegen
from mmcodegen import InputError, Law, Problem, Scheme, SolverError, shift

engines = pytest.mark.parametrize("engine", ["c", "python"])
GOOD = {"t_span": (0, 1), "y0": {"theta": 2, "theta_t": 0}, "dt": 0.1}


@pytest.mark.parametrize(
    "convert",
    [
        lambda a: a.astype(int),
        lambda a: a.astype(np.float32),
        lambda a: a.astype(">f8"),
        lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
        lambda a: a[::-1].copy()[::-1],
        np.asfortranarray,
        np.ndarray.tolist,
    ],
)
def test_any_array_acts_as_its_float64_copy(convert):
    kernel, levels = example("lorenz"), np.array([[1.0, 2, 3], [4, 5, 7]])
    given = convert(levels)
    for function in (kernel.residual, kernel.jacobian):
        assert np.array_equal(function(given, t=0, dt=1), function(levels, t=0, dt=1))
    start = convert(levels[0])
    runs = [kernel.solve((0, 1), y0, dt=0.01)["x"] for y0 in (start, levels[0].copy())]
    assert np.array_equal(*runs)
    assert np.array_equal(given, [[1, 2, 3], [4, 5, 7]])
    assert np.array_equal(start, [1, 2, 3])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y0": [1, 2, 3]}, "needs 2 value.*got 3"),
        ({"y0": {"theta": [1, 2], "theta_t": 0}}, r"one number.*shape \(2,\)"),
        ({"y0": {"theta": 1j, "theta_t": 0}}, "complex"),
        ({"y0": {"theta": sp.I, "theta_t": 0}}, "must be real"),
        ({"y0": {"theta": "2", "theta_t": 0}}, "must be real"),
        ({"y0": {"theta": None, "theta_t": 0}}, "must be real"),
        ({"y0": {"theta": np.nan, "theta_t": 0}}, "must be finite"),
        ({"y0": {"theta": 2}}, "lacks 'theta_t'"),
        ({"y0": {"theta": 2, "thetat": 0}}, "Did you mean 'theta_t'"),
        ({"params": {"lenght": 2}}, "Did you mean 'length'"),
        ({"params": {"g": np.inf}}, "must be finite"),
        ({"dt": 0}, "dt must be positive"),
        ({"dt": -0.1}, "reverse t_span"),
        ({"dt": 1e-300}, r"limit is 2\*\*53"),
        ({"t_span": (0, 1, 2)}, "a pair"),
        ({"save_every": 0}, "whole number"),
        ({"save_every": 1.5}, "whole number"),
        ({"engine": "pyton"}, "Did you mean 'python'"),
        ({"t_span": (0, 1e11)}, "1,000,000,000,00.* GiB.*save_every"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(InputError, match=message):
        example("pendulum").solve(**GOOD | change)


def test_bad_levels_and_names():
    with pytest.raises(ValueError, match=r"shape \(3, 1\).*got \(2, 1\)"):
        example("pendulum").residual([[1], [2]], t=0, dt=1)
    with pytest.raises(KeyError, match="Did you mean 'theta'"):
        example("pendulum").solve(**GOOD)["thta"]


@engines
def test_spans(engine):
    def solve(span, dt, **options):
        return example("harmonic_oscillator").solve(span, [1, 2], dt=dt, engine=engine, **options)

    assert list(solve((0, 0.3), 0.1).t) == [0, 0.1, 0.2, 0.3]
    assert (solve((0, 1), 0.3).dt, solve((0, 0.01), 1).dt, solve((0, 0.3), 0.1).dt) == (
        0.25,
        0.01,
        0.1,
    )
    assert list(solve((0, 5), 0.5, save_every=4).t) == [0, 2, 4, 5]
    assert list(solve((0, 5), 0.5, save_every=None).t) == [0, 5]
    empty = solve((2, 2), 0.1)
    assert (list(empty.t), list(empty["x"]), empty.stats.steps) == ([2], [1], 0)
    back, omega = solve((1, 0), 0.001), 5**0.5
    exact = np.cos(omega * (back.t - 1)) + 2 / omega * np.sin(omega * (back.t - 1))
    assert back["x"] == pytest.approx(exact, abs=2e-6)
    assert (back.dt, back.t[-1]) == (0.001, 0)


def scaled_tops():
    """A free rigid body whose three components, and whose time, have units of their own."""
    units, rate = sp.symbols("a b c"), sp.Symbol("rate")
    p = [u / unit for u, unit in zip((x, y, z), units, strict=True)]
    m = [(v + shift(v, t=-1)) / 2 for v in p]
    rates = [p[1] * p[2], -2 * p[0] * p[2], p[0] * p[1]]
    equations = [v.diff(t) - rate * f for v, f in zip(p, rates, strict=True)]
    laws = {
        "momentum": Law(sum(v**2 for v in p) / 2, multiplier=m),
        "energy": Law((p[0] ** 2 - p[2] ** 2) / 2, multiplier=[m[0], 0, -m[2]]),
    }
    problem = Problem(equations, [x, y, z], dict.fromkeys([*units, rate], 1))
    return Scheme(problem, laws, {2: (p[2] - shift(p[2], t=-1)) / tau - rate * m[0] * m[1]})


@engines
def test_units_do_not_matter(engine):
    kernel = mmcodegen.build(scaled_tops())
    plain = kernel.solve((0, 5), [1, 0.5, 0.25], dt=0.01)
    truth = reference(
        lambda t, s: [s[1] * s[2], -2 * s[0] * s[2], s[0] * s[1]], [1, 0.5, 0.25], plain.t
    )
    assert plain["x"] == pytest.approx(truth[0], abs=1e-4)
    for a, b, c, span in [
        (1e-20, 1, 1e20, 1e-15),
        (1e20, 1e-20, 1, 1e15),
        (1e-20, 1e-20, 1e-20, 1),
    ]:
        params = {"a": a, "b": b, "c": c, "rate": 1 / span}
        sol = kernel.solve(
            (0, 5 * span), [a, b / 2, c / 4], dt=span / 100, params=params, engine=engine
        )
        for name, unit in zip("xyz", (a, b, c), strict=True):
            assert sol[name] / unit == pytest.approx(plain[name], abs=1e-13)
        assert max(sol.drift.values()) < 1e-14


@pytest.mark.parametrize(("size", "span"), [(1e-20, 1e15), (1e20, 1e-15)])
def test_units_in_the_start_up(size, span):
    kernel = example("damped_oscillator")
    params = {"k": 5 / span**2, "gamma": 0.5 / span}
    sol = kernel.solve((0, 10 * span), [size, size / span], dt=span / 20, params=params)
    assert sol["x"] / size == pytest.approx(kernel.solve((0, 10), [1, 1], dt=0.05)["x"], abs=1e-13)


@engines
@pytest.mark.parametrize("name", ["pendulum", "damped_oscillator", "two_body", "lorenz"])
def test_zero_stays_zero(name, engine):
    kernel = example(name)
    sol = kernel.solve((0, 1), [0] * len(kernel.variables), dt=0.1, engine=engine)
    assert not any(sol[unknown].any() for unknown in sol)


def test_settling_into_an_equilibrium_where_the_residual_is_noise():
    kernel = mmcodegen.build(backward_euler([sp.exp(-x) - x / 3, x - y - 0.1], [x, y]))
    sol = kernel.solve((0, 300), [0, 0], dt=0.1)
    assert sol["x"][-1] == pytest.approx(float(sp.LambertW(3)), abs=1e-15)
    assert sol.stats.retries == 0


@engines
def test_damping_rescues_a_step(engine):
    kernel = mmcodegen.build(backward_euler([-1000 * sp.atan(x)], [x]))
    sol = kernel.solve((0, 1), [10], dt=1, engine=engine)
    assert sol["x"][1] + 1000 * np.arctan(sol["x"][1]) == pytest.approx(10, rel=1e-12)
    assert sol.stats["retries"] == 1


@engines
def test_blow_up(engine):
    kernel = mmcodegen.build(backward_euler([x**2], [x]))
    with pytest.raises(SolverError, match=r"t = 0\.99.*blow") as caught:
        kernel.solve((0, 2), [1], dt=0.001, save_every=100, engine=engine)
    error = pickle.loads(pickle.dumps(caught.value))
    assert 0.99 < error.t < 1
    assert error.solution.t[-1] == error.t
    assert error.solution["x"][:6] == pytest.approx(1 / (1 - error.solution.t[:6]), rel=0.01)


@engines
def test_a_step_out_of_a_logarithms_domain(engine):
    old = shift(x, t=-1)
    rest = {0: (x - old) / tau + 1, 1: (y - shift(y, t=-1)) / tau - sp.log(x)}
    kernel = mmcodegen.build(
        Scheme(Problem([x.diff(t) + 1, y.diff(t) - sp.log(x)], [x, y]), {}, rest)
    )
    with pytest.raises(SolverError, match="domain") as caught:
        kernel.solve((0, 2), [1.05, 0], dt=0.1, engine=engine)
    assert caught.value.t == 1
    assert np.isfinite(caught.value.solution["y"]).all()


def test_a_start_that_cannot_be_made():
    with pytest.raises(SolverError, match="start-up") as caught:
        example("pendulum").solve(**GOOD, params={"length": 0})
    assert list(caught.value.solution["theta"]) == [2]


def test_a_simulation_equals_a_solve_however_it_is_split():
    kernel = example("two_body")
    sol = kernel.solve((3, 13), [1, 0.3, -0.5, 0], dt=0.01)
    sim = kernel.simulation([1, 0.3, -0.5, 0], dt=0.01, t0=3)
    done = 0
    for steps in (0, 1, 1, 7, 991):
        sim.advance(steps)
        done += steps
        assert sim.t == sol.t[done]
        assert sim.state == {name: sol[name][done] for name in sol}
        assert sim.invariants == {name: values[done] for name, values in sol.invariants.items()}


def test_memory_does_not_grow_with_unsaved_steps():
    kernel = example("harmonic_oscillator")
    tracemalloc.start()
    kernel.solve((0, 1e4), [1, 0], dt=0.001, save_every=None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100_000


def final_angle(kernel, start):
    return kernel.solve((0, 1000), [start, 0], dt=0.01, save_every=None)["theta"][-1]


def test_threads_and_spawned_workers_get_the_same_numbers():
    kernel, starts = example("pendulum"), [1, 2, 1, 2]
    expected = [final_angle(kernel, start) for start in starts]
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(final_angle, [kernel] * 4, starts)) == expected
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        run = pool.submit(kernel.solve, (0, 1000), [2, 0], dt=0.01, save_every=None)
        assert run.result()["theta"][-1] == expected[1]


def test_ctrl_c_stops_a_long_loop():
    script = (
        "import sys, signal, mmcodegen\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "kernel = mmcodegen.build(sys.argv[1])\n"
        "try:\n"
        "    print('running', flush=True)\n"
        "    kernel.solve((0, 1e9), [2, 0], dt=0.01, save_every=None)\n"
        "except KeyboardInterrupt:\n"
        "    print('stopped', flush=True)\n"
    )
    command = [sys.executable, "-c", script, EXAMPLES / "pendulum.py"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "running\n"
            time.sleep(0.5)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=20)[0] == "stopped\n"
        finally:
            child.kill()
