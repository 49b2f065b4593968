import numpy as np
import pytest

from rsim import ProblemError
from rsim.problem.expressions import evaluate

X = np.array([0.5, 1.0, 4.0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x**2 - 3*x/2 + 1", X**2 - 1.5 * X + 1),
        ("abs(-x) + log(x) * exp(x) - sqrt(x)", X + np.log(X) * np.exp(X) - np.sqrt(X)),
        ("max(x - 1, 0, 0.5) + min(x, 2)", [1, 1.5, 5]),
        ("0.5 < x <= 1", [0, 1, 0]),
        ("(x > 0.5) + (x >= 0.5) - (x == 4)", [1, 2, 1]),
        ("x < 1 or not x != 4", [1, 0, 1]),
        ("2", [2, 2, 2]),
    ],
)
def test_values(text, expected):
    np.testing.assert_allclose(evaluate(text, X), expected)


def test_cross_moment():
    assert evaluate("x[0] * x[1]", np.array([[2.0, 3], [4, 5]])).tolist() == [6, 20]


def test_a_rounded_point_counts_as_the_number_written():
    assert evaluate("x <= 0.3", np.array([0.1 + 0.2])) == 1


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "x.real",
        "[x]",
        "y",
        "x[3]",
        "x^2",
        "'a'",
        "lambda: 1",
        "x +",
        "-" * 9999,
    ],
)
def test_anything_else_is_refused(text):
    with pytest.raises(ProblemError, match=r"^of = "):
        evaluate(text, X)
