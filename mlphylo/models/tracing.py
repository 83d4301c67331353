"""Arithmetic that remembers its steps, so that a rate-matrix builder is its own derivative.

The engine returns ∂lnL/∂Q. `Tape.pull` carries that back through the builder's arithmetic to the
parameters (reverse-mode differentiation), at about the cost of running the builder again.
"""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from mlphylo.arrays import FloatArray
from mlphylo.errors import InputError

Pullback = Callable[[Any], Any]


class Tape:
    """The steps of one computation, in order."""

    def __init__(self) -> None:
        self.steps: list[Sequence[tuple[int, Pullback]]] = []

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


def record(value: Any, *inputs: tuple[Any, Pullback]) -> Any:
    """Record a value with the pullback of each of its inputs that is traced."""
    traced = [(source, pullback) for source, pullback in inputs if isinstance(source, Traced)]
    if not traced:
        return value
    return Traced(value, traced[0][0].tape, [(source.step, pull) for source, pull in traced])


def untraceable(action: str, remedy: str) -> InputError:
    """Return the error for a step that would lose the derivative."""
    return InputError(
        f"The model cannot {action}, because its gradient would be lost. {remedy} "
        "docs/own-models.md lists what a model may use."
    )


_BUILD_ANEW = "Make a new array instead, with x = x * y, np.where, np.stack or np.concatenate."


def _operand(numbers: Any) -> Any:
    if isinstance(numbers, Traced):
        return numbers.value
    return np.asarray(numbers) if isinstance(numbers, (list, tuple)) else numbers


def _binary(value: Any, left: Any, by_left: Pullback, right: Any, by_right: Pullback) -> Any:
    """Record an elementwise step. It is `record` for the commonest case, without the loops."""
    inputs: list[tuple[int, Pullback]] = []
    if isinstance(left, Traced):
        tape, left_shape = left.tape, left.shape
        inputs.append((left.step, lambda slope: _reduce(by_left(slope), left_shape)))
    if isinstance(right, Traced):
        tape, right_shape = right.tape, right.shape
        inputs.append((right.step, lambda slope: _reduce(by_right(slope), right_shape)))
    return Traced(value, tape, inputs)


def _same(slope: Any) -> Any:
    return slope


def _add(left: Any, right: Any) -> Any:
    return _binary(_operand(left) + _operand(right), left, _same, right, _same)


def _subtract(left: Any, right: Any) -> Any:
    return _binary(_operand(left) - _operand(right), left, _same, right, operator.neg)


def _multiply(left: Any, right: Any) -> Any:
    x, y = _operand(left), _operand(right)
    return _binary(x * y, left, lambda slope: slope * y, right, lambda slope: slope * x)


def _divide(left: Any, right: Any) -> Any:
    y = _operand(right)
    value = _operand(left) / y
    return _binary(value, left, lambda slope: slope / y, right, lambda slope: slope * value / -y)


def _power(left: Any, right: Any) -> Any:
    x, y = _operand(left), _operand(right)
    value = x**y

    def by_base(slope: Any) -> Any:
        return slope * y * x ** np.where(y == 0, 0.0, y - 1.0)  # 0 to the power -1 has no value

    def by_exponent(slope: Any) -> Any:
        return slope * value * np.log(np.where(x == 0, 1.0, x))

    return _binary(value, left, by_base, right, by_exponent)


def _matmul(left: Any, right: Any) -> Any:
    x, y = _operand(left), _operand(right)
    value = x @ y
    if not isinstance(right, Traced) and y.ndim <= 2:
        if y.ndim == 1:
            return left._then(value, lambda slope: slope[..., None] * y)
        return left._then(value, lambda slope: slope @ y.T)
    rows = x[None] if x.ndim == 1 else x
    columns = y[:, None] if y.ndim == 1 else y
    stacked = np.broadcast_shapes(rows.shape[:-2], columns.shape[:-2])
    full = (*stacked, rows.shape[-2], columns.shape[-1])

    def by_left(slope: Any) -> Any:
        return _reduce(slope.reshape(full) @ columns.swapaxes(-1, -2), rows.shape).reshape(x.shape)

    def by_right(slope: Any) -> Any:
        return _reduce(rows.swapaxes(-1, -2) @ slope.reshape(full), columns.shape).reshape(y.shape)

    return record(value, (left, by_left), (right, by_right))


def _reflected(operation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda right, left: operation(left, right)


def _numpy(function: Any) -> Any:
    """Return a method that stands for one of NumPy's functions."""
    return lambda *arguments, **options: function(*arguments, **options)


def _in_place(operation: Callable[[Any, Any], Any]) -> Any:
    def update(left: "Traced", right: Any) -> Any:
        if left.shape:  # other names for the array, and its views, would not see the change
            raise untraceable("change an array in place, as with *=", _BUILD_ANEW)
        return operation(left, right)

    return update


RULES: dict[Any, Callable[..., Any]] = {
    np.add: _add,
    np.subtract: _subtract,
    np.multiply: _multiply,
    np.divide: _divide,
    np.power: _power,
    np.matmul: _matmul,
}
"""What stands in for each of NumPy's functions. `numpy_rules` adds those that are no operator."""


def _rule(function: Any, name: str) -> Callable[..., Any]:
    if function not in RULES:
        raise untraceable(f"apply {name} to a parameter", "Write it with simpler functions.")
    return RULES[function]


class Traced:
    """An array that depends on the parameters. It mixes freely with numbers and NumPy arrays."""

    __slots__ = ("shape", "step", "tape", "value")

    def __init__(self, value: Any, tape: Tape, inputs: Sequence[tuple[int, Pullback]] = ()) -> None:
        self.value, self.tape, self.step = value, tape, len(tape.steps)
        self.shape: tuple[int, ...] = value.shape
        tape.steps.append(inputs)

    def _then(self, value: Any, pullback: Pullback) -> Any:
        return Traced(value, self.tape, ((self.step, pullback),))

    __add__ = __radd__ = _add
    __mul__ = __rmul__ = _multiply
    __sub__, __rsub__ = _subtract, _reflected(_subtract)
    __truediv__, __rtruediv__ = _divide, _reflected(_divide)
    __pow__, __rpow__ = _power, _reflected(_power)
    __matmul__, __rmatmul__ = _matmul, _reflected(_matmul)
    __iadd__, __isub__, __imul__ = _in_place(_add), _in_place(_subtract), _in_place(_multiply)
    __itruediv__, __ipow__ = _in_place(_divide), _in_place(_power)
    __imatmul__ = _in_place(_matmul)
    __lt__, __le__ = _numpy(np.less), _numpy(np.less_equal)
    __gt__, __ge__ = _numpy(np.greater), _numpy(np.greater_equal)
    __eq__, __ne__ = _numpy(np.equal), _numpy(np.not_equal)
    __abs__, __pos__ = _numpy(np.absolute), _numpy(np.positive)
    mean, cumsum, prod = _numpy(np.mean), _numpy(np.cumsum), _numpy(np.prod)
    max, min, clip = _numpy(np.max), _numpy(np.min), _numpy(np.clip)
    dot, copy, repeat = _numpy(np.dot), _numpy(np.copy), _numpy(np.repeat)
    ravel = flatten = _numpy(np.ravel)
    squeeze, swapaxes = _numpy(np.squeeze), _numpy(np.swapaxes)
    T = property(_numpy(np.transpose))
    ndim = property(lambda self: len(self.shape))
    size = property(lambda self: self.value.size)
    dtype = property(lambda self: self.value.dtype)

    def __neg__(self) -> Any:
        return self._then(-self.value, operator.neg)

    def __getitem__(self, index: Any) -> Any:
        shape, size = self.shape, self.value.size

        def place(slope: Any) -> Any:
            slopes = np.zeros(shape)
            slopes[index] = slope
            return slopes

        def scatter(slope: Any) -> Any:
            places = np.arange(size).reshape(shape)[index]
            return np.bincount(places.ravel(), slope.ravel(), size).reshape(shape)

        return self._then(self.value[index], place if type(index) in (int, slice) else scatter)

    def __len__(self) -> int:
        return len(self.value)

    def __iter__(self) -> Iterator[Any]:
        return (self[position] for position in range(len(self)))

    def __bool__(self) -> bool:
        return bool(self.value)

    def __float__(self) -> float:
        raise untraceable(
            "make a plain number of a parameter, as float(), math.exp() and array[i] = x do",
            "Use NumPy's functions, such as np.exp, and build arrays with np.stack or np.where.",
        )

    def __array__(self, *_: Any, **__: Any) -> FloatArray:
        raise untraceable(
            "make a plain array of parameters, as np.array([x, y]) does", "Use np.stack([x, y])."
        )

    def __setitem__(self, index: Any, value: Any) -> None:
        raise untraceable("assign to an item of an array", _BUILD_ANEW)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "__call__" and not options:
            return _rule(ufunc, ufunc.__name__)(*inputs)
        if "out" in options:
            raise untraceable("change an array in place, as with *= or out=", _BUILD_ANEW)
        if method == "outer" and not options:
            left, right = inputs
            return ufunc(np.reshape(left, np.shape(left) + (1,) * np.ndim(right)), right)
        form = f"with {', '.join(options)}=" if method == "__call__" else f"as .{method}"
        raise untraceable(f"use {ufunc.__name__} {form}", "Call the function plainly.")

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        rule = _rule(function, function.__name__)
        try:
            return rule(*arguments, **options)
        except TypeError as error:
            action = f"call {function.__name__} with these arguments"
            raise untraceable(action, "Leave out options such as out= and where=.") from error

    def reshape(self, *shape: Any) -> Any:
        """Return the same values in another shape."""
        before = self.shape
        return self._then(self.value.reshape(*shape), lambda slope: slope.reshape(before))

    def transpose(self, *axes: Any) -> Any:
        """Return the same values with the axes in another order."""
        return _rule(np.transpose, "transpose")(self, axes[0] if len(axes) == 1 else axes or None)

    def sum(self, axis: int | tuple[int, ...] | None = None, *, keepdims: bool = False) -> Any:
        """Sum over all axes, or those given."""
        shape, kept = self.shape, self.value.sum(axis, keepdims=True)

        def spread(slope: Any) -> Any:
            slopes = np.empty(shape)
            slopes[...] = slope.reshape(kept.shape)
            return slopes

        return self._then(kept if keepdims else kept.squeeze(axis)[()], spread)


Numbers = Any
"""A `Traced`, an array or a number."""


def apply(argument: Numbers, value: Any, derivative: Any) -> Numbers:
    """Record an elementwise function from its value and derivative. It may add leading axes."""
    shape = np.shape(plain(argument))
    return record(value, (argument, lambda slope: _reduce(slope * derivative, shape)))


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
    return record(np.concatenate([value.ravel() for value in values]), *pieces)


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

    return record(function(*point), *((each, pullback(i)) for i, each in enumerate(arguments)))
