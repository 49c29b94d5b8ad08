"""Numbers on the command line, which may be formulas such as 2*pi. They are parsed, never run."""

import ast
import contextlib
import math
import operator
from typing import Any

import click

LONGEST = 200  # characters

CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e, "E": math.e}
FUNCTIONS = "sqrt exp log log10 sin cos tan asin acos atan sinh cosh tanh radians".split()  # noqa: SIM905
OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


class Number(click.ParamType):
    name = "number"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        with contextlib.suppress(ValueError):
            return float(value)
        if len(value) > LONGEST:
            self.fail(f"a formula may have at most {LONGEST} characters", param, ctx)
        try:
            return _value(ast.parse(value.strip().replace("^", "**"), mode="eval").body)
        except SyntaxError:
            problem = (
                "is neither a number nor a formula such as 2*pi, made of numbers, + - * / **, pi, "
                f"e and {', '.join(FUNCTIONS)}"
            )
        except (ArithmeticError, ValueError):
            problem = "has no real, finite value"
        self.fail(f"{value!r} {problem}", param, ctx)


def _value(node: ast.expr) -> float:
    match node:
        case ast.Constant(int() | float() as number):
            return float(number)
        case ast.Name(name) if name in CONSTANTS:
            return CONSTANTS[name]
        case ast.UnaryOp(sign, operand) if type(sign) in OPERATORS:
            return float(OPERATORS[type(sign)](_value(operand)))
        case ast.BinOp(left, sign, right) if type(sign) in OPERATORS:
            return float(OPERATORS[type(sign)](_value(left), _value(right)))
        case ast.Call(ast.Name(name), [argument], []) if name in FUNCTIONS:
            return float(getattr(math, name)(_value(argument)))
    raise SyntaxError


NUMBER = Number()
