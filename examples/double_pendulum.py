"""A chaotic double pendulum, whose equations come from its Lagrangian with a full mass matrix."""

import sympy as sp
from sympy.physics.mechanics import LagrangesMethod, dynamicsymbols

from mmcodegen import Problem, Run, derive

t, g, m1, m2, l1, l2 = sp.symbols("t g m1 m2 l1 l2")
upper, lower = dynamicsymbols("upper lower")

first = l1 * sp.Matrix([sp.sin(upper), -sp.cos(upper)])
second = first + l2 * sp.Matrix([sp.sin(lower), -sp.cos(lower)])
bobs = [(m1, first), (m2, second)]

kinetic = sum(m * place.diff(t).dot(place.diff(t)) / 2 for m, place in bobs)
potential = sum(m * g * place[1] for m, place in bobs)

problem = Problem(
    equations=LagrangesMethod(kinetic - potential, [upper, lower]).form_lagranges_equations(),
    unknowns=[upper, lower],
    parameters={g: 9.81, m1: 1.0, m2: 0.5, l1: 1.0, l2: 0.7},
    laws={"energy": kinetic + potential},
)

scheme = derive(problem, order=12)

run = Run(
    t_span=(0, 1000),
    y0={"upper": 2, "upper_t": 0, "lower": 2.5, "lower_t": 0},
    dt=0.01,
    save_every=10,
)
