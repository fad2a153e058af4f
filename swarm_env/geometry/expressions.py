"""Users' formulas in the phase, parsed into a tree of NumPy calls. Nothing is ever executed as code."""

import ast
import math
import re
import warnings
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from swarm_env.errors import CurveError
from swarm_env.support.arrays import Floats
from swarm_env.support.names import unknown_name

Formula: TypeAlias = Callable[[Floats, float], Floats]
"""Phases and the distortion `s` in; one value per phase out."""

MAX_LENGTH = 1000
_MAX_DEPTH = 200

_FUNCTIONS: dict[str, np.ufunc] = {
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
}
_OPERATORS: dict[type[ast.AST], np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_NAMES: dict[str, Formula] = {
    "phi": lambda phase, s: phase,
    "s": lambda phase, s: np.full_like(phase, s),
    "pi": lambda phase, s: np.full_like(phase, math.pi),
}
_SPELLINGS = str.maketrans(
    {"^": "**", "φ": "phi", "ϕ": "phi", "π": "pi", "−": "-", "×": "*", "·": "*", "²": "**2", "³": "**3"}
)


def parse(text: str) -> Formula:
    """Parse a formula such as `s*sin(2*φ)^2`."""
    if len(text) > MAX_LENGTH:
        raise CurveError(f"an expression may have {MAX_LENGTH} characters; this one has {len(text)}")
    source = re.sub(r"\s+", " ", text.translate(_SPELLINGS)).strip()
    try:
        # Python would drop the rest as a comment.
        if "#" in source:
            raise SyntaxError
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise CurveError(
            f"cannot read the expression {text!r}. Close every bracket and write every product with *, "
            "as in 's*sin(2*phi)^2'."
        ) from None
    try:
        return _build(tree.body, depth=0)
    except (CurveError, OverflowError) as error:
        raise CurveError(f"in the expression {text!r}: {error}") from None


def _build(node: ast.expr, depth: int) -> Formula:
    if depth > _MAX_DEPTH:
        raise CurveError(f"it is nested more than {_MAX_DEPTH} deep")
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            number = float(value)
            return lambda phase, s: np.full_like(phase, number)
        case ast.Name(id=name):
            if name in _FUNCTIONS:
                raise CurveError(f"{name} needs an argument in brackets, as in {name}(phi)")
            if name not in _NAMES:
                raise CurveError(unknown_name("name", name, _NAMES))
            return _NAMES[name]
        case ast.UnaryOp(op=operator, operand=operand) if type(operator) in _OPERATORS:
            function, operands = _OPERATORS[type(operator)], [operand]
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
            function, operands = _OPERATORS[type(operator)], [left, right]
        case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]):
            if name not in _FUNCTIONS:
                raise CurveError(unknown_name("function", name, _FUNCTIONS))
            if len(operands) != 1:
                raise CurveError(f"{name} takes one argument")
            function = _FUNCTIONS[name]
        case _:
            raise CurveError(
                f"{ast.unparse(node)!r} is not allowed. Use numbers, phi, s, pi, + - * / ^ "
                f"and the functions {', '.join(_FUNCTIONS)}."
            )
    parts = [_build(operand, depth + 1) for operand in operands]
    return lambda phase, s: function(*(part(phase, s) for part in parts))
