"""`discover`, against multipliers from the literature and SymPy's own differentiation."""

import random

import numpy as np
import pytest
import sympy as sp
from click.testing import CliRunner
from support import ROOT
from sympy.core.function import AppliedUndef

from mmcodegen import Problem, SpecError, discover
from mmcodegen.cli import main
from mmcodegen.spec.loading import load_spec

t, x, y, a, b, c, d = sp.symbols("t x y a b c d")
p, q, r, s = (sp.Function(name)(t) for name in "pqrs")
u, v = (sp.Function(name)(t, x) for name in "uv")
U, V, H = (sp.Function(name)(t, x, y) for name in "UVH")
pt, qt, ut, ux, vx = p.diff(t), q.diff(t), u.diff(t), u.diff(x), v.diff(x)
ptt, qtt = pt.diff(t), qt.diff(t)
pull = a / sp.sqrt(p**2 + q**2) ** 3
KDV = [ut + u * ux + u.diff(x, 3)]

# The equations, the unknowns, the arguments, and a basis of the multipliers.
CASES = {
    "pendulum": ([ptt + a / b * sp.sin(p)], [p], {}, [[pt]]),
    "first-order pendulum": (
        [pt - q, qt + sp.sin(p) / (a + b)],
        [p, q],
        {},
        [[sp.sin(p), (a + b) * q]],
    ),
    "damped": ([a * ptt + b * pt + c * p], [p], {}, [[sp.exp(b * t / a) * (pt + b * p / (2 * a))]]),
    "floats": (
        [1.3 * ptt + 0.1 * 3 * pt + sp.pi * p],
        [p],
        {},
        [[sp.exp(3 * t / 13) * (26 * pt + 3 * p)]],
    ),
    "two bodies": ([ptt + sp.sinh(p - q), qtt - sp.sinh(p - q)], [p, q], {}, [[1, 1], [pt, qt]]),
    "Lotka-Volterra": (
        [pt - p * (a - b * q), qt + q * (c - d * p)],
        [p, q],
        {},
        [[c / p - d, a / q - b]],
    ),
    "Lorenz": (
        [pt - a * q, qt - p * (b - r), r.diff(t) - p * q],
        [p, q, r],
        {},
        [[-p / a, 0, 1], [0, q, r - b]],
    ),
    "Kepler": (
        [ptt + pull * p, qtt + pull * q],
        [p, q],
        {},
        [[pt, qt], [-q, p], [-q * qt, 2 * p * qt - q * pt], [2 * q * pt - p * qt, -p * pt]],
    ),
    "rigid body": (
        [a * pt - (b - c) * q * r, b * qt - (c - a) * p * r, c * r.diff(t) - (a - b) * p * q],
        [p, q, r],
        {},
        [[p, q, r], [a * p, b * q, c * r]],
    ),
    "Hénon-Heiles": ([ptt + p + 2 * p * q, qtt + q + p**2 - q**2], [p, q], {}, [[pt, qt]]),
    "SIR": (
        [pt + a * p * q, qt - a * p * q + b * q, r.diff(t) - b * q],
        [p, q, r],
        {},
        [[1, 1, 1], [a - b / p, a, 0]],
    ),
    "van der Pol": ([ptt + a * (p**2 - 1) * pt + p], [p], {}, []),
    "terms": (
        [ptt + p],
        [p],
        {"degree": 0, "terms": [sp.cos(t), sp.sin(t)]},
        [[sp.cos(t)], [sp.sin(t)]],
    ),
    "two rates": ([ptt - a**2 * p], [p], {"degree": 0}, [[sp.exp(a * t)], [sp.exp(-a * t)]]),
    "Burgers": ([ut + u * ux], [u], {"degree": 3}, [[1], [u], [u**2], [u**3], [1 / u]]),
    "KdV": (KDV, [u], {}, [[1], [u]]),
    "damped KdV": ([KDV[0] + a * u], [u], {}, [[sp.exp(a * t)], [sp.exp(2 * a * t) * u]]),
    "heat": ([ut - a * ux.diff(x)], [u], {"explicit": 2}, [[1], [x], [x**2 - 2 * a * t]]),
    "wave": ([ut.diff(t) - c**2 * ux.diff(x)], [u], {"degree": 1}, [[1], [ut], [ux]]),
    "sine-Gordon": ([ut.diff(t) - ux.diff(x) + sp.sin(u)], [u], {}, [[ut], [ux]]),
    "BBM": ([ut + u * ux - ut.diff(x, 2)], [u], {"order": 2}, [[1], [u], [u**2 - 2 * ut.diff(x)]]),
    "NLS": (
        [ut + vx.diff(x) + (u**2 + v**2) * v, v.diff(t) - ux.diff(x) - (u**2 + v**2) * u],
        [u, v],
        {},
        [[u, v], [vx, -ux]],
    ),
    "shallow water": (
        [
            U.diff(t) + U * U.diff(x) + V * U.diff(y) + a * H.diff(x),
            V.diff(t) + U * V.diff(x) + V * V.diff(y) + a * H.diff(y),
            H.diff(t) + (H * U).diff(x) + (H * V).diff(y),
        ],
        [U, V, H],
        {},
        [[0, 0, 1], [H, 0, U], [0, H, V], [H * U, H * V, (U**2 + V**2) / 2 + a * H]],
    ),
}


def problem_of(equations, unknowns):
    parameters = sp.Tuple(*equations).free_symbols - {t, x, y}
    return Problem(equations, unknowns, dict.fromkeys(sorted(parameters, key=str), 1.0))


def sampled(vectors):
    """A row for each vector: its values at random jets, with the parameters held fixed."""
    table = sp.Tuple(*(sp.Tuple(*vector) for vector in vectors))
    varying = sorted(table.atoms(sp.Derivative, AppliedUndef) | {t, x, y}, key=str)
    rng = random.Random(0)
    fixed = {z: sp.Float(rng.uniform(1, 2)) for z in sorted(table.free_symbols, key=str)}
    points = [fixed | {z: sp.Float(rng.uniform(0.5, 1.5)) for z in varying} for _ in range(8)]
    return np.hstack([np.array(table.xreplace(point), dtype=float) for point in points])


def assert_holds(law, problem):
    flow = sum(flux.diff(axis) for flux, axis in zip(law.flux or (), problem.space, strict=True))
    source = sum(m * f for m, f in zip(law.multiplier, problem.equations, strict=True))
    left, right = sampled([[source], [law.density.diff(problem.time) + flow]])
    assert abs(left).max() > 0
    assert abs(left - right).max() < 1e-12 * abs(left).max()


@pytest.mark.parametrize("name", CASES)
def test_finds_exactly_the_known_laws(name):
    equations, unknowns, options, known = CASES[name]
    problem = problem_of(equations, unknowns)
    laws = discover(problem, **options)
    assert list(laws) == [f"law_{k + 1}" for k in range(len(known))]
    for law in laws.values():
        assert_holds(law, problem)
    if known:
        values = sampled([*(law.multiplier for law in laws.values()), *known])
        values /= abs(values).max(axis=1, keepdims=True)
        ranks = [np.linalg.matrix_rank(rows, 1e-10) for rows in (values, *np.split(values, 2))]
        assert ranks == [len(known)] * 3


def test_kdv_has_four_tidy_multipliers():
    laws = discover(problem_of(KDV, [u]), order=2, degree=2, explicit=1)
    found = [law.multiplier for law in laws.values()]
    assert found == [(1,), (u,), (x - t * u,), (u**2 + 2 * u.diff(x, 2),)]
    assert list(Problem(KDV, [u], laws=laws).laws) == list(laws)


def test_long_floats_give_laws_that_the_problem_accepts():
    equations = [1.2345678912345678 * ptt + 0.7071067811865476 * pt + p]
    problem = Problem(equations, [p], laws=discover(Problem(equations, [p])))
    assert_holds(problem.laws["law_1"], problem)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 20, "degree": 4}, "25,300 coefficients, and the limit is 6,000.*Lower"),
        ({"order": 10**9, "degree": 10**9}, "the limit is"),
        ({"order": -1}, "order must be a whole number"),
        ({"degree": 1.5}, "degree must be a whole number"),
        ({"explicit": True}, "explicit must be a whole number"),
        ({"terms": [ut]}, "which the equations determine"),
        ({"terms": [d * u]}, "terms"),
        ({"terms": "u"}, "terms"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(SpecError, match=message):
        discover(problem_of(KDV, [u]), **options)


def test_needs_a_problem():
    with pytest.raises(SpecError, match="takes a Problem, got list"):
        discover(KDV)


ODD_NAMES = """
from sympy import Function, Symbol, sin
from mmcodegen import Problem

time, sympy = Symbol("t"), 3
angles = [Function("θ'); raise SystemExit #")(time)]
pull = Symbol("1/0", positive=True) * sin(angles[0]) / 3
problem = Problem([angles[0].diff(time, 2) + pull], angles, {Symbol("1/0", positive=True): 1})
"""


@pytest.mark.parametrize("example", ["damped_oscillator", "lotka_volterra", "kdv", None])
def test_the_printed_code_runs_in_the_spec(example, tmp_path):
    spec = tmp_path / "spec.py"
    source = (ROOT / "examples" / f"{example}.py").read_text("utf-8") if example else ODD_NAMES
    spec.write_text(source, "utf-8")
    result = CliRunner().invoke(main, ["discover", str(spec), "--order", "2"])
    assert result.exit_code == 0, result.output
    spec.write_text(source + result.stdout, "utf-8")
    loaded = load_spec(spec)
    assert list(loaded.names["laws"]) == list(discover(loaded.problem, order=2)) != []
    for law in loaded.names["laws"].values():
        assert not law.density.atoms(sp.Float)
        assert_holds(law, loaded.problem)


def test_the_command_says_when_there_is_none():
    spec = ROOT / "examples" / "pendulum.py"
    result = CliRunner().invoke(main, ["discover", str(spec), "--order", "0"])
    assert result.exit_code == 0
    assert "No conservation law found" in result.output
