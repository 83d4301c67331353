"""Arithmetic that remembers its steps, so that a rate-matrix builder is its own derivative.

The engine returns ∂lnL/∂Q. `Tape.pull` carries that back through the builder's arithmetic to the
parameters (reverse-mode differentiation), at about the cost of running the builder again.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from mlphylo.arrays import FloatArray

Pullback = Callable[[Any], Any]


class Tape:
    """The steps of one computation, in order."""

    def __init__(self) -> None:
        self.steps: list[list[tuple[int, Pullback]]] = []

    def pull(self, outputs: Iterable[tuple["Traced", FloatArray]], source: "Traced") -> FloatArray:
        """Return the derivative by `source`, given the derivative by each output."""
        slopes: dict[int, Any] = {}
        for output, slope in outputs:
            slopes[output.step] = slopes.get(output.step, 0.0) + slope
        for step in range(len(self.steps) - 1, source.step, -1):
            if step in slopes:
                slope = slopes.pop(step)
                for earlier, pullback in self.steps[step]:
                    part = pullback(slope)
                    slopes[earlier] = slopes[earlier] + part if earlier in slopes else part
        return slopes.get(source.step, np.zeros(source.shape))


def _reduce(slope: Any, shape: tuple[int, ...]) -> Any:
    """Undo broadcasting by summing."""
    if slope.shape == shape:
        return slope
    extra = slope.ndim - len(shape)
    spread = [extra + axis for axis, size in enumerate(shape) if size == 1]
    return slope.sum(axis=(*range(extra), *spread)).reshape(shape)


def plain(numbers: Any) -> Any:
    """Return the values of something that may be traced."""
    return numbers.value if isinstance(numbers, Traced) else numbers


def _step(value: Any, *inputs: tuple[Any, Pullback]) -> Any:
    """Record a value with the pullback of each of its inputs that is traced."""
    traced = [(source, pullback) for source, pullback in inputs if isinstance(source, Traced)]
    if not traced:
        return value
    return Traced(value, traced[0][0].tape, [(source.step, pull) for source, pull in traced])


class Traced:
    """An array that depends on the parameters. It mixes freely with numbers and NumPy arrays."""

    __array_ufunc__ = None  # makes NumPy hand `array * traced` over to this class

    def __init__(self, value: Any, tape: Tape, inputs: Sequence[tuple[int, Pullback]] = ()) -> None:
        self.value, self.tape, self.step = value, tape, len(tape.steps)
        self.shape: tuple[int, ...] = value.shape
        tape.steps.append(list(inputs))

    def __add__(self, other: Any) -> Any:
        shape, other_shape = self.shape, np.shape(plain(other))
        return _step(
            self.value + plain(other),
            (self, lambda slope: _reduce(slope, shape)),
            (other, lambda slope: _reduce(slope, other_shape)),
        )

    def __mul__(self, other: Any) -> Any:
        left, right = self.value, plain(other)
        return _step(
            left * right,
            (self, lambda slope: _reduce(slope * right, left.shape)),
            (other, lambda slope: _reduce(slope * left, right.shape)),
        )

    def __pow__(self, power: float) -> Any:
        return apply(self, self.value**power, power * self.value ** (power - 1))

    def __matmul__(self, other: Any) -> Any:
        """Contract the last axis with the first of a constant vector or matrix."""
        if other.ndim == 1:
            return _step(self.value @ other, (self, lambda slope: slope[..., None] * other))
        return _step(self.value @ other, (self, lambda slope: slope @ other.T))

    def __getitem__(self, index: Any) -> Any:
        shape, size = self.shape, self.value.size

        def scatter(slope: Any) -> Any:
            places = np.arange(size).reshape(shape)[index]
            return np.bincount(places.ravel(), slope.ravel(), size).reshape(shape)

        return _step(self.value[index], (self, scatter))

    def __neg__(self) -> Any:
        return self * -1.0

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, other: Any) -> Any:
        return self * other**-1.0

    def __rtruediv__(self, other: Any) -> Any:
        return self**-1.0 * other

    __radd__, __rmul__ = __add__, __mul__

    def reshape(self, *shape: int) -> Any:
        """Return the same values in another shape."""
        before = self.shape
        return _step(self.value.reshape(shape), (self, lambda slope: slope.reshape(before)))

    def sum(self, axis: int = -1) -> Any:
        """Sum along one axis."""
        shape = self.shape

        def spread(slope: Any) -> Any:
            return np.broadcast_to(np.expand_dims(slope, axis), shape)

        return _step(self.value.sum(axis), (self, spread))


Numbers = Any
"""A `Traced`, an array or a number."""


def apply(argument: Numbers, value: Any, derivative: Any) -> Numbers:
    """Record an elementwise function from its value and derivative. It may add leading axes."""
    shape = np.shape(plain(argument))
    return _step(value, (argument, lambda slope: _reduce(slope * derivative, shape)))


def exp(exponent: Numbers) -> Numbers:
    """Return e to the power of each entry."""
    value = np.exp(plain(exponent))
    return apply(exponent, value, value)


def join(*parts: Numbers) -> Numbers:
    """Put numbers and vectors end to end."""
    values = [np.asarray(plain(part), float) for part in parts]
    ends = np.cumsum([value.size for value in values])

    def cut(end: int, value: FloatArray) -> Pullback:
        return lambda slope: slope[end - value.size : end].reshape(value.shape)

    pieces = zip(parts, map(cut, ends, values), strict=True)
    return _step(np.concatenate([value.ravel() for value in values]), *pieces)


def differenced(function: Callable[..., FloatArray], *arguments: Numbers) -> Numbers:
    """Record a smooth function of positive numbers whose derivative has no closed form.

    The five-point rule is good to about ten digits, and never touches the tree.
    """
    point = [float(plain(argument)) for argument in arguments]

    def pullback(position: int) -> Pullback:
        def pull(slope: Any) -> Any:
            step = 1e-3 * point[position]
            moved: list[Any] = list(point)
            moved[position] = point[position] + step * np.array([[-2], [-1], [1], [2]])
            return np.array([1, -8, 8, -1]) @ function(*moved) @ slope / (12 * step)

        return pull

    return _step(function(*point), *((each, pullback(i)) for i, each in enumerate(arguments)))
