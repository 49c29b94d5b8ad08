"""The Euler operator and the inverse of the divergence, against SymPy's differentiation."""

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import cos, exp, log, sin, sqrt
from sympy.calculus.euler import euler_equations

from mmcodegen import Problem
from mmcodegen.algebra.expansion import rejoined
from mmcodegen.algebra.jets import euler
from mmcodegen.frontend.lift import in_terms_of
from mmcodegen.frontend.lower import Lowering
from mmcodegen.laws.completion.antiderivative import antiderivative
from mmcodegen.laws.completion.divergence import invert
from mmcodegen.laws.completion.simplifier import Simplifier

t, x, y, a = sp.symbols("t x y a")
u, v = (sp.Function(name)(t, x, y) for name in "uv")
PROBLEM = Problem([u.diff(t), v.diff(t)], [u, v], {a: 1})
lower = Lowering(PROBLEM)
BLOCKS = [u, v, x, a, u.diff(x), u.diff(y), v.diff(y), v.diff(t), u.diff(x, 2), v.diff(x, y)]

currents = st.lists(
    st.tuples(st.integers(-3, 3), st.lists(st.sampled_from(BLOCKS), max_size=3)), max_size=2
).map(lambda terms: sp.Add(*(c * sp.Mul(*factors) for c, factors in terms)))


def lifted(f):
    return in_terms_of(PROBLEM, rejoined(f))


def divergence(parts):
    return sp.Add(*(part.diff(z) for part, z in zip(parts, (t, x, y), strict=True)))


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.tuples(currents, currents, currents))
def test_random_divergence_is_annihilated_and_inverted(parts):
    simplifier = Simplifier()
    f = lower(divergence(parts))
    assert [lifted(euler(f, j)).expand() for j in range(2)] == [0, 0]
    found, rest = invert(simplifier, simplifier.expand(f), [0, 1, 2])
    assert not rest
    assert (divergence(map(lifted, found)) - divergence(parts)).expand() == 0


def test_euler_operator_agrees_with_sympy():
    lagrangian = u.diff(t) ** 2 * v + x * sin(u) * u.diff(x, y) + v.diff(x, 2) ** 2
    f = lower(lagrangian)
    for j, equation in enumerate(euler_equations(lagrangian, [u, v], [t, x, y])):
        assert (lifted(euler(f, j)) - equation.lhs).expand() == 0


def test_jacobian_determinant_is_inverted():
    simplifier = Simplifier()
    f = cos(u) * (u.diff(x) * v.diff(y) - u.diff(y) * v.diff(x))
    found, _ = invert(simplifier, simplifier.expand(lower(f)), [0, 1, 2])
    assert (divergence(map(lifted, found)) - f).expand() == 0


@pytest.mark.parametrize(
    "f",
    [
        1 / x + sqrt(x),
        x**2 * log(x),
        log(x) / x,
        x**2 * exp(a * x),
        x * sin(a * x),
        exp(x) * cos(x),
        cos(x) ** 2,
        x ** (a + 1),
        x**3 / (1 + x**2),
        1 / (1 + x**2),
        (a + x + x**2) ** sp.Rational(-5, 2),
        sin(x) / (2 + cos(x)),
    ],
    ids=str,
)
def test_antiderivative(f):
    simplifier = Simplifier()
    primitive = antiderivative(simplifier, simplifier.expand(lower(f)), lower(x))
    error = (lifted(primitive).diff(x) - f).subs({x: sp.Rational(3, 7), a: sp.Rational(5, 3)})
    assert abs(error.evalf(30)) < 1e-25
