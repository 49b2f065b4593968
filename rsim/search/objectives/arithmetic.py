"""The value and the slopes of an objective's arithmetic, given its statistics."""

import ast

import numpy as np

from rsim.arrays import Floats
from rsim.problem import expressions

Dual = tuple[np.float64, Floats]


def value_and_slopes(text: str, statistics: Floats) -> tuple[float, Floats]:
    """A slope that does not exist, as of a ratio over 0, is given as 0."""
    with np.errstate(all="ignore"):
        value, slopes = _dual(expressions.known_tree(text), statistics)
    return float(value) if np.isfinite(value) else np.nan, np.where(np.isfinite(slopes), slopes, 0)


def is_linear(node: ast.expr) -> bool:
    match node:
        case ast.BinOp(left, ast.Add() | ast.Sub(), right):
            return is_linear(left) and is_linear(right)
        case ast.BinOp(left, ast.Mult(), right) if _is_constant(left):
            return is_linear(right)
        case ast.BinOp(left, ast.Mult() | ast.Div(), right):
            return is_linear(left) and _is_constant(right)
        case ast.UnaryOp(_, operand):
            return is_linear(operand)
    return isinstance(node, ast.Subscript) or _is_constant(node)


def arguments(text: str) -> list[str]:
    """Its parts that must not pass 0: divisors, and what logarithms and roots are taken of."""
    found = []
    for node in ast.walk(expressions.known_tree(text)):
        match node:
            case ast.BinOp(_, ast.Pow(), ast.Constant(value=int() | float() as power)) if (
                not power % 1
            ):
                continue  # a negative power is no constant, but a sign and a constant
            case (
                ast.BinOp(_, ast.Div(), argument)
                | ast.BinOp(argument, ast.Pow(), _)
                | ast.Call(ast.Name(id="log" | "sqrt"), [argument])
            ) if not _is_constant(argument):
                found.append(ast.unparse(argument))
    return list(dict.fromkeys(found))


def _is_constant(node: ast.expr) -> bool:
    return not any(isinstance(child, ast.Subscript) for child in ast.walk(node))


def _dual(node: ast.expr, statistics: Floats) -> Dual:
    match node:
        case ast.Subscript(slice=ast.Constant(value=int() as position)):
            return statistics[position], np.eye(len(statistics))[position]
        case ast.UnaryOp(operator, operand):
            value, slopes = _dual(operand, statistics)
            return (-value, -slopes) if isinstance(operator, ast.USub) else (value, slopes)
        case ast.BinOp(left, operator, right):
            return _combined(operator, _dual(left, statistics), _dual(right, statistics))
        case ast.Call(ast.Name(id=name), arguments):
            return _called(name, [_dual(argument, statistics) for argument in arguments])
    return np.float64(ast.literal_eval(node)), np.zeros(len(statistics))


def _combined(operator: ast.operator, left: Dual, right: Dual) -> Dual:
    (one, its), (other, others) = left, right
    match operator:
        case ast.Add():
            return one + other, its + others
        case ast.Sub():
            return one - other, its - others
        case ast.Mult():
            return one * other, its * other + one * others
        case ast.Div():
            return one / other, (its - one / other * others) / other
    by_power = one**other * np.log(one) * others if others.any() else 0.0
    return one**other, other * one ** (other - 1) * its + by_power


def _called(name: str, arguments: list[Dual]) -> Dual:
    value, slopes = (max if name == "max" else min)(arguments, key=lambda dual: float(dual[0]))
    match name:
        case "abs":
            return np.abs(value), np.copysign(1, value) * slopes
        case "log":
            return np.log(value), slopes / value
        case "exp":
            return np.exp(value), np.exp(value) * slopes
        case "sqrt":
            return np.sqrt(value), slopes / (2 * np.sqrt(value))
    return value, slopes
