"""The small language of moments and objectives, read from its syntax tree and never run as code."""

import ast
import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from rsim.arrays import Floats
from rsim.errors import ProblemError
from rsim.problem.checks import show

MAX_LENGTH = 500
_PARTS = "numbers, + - * / ** %, comparisons, abs, log, exp, sqrt, min and max."
_OF_POINTS, OF_OUTPUTS = f"Use x, x[0], {_PARTS}", f"Use the outputs' names, {_PARTS}"
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
}
_UNARY = {"abs": np.abs, "log": np.log, "exp": np.exp, "sqrt": np.sqrt}
_VARIADIC = {"min": np.minimum, "max": np.maximum}


def tree(text: str) -> ast.expr:
    return ast.parse(text.strip(), mode="eval").body


known_tree = functools.lru_cache(maxsize=1024)(tree)  # for those that are only read


@contextlib.contextmanager
def explained(text: str, allowed: str) -> Iterator[None]:
    """Turn whatever is wrong with `text` into an error that quotes it."""
    try:
        if len(text) > MAX_LENGTH:
            raise ProblemError(f"is longer than {MAX_LENGTH} characters. Shorten it.")
        yield
    except ProblemError as error:
        raise ProblemError(f"of = {show.repr(text)} {error}") from None
    except (SyntaxError, ValueError, RecursionError, OverflowError):
        raise ProblemError(f"of = {show.repr(text)} is not an expression. {allowed}") from None


def evaluate(text: str, points: Floats) -> Floats:
    """The expression at each of `points`, whose shape is (n,) or (n, d)."""
    with explained(text, _OF_POINTS), np.errstate(all="ignore"):
        values = _value(known_tree(text), points, {}, _OF_POINTS)
    return np.broadcast_to(values, (len(points),)).astype(np.float64)


def of_outputs(text: str, outputs: Mapping[str, Floats]) -> Floats:
    """A checked expression in the outputs, whose names are in quotes, on each path."""
    with np.errstate(all="ignore"):
        values = _value(known_tree(text), np.empty((1, 0)), outputs, OF_OUTPUTS)
    return np.broadcast_to(values, next(iter(outputs.values())).shape)


def check(text: str, coordinates: int, outputs: Iterable[str], allowed: str) -> None:
    with np.errstate(all="ignore"):
        _value(tree(text), np.ones((1, coordinates)), dict.fromkeys(outputs, np.ones(1)), allowed)


def _value(node: ast.expr, points: Floats, outputs: Mapping[str, Floats], allowed: str) -> Floats:
    def of(child: ast.expr) -> Floats:
        return _value(child, points, outputs, allowed)

    result: Any
    match node:
        case ast.Constant(value=int() | float() as constant):
            result = float(constant)
        case ast.Constant(value=str() as name) if name in outputs:
            result = outputs[name]
        case ast.Name(id="x") if points.size == len(points):
            result = points.ravel()
        case ast.Name(id="x"):
            raise ProblemError("uses x alone, but this input is a vector. Write x[0], x[1], ...")
        case ast.Subscript(value=ast.Name(id="x"), slice=ast.Constant(value=int() as position)):
            columns = points.reshape(len(points), -1)
            if position >= columns.shape[1]:
                raise ProblemError(f"reads x[{position}], but x ends at x[{columns.shape[1] - 1}].")
            result = columns[:, position]
        case ast.BinOp(op=ast.BitXor()):
            raise ProblemError("uses ^. Write a power as x**2.")
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            result = _OPERATORS[type(operator)](of(left), of(right))
        case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
            result = _OPERATORS[type(operator)](of(operand))
        case ast.BoolOp(operator, operands):
            result = functools.reduce(_OPERATORS[type(operator)], map(of, operands))
        case ast.Compare(left, operators, others):
            sides = [of(side) for side in (left, *others)]
            result = functools.reduce(np.logical_and, map(_compare, operators, sides, sides[1:]))
        case ast.Call(ast.Name(id=name), [argument], []) if name in _UNARY:
            result = _UNARY[name](of(argument))
        case ast.Call(ast.Name(id=name), [_, _, *_] as arguments, []) if name in _VARIADIC:
            result = functools.reduce(_VARIADIC[name], map(of, arguments))
        case _:
            raise ProblemError(f"may not contain {show.repr(ast.unparse(node))}. {allowed}")
    return np.asarray(result, dtype=np.float64)


def _compare(operator: ast.cmpop, left: Floats, right: Floats) -> Any:
    # A computed point such as 0.1 + 0.2 must count as the 0.3 that the user wrote.
    equal = np.isclose(left, right, rtol=1e-14, atol=0)
    match operator:
        case ast.Eq():
            return equal
        case ast.NotEq():
            return ~equal
        case ast.Lt():
            return (left < right) & ~equal
        case ast.LtE():
            return (left < right) | equal
        case ast.Gt():
            return (left > right) & ~equal
        case ast.GtE():
            return (left > right) | equal
    raise ProblemError("may not contain 'is' or 'in'. Use == or !=.")
