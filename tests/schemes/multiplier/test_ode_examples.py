"""The paper's six ODE schemes: their closed forms, orders, laws and trajectories."""

import mpmath as mp
import numpy as np
import pytest
from scipy.special import ellipj, ellipk
from support import EXAMPLES, example, orders, reference

import mmcodegen
from mmcodegen.spec.loading import load_spec


def pendulum(levels, h):
    (a,), (b,), (c,) = levels
    return [(c - 2 * b + a) / h**2 - 9.81 * (mp.cos(c) - mp.cos(a)) / (c - a)]


def harmonic_oscillator(levels, h):
    (a,), (b,), (c,) = levels
    return [(c - 2 * b + a) / h**2 + 5 * (c + 2 * b + a) / 4]


def damped_oscillator(levels, h):
    (a,), (b,), (c,) = levels
    a, c = a * mp.exp(-h / 4), c * mp.exp(h / 4)
    return [(c - 2 * b + a) / h**2 + (5 - 1 / 16) * (c + 2 * b + a) / 4]


def two_body(levels, h):
    old, new = levels[0][0] - levels[0][1], levels[2][0] - levels[2][1]
    force = (mp.cosh(new) - mp.cosh(old)) / (new - old)
    second = [(levels[2][j] - 2 * levels[1][j] + levels[0][j]) / h**2 for j in (0, 1)]
    return [second[0] + force, second[1] - force]


def lotka_volterra(levels, h):
    (x0, y0), (x, y) = levels
    top = (mp.log(x / x0) - (x - x0) + mp.log(y / y0) - (y - y0) / y) / h - (1 / x - 1) * x * (
        1 - y
    )
    return [top / (1 / x - 1), (y - y0) / h + y * (1 - x)]


def lorenz(levels, h):
    x, y, z = ((a + b) / 2 for a, b in zip(*levels, strict=True))
    dx, dy, dz = ((b - a) / h for a, b in zip(*levels, strict=True))
    return [dx - 10 * y, dy - x * (28 - z), dz - x * y]


# The closed form, the shape of its levels, its order, and the first-order system that it solves.
PAPER = {
    pendulum: ((3, 1), 2, lambda t, s: [s[1], -9.81 * np.sin(s[0])]),
    harmonic_oscillator: ((3, 1), 2, lambda t, s: [s[1], -5 * s[0]]),
    damped_oscillator: ((3, 1), 2, lambda t, s: [s[1], -5 * s[0] - s[1] / 2]),
    two_body: ((3, 2), 2, lambda t, s: [s[1], -np.sinh(s[0] - s[2]), s[3], np.sinh(s[0] - s[2])]),
    lotka_volterra: ((2, 2), 1, lambda t, s: [s[0] * (1 - s[1]), s[1] * (s[0] - 1)]),
    lorenz: ((2, 3), 2, lambda t, s: [10 * s[1], s[0] * (28 - s[2]), s[0] * s[1]]),
}
each_example = pytest.mark.parametrize("form", PAPER, ids=lambda form: form.__name__)


def run_of(form):
    return load_spec(EXAMPLES / f"{form.__name__}.py").run.keywords()


@each_example
@mp.workdps(40)
def test_residual_and_jacobian_equal_the_closed_form(form):
    kernel, shape = example(form.__name__), PAPER[form][0]
    for levels in np.random.default_rng(1).uniform(0.2, 2.5, (10, *shape)):
        *old, new = [list(map(mp.mpf, level)) for level in levels]

        def exact(*new, old=old):
            return form([*old, new], mp.mpf(0.3))

        expected = np.array(mp.jacobian(exact, new).tolist(), float)
        assert kernel.residual(levels, t=7, dt=0.3) == pytest.approx(exact(*new), rel=1e-12)
        assert kernel.jacobian(levels, t=7, dt=0.3) == pytest.approx(expected, rel=1e-12, abs=1e-13)


@each_example
def test_converges_at_its_order(form):
    kernel, (_, order, rates) = example(form.__name__), PAPER[form]
    y0 = run_of(form)["y0"]
    truth = reference(rates, [y0[name] for name in kernel.variables], np.linspace(0, 0.5, 6))
    errors = []
    for steps in (100, 200, 400):
        sol = kernel.solve((0, 0.5), y0, dt=0.1 / steps, save_every=steps)
        errors.append(max(abs(sol[u] - truth[kernel.variables.index(u)]).max() for u in sol))
    assert orders(errors) == pytest.approx(order, abs=0.05)


@each_example
def test_keeps_its_laws_over_its_own_run(form):
    sol = example(form.__name__).solve(**run_of(form))
    assert sol.invariants
    assert all(np.ptp(values) <= 1e-12 for values in sol.invariants.values())


@each_example
def test_the_two_engines_agree(form):
    kernel, run = example(form.__name__), run_of(form)
    run |= {"t_span": (0, 600 * run["dt"]), "save_every": 7}
    c, python = kernel.solve(**run), kernel.solve(**run | {"engine": "python"})
    assert np.array_equal(c.t, python.t)
    for name in c:
        assert python[name] == pytest.approx(c[name], rel=1e-12, abs=1e-12)
    assert max(python.drift.values()) <= 1e-12


@pytest.mark.parametrize(
    ("dt", "engine", "error"), [(0.01, "c", 0.106), (0.01, "python", 0.106), (0.001, "c", 0.0094)]
)
def test_lotka_volterra_has_the_published_error(dt, engine, error):
    sol = example("lotka_volterra").solve((0, 20), [2, 1.2], dt=dt, engine=engine)
    truth = reference(PAPER[lotka_volterra][2], [2, 1.2], [0, 20])[:, -1]
    assert abs([sol["x"][-1], sol["y"][-1]] - truth).max() == pytest.approx(error, rel=0.02)


def test_lotka_volterra_passes_its_pole_cycle_after_cycle():
    sol = example("lotka_volterra").solve((0, 1000), [2, 1.2], dt=0.001, save_every=100)
    truth = reference(PAPER[lotka_volterra][2], [2, 1.2], sol.t)
    crossings = [np.count_nonzero(np.diff(prey > 1)) for prey in (sol["x"], truth[0])]
    assert crossings[1] > 300
    assert abs(crossings[0] - crossings[1]) <= 1
    assert sol.drift["psi"] <= 1e-12


@pytest.mark.parametrize("engine", ["c", "python"])
def test_lotka_volterra_starts_on_its_pole(engine):
    kernel = example("lotka_volterra")
    moving = kernel.solve((0, 1), [1, 2], dt=0.001, engine=engine)
    truth = reference(PAPER[lotka_volterra][2], [1, 2], moving.t)
    assert moving["x"] == pytest.approx(truth[0], abs=3e-3)
    resting = kernel.solve((0, 1), [1, 1], dt=0.1, engine=engine)
    assert (resting["x"] == 1).all()
    assert (resting["y"] == 1).all()


def test_only_lotka_volterra_warns_of_a_pole():
    with pytest.warns(mmcodegen.PoleWarning, match=r"pole where c - d\*x\(t\) = 0"):
        mmcodegen.build(EXAMPLES / "lotka_volterra.py")
    for form in PAPER.keys() - {lotka_volterra}:
        mmcodegen.build(EXAMPLES / f"{form.__name__}.py")  # here a warning is an error


def test_appendix_b():
    omega = np.sqrt(5 - 1 / 16)
    exact = np.exp(-2.5) * (np.cos(10 * omega) + np.sin(10 * omega) / (4 * omega))
    kernel = example("damped_oscillator")
    runs = [kernel.solve((0, 10), [1, 0], dt=10 / n) for n in (200, 400, 800, 1600)]
    errors = [abs(sol["x"][-1] - exact) for sol in runs]
    assert errors == pytest.approx([1.992e-4, 5.414e-5, 1.383e-5, 3.477e-6], rel=5e-4)
    assert orders([abs(s.invariants["psi"][-1] - 2.5) for s in runs]) == pytest.approx(2, abs=0.01)
    assert np.ptp(runs[0].invariants["psi"]) <= 5.4e-14


def test_the_damped_oscillator_does_not_overflow():
    kernel, levels = example("damped_oscillator"), [[1.0], [0.9], [0.7]]
    assert kernel.residual(levels, t=5000, dt=0.05) == kernel.residual(levels, t=0, dt=0.05)
    sol = kernel.solve((0, 5000), [1, 0], dt=0.05, save_every=1000)
    assert abs(sol["x"][-1]) < 1e-300
    assert np.ptp(sol.invariants["psi"][sol.t <= 2500]) < 1e-10


@pytest.mark.parametrize(("dt", "error"), [(0.01, 0.5), (0.001, 1e-3)])
def test_ten_million_pendulum_steps(dt, error):
    kernel = example("pendulum")
    sol = kernel.solve((0, 1e7 * dt), [2, 0], dt=dt, params={"g": 1}, save_every=1000)
    assert sol.stats.steps == 10**7
    assert sol.drift["energy"] <= 1e-13
    m = np.sin(1) ** 2
    exact = 2 * np.arcsin(np.sqrt(m) * ellipj((sol.t + ellipk(m)) % (4 * ellipk(m)), m)[0])
    assert abs(sol["theta"] - exact).max() < error
    assert abs(sol["theta"] - exact)[:10].max() < 5 * dt**2
