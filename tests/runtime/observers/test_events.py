"""`t_eval`, events and ensembles."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from support import example, t, x

import mmcodegen
from mmcodegen import Event, InputError, Problem, derive

CIRCLE = [1, 0, 0, 1]


@pytest.mark.parametrize("options", [{}, {"rtol": 1e-14}, {"engine": "python"}])
@pytest.mark.parametrize("sign", [1, -1])
def test_t_eval_keeps_the_laws_and_leaves_the_run_alone(options, sign):
    times = sign * np.array([0, 0.01, 0.02, 0.5, 3.3, 9.99, 10])
    sol = example("kepler").solve((0, 10 * sign), CIRCLE, dt=0.5, t_eval=times, **options)
    assert np.array_equal(sol.t, times)
    assert sol["y"] == pytest.approx(np.sin(times), abs=1e-11)
    assert max(sol.drift.values()) < 1e-14
    assert (
        sol["y"][-1] == example("kepler").solve((0, 10 * sign), CIRCLE, dt=0.5, **options)["y"][-1]
    )


def test_t_eval_of_a_hand_written_scheme():
    times = np.linspace(0.0005, 3, 17)
    sol = example("harmonic_oscillator").solve((0, 3), [1, 0], dt=0.001, t_eval=times)
    assert sol["x"] == pytest.approx(np.cos(5**0.5 * times), abs=1e-5)
    with pytest.raises(InputError, match="from 0 to 3"):
        example("harmonic_oscillator").solve((0, 3), [1, 0], dt=0.1, t_eval=[1, 4])


def test_a_poincare_section_matches_scipy():
    def section(t, s):
        return s[0]

    def rates(t, s):
        return [s[1], -s[0] - 2 * s[0] * s[2], s[3], -s[2] - s[0] ** 2 + s[2] ** 2]

    section.direction, start = 1, [-0.01, 0.3, 0.1, 0.1]
    sol = example("henon_heiles").solve((0, 100), start, dt=0.8, events=["section", section])
    truth = solve_ivp(rates, (0, 100), start, "DOP853", events=section, rtol=1e-13, atol=1e-14)
    for times, states in zip(sol.t_events, sol.y_events, strict=True):
        assert times == pytest.approx(truth.t_events[0], abs=1e-10)
        assert states == pytest.approx(truth.y_events[0], abs=1e-10)
        q, _, r, _ = states.T
        assert (states**2).sum(axis=1) / 2 + q * q * r - r**3 / 3 == pytest.approx(
            sol.invariants["energy"][0], abs=3e-16
        )
    assert np.array_equal(sol["y"], example("henon_heiles").solve((0, 100), start, dt=0.8)["y"])


def test_terminal_events():
    g = sp.Symbol("g")
    events = {"ground": Event(x, direction=-1, terminal=True), "top": x.diff(t)}
    kernel = mmcodegen.build(derive(Problem(x.diff(t, 2) + g, x, {g: 2}, events=events), 4))
    sol = kernel.solve((0, 70), [0, 3], dt=0.7, events=["ground", "top"])
    assert sol.t == pytest.approx([0, 0.7, 1.4, 2.1, 2.8, 3])
    assert np.concatenate(sol.t_events) == pytest.approx([3, 1.5], abs=1e-14)
    assert list(
        kernel.solve((0, 100), [0, 3], dt=0.7, events="ground", t_eval=[1, 2.9, 3.1]).t
    ) == [1, 2.9]

    def third(t, s):
        return s[0]

    third.terminal = 3
    sol = example("harmonic_oscillator").solve(
        (0, 100), [1, 0], dt=0.001, events=third, save_every=None
    )
    assert sol.t == pytest.approx([0, 2.5 * np.pi / 5**0.5], abs=1e-5)
    with pytest.raises(InputError, match="Did you mean 'ground'"):
        kernel.solve((0, 1), [0, 3], dt=1, events="grund")


@pytest.mark.parametrize(
    ("name", "rest", "dt", "parameter"),
    [
        ("pendulum", [0], 0.01, "g"),
        ("lorenz", [1, 1], 0.001, "r"),
        ("lotka_volterra", [1.2], 0.001, "a"),
        ("double_pendulum", [0, 0.5, 0], 0.02, "g"),
        ("two_body", [0, 0, 0.2], 0.01, None),
    ],
)
def test_members_equal_single_runs_on_any_number_of_threads(name, rest, dt, parameter):
    kernel, firsts, values = example(name), np.linspace(0.3, 0.9, 75), np.linspace(1, 2, 75)
    run = {"t_span": (0, 103 * dt), "dt": dt, "save_every": 10}
    one, two = (
        kernel.ensemble(
            **run, y0=[firsts, *rest], params={parameter: values} if parameter else {}, threads=n
        )
        for n in (1, 2)
    )
    assert one.ok.all()
    assert one.to_xarray().equals(two.to_xarray())
    for k in (0, 9, 74):
        alone = kernel.solve(
            **run, y0=[firsts[k], *rest], params={parameter: values[k]} if parameter else {}
        )
        assert np.array_equal(one.t, alone.t)
        assert all(one[u][:, k] == pytest.approx(alone[u], abs=1e-13) for u in alone)
    assert max(one.drift.values()) < 1e-13


@pytest.mark.parametrize("derived", [True, False])
def test_a_failed_member_harms_no_other(derived):
    problem = Problem(x.diff(t) - x**2, x)
    old = mmcodegen.shift(x, t=-1)
    midpoint = mmcodegen.Scheme(
        problem, {}, {0: (x - old) / mmcodegen.step(t) - (x + old) ** 2 / 4}
    )
    starts = np.array([1.5, 0.1, -1, 3, 0, 0.4])
    sol = mmcodegen.build(derive(problem, 4) if derived else midpoint).ensemble(
        (0, 2), [starts], dt=0.001, save_every=100
    )
    assert list(sol.ok) == [False, True, True, False, True, True]
    good = np.outer(sol.t, starts) < 0.91
    assert sol["x"][good] == pytest.approx((starts / (1 - np.outer(sol.t, starts)))[good], rel=1e-3)
    assert np.isnan(sol["x"][-1, ~sol.ok]).all()


def test_members_must_match():
    with pytest.raises(InputError, match="one per member"):
        example("pendulum").ensemble((0, 1), [[1, 2], [0, 0, 0]], dt=0.1)
