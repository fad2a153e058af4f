"""Users' formulas in the phase, parsed into a tree of NumPy calls. Nothing is ever executed as code."""

import ast
import math
import warnings
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from swarm_env.errors import CurveError
from swarm_env.geometry.notation import in_python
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
_OTHER_NAMES = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan"}


def parse(text: str) -> Formula:
    """Parse a formula such as `s*sin(2*φ)^2`."""
    if len(text) > MAX_LENGTH:
        raise CurveError(f"an expression may have {MAX_LENGTH} characters; this one has {len(text)}")
    try:
        return _build(_tree(in_python(text)), depth=0)
    except (CurveError, OverflowError) as error:
        raise CurveError(f"cannot read the expression {text!r}: {error}") from None


def _tree(source: str) -> ast.expr:
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        if source.count("(") != source.count(")"):
            raise CurveError("its brackets do not pair up. Close every bracket.") from None
        raise CurveError(
            "write every product with *, and a function's argument in brackets, as in 's*sin(2*phi)^2'."
        ) from None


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
                raise CurveError(
                    f"{unknown_name('name', name, _NAMES)} The phase is phi, and a product needs *."
                )
            return _NAMES[name]
        case ast.UnaryOp(op=operator, operand=operand) if type(operator) in _OPERATORS:
            function, operands = _OPERATORS[type(operator)], [operand]
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
            function, operands = _OPERATORS[type(operator)], [left, right]
        case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]):
            name = _OTHER_NAMES.get(name, name)
            if name in _NAMES:
                raise CurveError(f"{name} is no function. Write a product with *, as in {name}*(...).")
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
