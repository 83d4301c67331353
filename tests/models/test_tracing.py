"""Each traced function gives NumPy's value and the slope of finite differences, or is refused."""

import math
import operator

import numpy as np
import pytest

import mlphylo as ml
from mlphylo.models.tracing import Tape, Traced

EXPRESSIONS = """
np.exp(x) + np.expm1(x); np.log(x) * np.log1p(x); np.log2(x) - np.log10(x); np.sqrt(x)
np.square(x) + np.reciprocal(x); abs(x - 1); -x + +x * x; np.tanh(x) * np.sin(x) / np.cos(x)
x ** x[0]; 2 ** x; np.power(c, x); (x - x[0, 0]) ** np.arange(3); x / x[0]; c / x; 1 / x; c - x
x - [1, 2, 3]; [1, 2, 3] * x; x / np.arange(1, 4); np.maximum(x, 1); np.minimum(x[0], x[1])
np.clip(x, 0.8, 1.2); x.clip(1); np.where(x > 1, x, x[0] ** 2); np.where(c < x, 0, x)
x.sum(); x.sum(0); np.sum(x, axis=-1, keepdims=True); x.sum((0, 1)); x[0, 0].sum(); sum(x)
x.mean(); np.mean(x, 1); x.max(); np.min(x, axis=0); x.cumsum(); np.cumsum(x, 0); x.prod()
np.prod(x, 1); np.diff(x); np.stack([x, c], axis=1); np.stack([x[0, 0], 1]); np.stack(x)
np.concatenate([x, c, x], 1); np.hstack([1, x[0]]); np.vstack([x, c]); np.column_stack([*x])
np.append(x, 1); np.outer(x[0], x[1]); np.outer(c, x); np.subtract.outer(x[0], x[1])
x @ x.T; x[0] @ x[1]; c @ x[0]; c[0] @ x.T; x @ c[0]; x @ c.T; x[0] @ c.T; x[0] @ x.T
np.stack([x, c]) @ x.T; x @ np.stack([c.T, c.T]); x[0] @ np.stack([x.T, c.T]); np.dot(x, x[0])
x.dot(2); np.dot(c, x.T); x.transpose(); x.transpose(1, 0); np.transpose(x[None], (2, 0, 1))
x.reshape((3, 2)); x.reshape(-1); np.reshape(x, (3, 2), order="F"); x.ravel(); x.copy()
np.diag(x[0]); np.triu(x); np.tile(x, 2); x.repeat(2, 0); np.broadcast_to(x, (2, 2, 3))
x[[0, 0, 1]]; x[:, ::-1]; x[x > 1]; x[1:]; x[-1] * len(x); x[0] * (x[0] == x[0]); max(x[0])
np.zeros_like(x) + x; np.roll(x, 1); np.flip(x); x[None].squeeze(); x.swapaxes(0, 1)
"""
POINT = np.random.default_rng(1).uniform(0.5, 1.5, (2, 3))
CONSTANT = np.random.default_rng(2).uniform(0.5, 1.5, (2, 3))


@pytest.mark.parametrize("expression", EXPRESSIONS.strip().replace("\n", "; ").split("; "))
def test_value_and_slope(expression):
    def function(x):
        return eval(expression, {"np": np, "x": x, "c": CONSTANT})

    source = Traced(POINT, Tape())
    output = function(source)
    np.testing.assert_allclose(output.value, function(POINT), strict=True)
    weights = np.random.default_rng(3).normal(size=output.shape)
    steps = 1e-6 * np.eye(6).reshape(6, 2, 3)
    expected = [np.sum(weights * (function(POINT + h) - function(POINT - h))) / 2e-6 for h in steps]
    slopes = source.tape.pull([(output, weights)], source)
    np.testing.assert_allclose(slopes.ravel(), expected, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(
    "function",
    [
        np.asarray,
        np.linalg.norm,
        np.floor,
        np.add.reduce,
        lambda x: np.array([x[0, 0], 1]),
        lambda x: np.full(2, x[0, 0]),
        lambda x: float(x[0, 0]),
        lambda x: math.exp(x[0, 0]),
        lambda x: operator.setitem(x, 0, 1),
        lambda x: operator.imul(x, 2),
        lambda x: operator.iadd(np.ones((2, 3)), x),
        lambda x: np.sum(x, where=CONSTANT > 1),
        lambda x: np.exp(x, where=CONSTANT > 1),
    ],
)
def test_what_would_lose_the_gradient_is_refused(function):
    with pytest.raises(ml.InputError, match="gradient would be lost"):
        function(Traced(POINT, Tape()))
