"""Formulas on the command line."""

import math

import click
import pytest

from mmcodegen.cli.numbers import NUMBER


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 0.001),
        (" -pi/2", -math.pi / 2),
        ("2*pi*10^3", 2000 * math.pi),
        ("-2^2", -4),
        ("1/3", 1 / 3),
        ("sqrt(2) - radians(90)", math.sqrt(2) - math.pi / 2),
    ],
)
def test_a_formula_has_its_value(text, value):
    assert NUMBER.convert(text, None, None) == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("open('x', 'w')", "neither a number"),
        ("pi.real", "neither a number"),
        ("2pi", "neither a number"),
        ("1,5", "neither a number"),
        ("1j", "neither a number"),
        ("1/0", "no real, finite value"),
        ("9**9**9", "no real, finite value"),
        ("(-1)^0.5", "no real, finite value"),
        ("1+" * 200 + "1", "at most 200"),
    ],
)
def test_anything_else_is_refused(text, message):
    with pytest.raises(click.BadParameter, match=message):
        NUMBER.convert(text, None, None)
