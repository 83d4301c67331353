"""The derivatives of NumPy's ordinary functions, for the traced values in a model's builder."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mlphylo.models.tracing import Traced, apply, plain, record, untraceable

Rule = Callable[..., Any]

_DERIVATIVES: dict[Any, Rule] = {
    np.exp: np.exp,
    np.expm1: np.exp,
    np.log: lambda x: 1 / x,
    np.log2: lambda x: 1 / (x * np.log(2)),
    np.log10: lambda x: 1 / (x * np.log(10)),
    np.log1p: lambda x: 1 / (1 + x),
    np.sqrt: lambda x: 0.5 / np.sqrt(np.maximum(x, 1e-100)),  # finite at a bound of 0
    np.square: lambda x: 2 * x,
    np.reciprocal: lambda x: -1 / x**2,
    np.absolute: lambda x: np.where(x < 0, -1.0, 1.0),  # a parameter can leave a bound of 0
    np.negative: lambda x: -1.0,
    np.positive: lambda x: 1.0,
    np.tanh: lambda x: 1 - np.tanh(x) ** 2,
    np.sin: np.cos,
    np.cos: lambda x: -np.sin(x),
}
_WITHOUT_SLOPE: tuple[Any, ...] = (
    *(np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal),
    *(np.isfinite, np.isnan, np.isclose, np.sign, np.argmax, np.argmin, np.argsort),
    *(np.shape, np.ndim, np.size, np.zeros_like, np.ones_like),
)
_REARRANGING: tuple[Any, ...] = (
    *(np.reshape, np.ravel, np.transpose, np.swapaxes, np.moveaxis, np.squeeze, np.expand_dims),
    *(np.broadcast_to, np.repeat, np.tile, np.flip, np.roll, np.take, np.copy),
    *(np.atleast_1d, np.atleast_2d, np.diag, np.diagonal, np.triu, np.tril),
)
_JOINING: tuple[Any, ...] = (np.concatenate, np.stack, np.hstack, np.vstack, np.column_stack)


def _elementwise(function: Rule, derivative: Rule) -> Rule:
    return lambda x: apply(x, function(x.value), derivative(x.value))


def _without_slope(function: Rule) -> Rule:
    return lambda *arguments, **options: function(*map(plain, arguments), **options)


def _moved(arrange: Rule, parts: Any) -> Any:
    """Record a function that only moves entries, by seeing where it moves their numbers.

    The entries are numbered from 1, so that a 0 which the function fills in belongs to none.
    """
    values = [np.asarray(plain(part), float) for part in parts]
    starts = np.cumsum([1, *(value.size for value in values)])
    spans = [slice(starts[k], starts[k + 1]) for k in range(len(values))]
    numbers = np.arange(starts[-1])
    places = arrange([numbers[at].reshape(v.shape) for at, v in zip(spans, values, strict=True)])

    def pullback(span: slice, shape: tuple[int, ...]) -> Rule:
        return lambda slope: np.bincount(places.ravel(), slope.ravel(), len(numbers))[span].reshape(
            shape
        )

    pullbacks = map(pullback, spans, (value.shape for value in values))
    return record(arrange(values), *zip(parts, pullbacks, strict=True))


def _rearranging(function: Rule) -> Rule:
    def rule(x: Any, *rest: Any, **options: Any) -> Any:
        if "out" in options or any(isinstance(v, Traced) for v in (*rest, *options.values())):
            raise TypeError("only the first argument may depend on the parameters")
        return _moved(lambda parts: function(parts[0], *rest, **options), [x])

    return rule


def _joining(function: Rule) -> Rule:
    def rule(parts: Any, axis: Any = ...) -> Any:
        options = {} if axis is ... else {"axis": axis}
        return _moved(lambda arrays: function(arrays, **options), list(parts))

    return rule


def _where(condition: Any, x: Any, y: Any) -> Any:
    return _moved(lambda parts: np.where(plain(condition), *parts), [x, y])


def _maximum(x: Any, y: Any) -> Any:
    return _where(np.greater_equal(x, y), x, y)


def _minimum(x: Any, y: Any) -> Any:
    return _where(np.less_equal(x, y), x, y)


def _clip(x: Any, a_min: Any = None, a_max: Any = None) -> Any:
    x = x if a_min is None else _maximum(x, a_min)
    return x if a_max is None else _minimum(x, a_max)


def _mean(x: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    total = x.sum(axis, keepdims=keepdims)
    return total / (x.size // total.size)


def _extreme(find: Rule) -> Rule:
    def rule(x: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
        chosen = x.value == find(x.value, axis, keepdims=True)
        shares = chosen / chosen.sum(axis, keepdims=True)
        return (_where(chosen, x, 0.0) * shares).sum(axis, keepdims=keepdims)

    return rule


def _cumsum(x: Any, axis: int | None = None) -> Any:
    if axis is None:
        return _cumsum(x.reshape(-1), 0)
    value = x.value.cumsum(axis)
    return record(value, (x, lambda slope: np.flip(np.flip(slope, axis).cumsum(axis), axis)))


def _prod(x: Any, axis: int | None = None) -> Any:
    product, *others = x.reshape(-1) if axis is None else np.moveaxis(x, axis, 0)
    for factor in others:
        product = product * factor
    return product


def _diff(x: Any, *, axis: int = -1) -> Any:
    places = np.arange(x.shape[axis])
    return np.take(x, places[1:], axis) - np.take(x, places[:-1], axis)


def _dot(x: Any, y: Any) -> Any:
    if np.ndim(y) > 2:
        raise untraceable("use np.dot with three or more axes on its right", "Use @.")
    return x @ y if np.ndim(x) and np.ndim(y) else x * y


def _append(x: Any, values: Any, axis: int | None = None) -> Any:
    return _moved(lambda parts: np.append(parts[0], parts[1], axis), [x, values])


RULES: dict[Any, Rule] = {
    **{function: _elementwise(function, slope) for function, slope in _DERIVATIVES.items()},
    **{function: _without_slope(function) for function in _WITHOUT_SLOPE},
    **{function: _rearranging(function) for function in _REARRANGING},
    **{function: _joining(function) for function in _JOINING},
    np.where: _where,
    np.maximum: _maximum,
    np.minimum: _minimum,
    np.clip: _clip,
    np.sum: Traced.sum,
    np.mean: _mean,
    np.max: _extreme(np.max),
    np.min: _extreme(np.min),
    np.cumsum: _cumsum,
    np.prod: _prod,
    np.diff: _diff,
    np.dot: _dot,
    np.outer: lambda x, y: np.ravel(x)[:, None] * np.ravel(y),
    np.append: _append,
}
