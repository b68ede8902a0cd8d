"""Vector registers as a Numba type.

LLVM vectorises only an innermost loop. A bond sum wants nodes across the lanes and bonds innermost, with
its totals kept in registers, so the kernels name their vectors. Each operation also maps over tuples, which
lets one kernel serve two or three components. Arithmetic takes plain numbers too, and outside a kernel NumPy arrays
and tensors.
"""

import operator
from collections.abc import Callable
from functools import wraps
from typing import Any, Protocol, Self

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from perisim.solver.jit.compiling import WIDEST_BITS, inline

DOUBLE_LANES = WIDEST_BITS // 64
SINGLE_LANES = WIDEST_BITS // 32
MOST_LANES = 16  # on any processor


def lanes_of(dtype: Any) -> int:
    return WIDEST_BITS // (8 * np.dtype(dtype).itemsize)


class Lanes(Protocol):
    """One value for each of a register's consecutive nodes."""

    def __add__(self, other: Self | float) -> Self: ...
    def __sub__(self, other: Self | float) -> Self: ...
    def __mul__(self, other: Self | float) -> Self: ...
    def __truediv__(self, other: Self | float) -> Self: ...
    def __radd__(self, other: float) -> Self: ...
    def __rsub__(self, other: float) -> Self: ...
    def __rmul__(self, other: float) -> Self: ...
    def __rtruediv__(self, other: float) -> Self: ...
    def __neg__(self) -> Self: ...


class _LanesType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, _register_of(manager.lookup(lanes.dtype).get_value_type()))


def _register_of(element: Any) -> Any:
    return ir.VectorType(element, SINGLE_LANES if element == ir.FloatType() else DOUBLE_LANES)


def _lanewise(emit: Callable[..., Any]) -> Any:
    """Make an intrinsic of `emit(builder, *values)`, which gets arrays as addresses and floats as full registers."""

    def typing(_: Any, *arguments: Any) -> Any:
        count = max((len(kind) for kind in arguments if isinstance(kind, types.UniTuple)), default=0)
        parts = [kind.dtype if isinstance(kind, types.UniTuple) else kind for kind in arguments]
        first = next(kind for kind in parts if not isinstance(kind, types.Number))
        lanes = _LanesType(first.dtype)
        result = types.UniTuple(lanes, count) if count else lanes

        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            def operand(kind: Any, value: Any, part: int) -> Any:
                if isinstance(kind, types.UniTuple):
                    kind, value = kind.dtype, builder.extract_value(value, part)
                if isinstance(kind, types.Float):
                    return fill(builder, context.cast(builder, value, kind, lanes.dtype))
                return (
                    context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
                )

            pairs = list(zip(arguments, cgutils.unpack_tuple(builder, packed[0]), strict=True))
            parts = [emit(builder, *(operand(*pair, part) for pair in pairs)) for part in range(count or 1)]
            return context.make_tuple(builder, result, parts) if count else parts[0]

        return result(types.StarArgTuple.from_types(arguments)), generate

    typing.__name__ = emit.__name__
    return intrinsic(typing)


def _address(builder: Any, data: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), _register_of(data.type.pointee).as_pointer())


def fill(builder: Any, scalar: Any, register: Any = None) -> Any:
    register = register or _register_of(scalar.type)
    first = builder.insert_element(ir.Constant(register, None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), register.count), None))


def _shuffled(builder: Any, a: Any, b: Any, picks: Any) -> Any:
    picks = list(picks)
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(picks))(picks))


def call(builder: Any, name: str, *values: Any) -> Any:
    register = values[0].type
    signature = ir.FunctionType(register, [register] * len(values))
    suffix = f"v{register.count}f{32 if register.element == ir.FloatType() else 64}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}"), values)


@_lanewise
def load(builder: Any, data: Any, index: Any) -> Any:
    """Load consecutive elements from `index` on. Nothing checks the bounds."""
    return builder.load(_address(builder, data, index), align=4)


@_lanewise
def load_widened(builder: Any, like: Any, data: Any, index: Any) -> Any:
    """Load consecutive single-precision elements into lanes of the type of `like`."""
    narrow = ir.VectorType(ir.FloatType(), like.type.count).as_pointer()
    return builder.fpext(builder.load(builder.bitcast(builder.gep(data, [index]), narrow), align=4), like.type)


@_lanewise
def where_positive(builder: Any, test: Any, value: Any) -> Any:
    """Return `value` in the lanes where `test` is positive, and zero in the others."""
    return builder.select(builder.fcmp_ordered(">", test, test.type(None)), value, value.type(None))


@_lanewise
def store(builder: Any, data: Any, index: Any, value: Any) -> Any:
    builder.store(value, _address(builder, data, index), align=4)
    return value


@_lanewise
def broadcast(builder: Any, data: Any, index: Any) -> Any:
    """Load one element into every lane."""
    return fill(builder, builder.load(builder.gep(data, [index])))


@_lanewise
def load_bit(builder: Any, like: Any, data: Any, index: Any, bit: Any) -> Any:
    """Load one bit of each of consecutive words, as 0.0 or 1.0 in lanes of the type of `like`."""
    row = ir.VectorType(data.type.pointee, like.type.count)
    words = builder.load(builder.bitcast(builder.gep(data, [index]), row.as_pointer()), align=1)
    mask = builder.shl(row.element(1), builder.trunc(bit, row.element))
    is_set = builder.icmp_unsigned("!=", builder.and_(words, fill(builder, mask, row)), row(None))
    return builder.select(is_set, fill(builder, like.type.element(1)), like.type(None))


@_lanewise
def filled(builder: Any, like: Any, number: Any) -> Any:
    """Put a float in every lane of the type of `like`."""
    return number


@_lanewise
def subtract(builder: Any, a: Any, b: Any) -> Any:
    return builder.fsub(a, b)


@_lanewise
def multiply(builder: Any, a: Any, b: Any) -> Any:
    return builder.fmul(a, b)


@_lanewise
def add(builder: Any, a: Any, b: Any) -> Any:
    return builder.fadd(a, b)


@_lanewise
def divide(builder: Any, a: Any, b: Any) -> Any:
    return builder.fdiv(a, b)


@_lanewise
def _negate(builder: Any, a: Any) -> Any:
    return builder.fneg(a)


@_lanewise
def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return call(builder, "fmuladd", a, b, c)


@_lanewise
def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_lanewise
def _square_root(builder: Any, a: Any) -> Any:
    return call(builder, "sqrt", a)


@_lanewise
def rough_root(builder: Any, a: Any) -> Any:
    """Take a square root to single precision, which is several times quicker."""
    narrow = builder.fptrunc(a, ir.VectorType(ir.FloatType(), a.type.count))
    return builder.fpext(call(builder, "sqrt", narrow), a.type)


@_lanewise
def rough_inverse(builder: Any, a: Any) -> Any:
    narrow = builder.fptrunc(a, ir.VectorType(ir.FloatType(), a.type.count))
    return builder.fpext(builder.fdiv(narrow.type([1.0] * a.type.count), narrow), a.type)


@_lanewise
def floor(builder: Any, a: Any) -> Any:
    return call(builder, "floor", a)


@_lanewise
def by_sign(builder: Any, test: Any, if_positive: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", test, test.type(None)), if_positive, otherwise)


@intrinsic
def any_above(_: Any, test: Any, limit: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, bits = arguments[0], ir.IntType(arguments[0].type.count)
        limits = fill(builder, context.cast(builder, arguments[1], limit, test.dtype))
        found = builder.bitcast(builder.fcmp_ordered(">", values, limits), bits)
        return builder.icmp_unsigned("!=", found, bits(0))

    return types.boolean(test, limit), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for an element to be brought into the cache. It may lie beyond the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, word = context.make_array(array)(context, builder, arguments[0]).data, ir.IntType(32)
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(hint, [address, word(0), word(2), word(1)])  # data to be read, into the second cache
        return context.get_dummy_value()

    return types.none(array, types.int64), generate


@intrinsic
def look_up(_: Any, table: Any, rows: Any) -> Any:
    """Load the row that each lane names from a flat table of four columns. Nothing checks the bounds."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, word = context.make_array(table)(context, builder, arguments[0]).data, ir.IntType(32)
        count, row = arguments[1].type.count, ir.VectorType(data.type.pointee, 4).as_pointer()
        numbers = builder.fptosi(arguments[1], ir.VectorType(word, count))
        places = [builder.extract_element(numbers, word(lane)) for lane in range(count)]
        parts = [builder.load(builder.gep(builder.bitcast(data, row), [at]), align=4) for at in places]

        while len(parts) > 2:
            parts = [
                _shuffled(builder, a, b, range(2 * a.type.count)) for a, b in zip(parts[::2], parts[1::2], strict=True)
            ]
        columns = [_shuffled(builder, parts[0], parts[1], range(column, 4 * count, 4)) for column in range(4)]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(rows, 4)(table, rows), generate


def multiply_add(a: Any, b: Any, c: Any) -> Any:
    """Return a b + c, which is rounded once in a kernel."""
    return a * b + c


def larger(a: Any, b: Any) -> Any:
    """Return the maximum. A kernel returns `b` where either is NaN."""
    return (a > b) * a + (a <= b) * b


def square_root(a: Any) -> Any:
    return a**0.5


@inline
def dot(a: Any, b: Any) -> Any:
    total = a[0] * b[0]
    for part in range(1, len(a)):
        total = multiply_add(a[part], b[part], total)
    return total


def _in_kernels(function: Any, compiled: Callable[..., Any]) -> None:
    """Have kernels take `compiled` for `function` wherever an operand is made of lanes."""

    @wraps(compiled)  # Numba wants the two signatures alike
    def choose(*kinds: Any) -> Any:
        parts = (kind.dtype if isinstance(kind, types.UniTuple) else kind for kind in kinds)
        return compiled if any(isinstance(kind, _LanesType) for kind in parts) else None

    overload(function, jit_options={"forceinline": True})(choose)


_in_kernels(operator.add, lambda a, b: add(a, b))
_in_kernels(operator.sub, lambda a, b: subtract(a, b))
_in_kernels(operator.mul, lambda a, b: multiply(a, b))
_in_kernels(operator.truediv, lambda a, b: divide(a, b))
_in_kernels(operator.neg, lambda a: _negate(a))
_in_kernels(multiply_add, lambda a, b, c: _multiply_add(a, b, c))
_in_kernels(larger, lambda a, b: _larger(a, b))
overload(larger)(
    lambda a, b: (lambda a, b: a if a > b else b) if isinstance(a, types.Float) and isinstance(b, types.Float) else None
)
_in_kernels(square_root, lambda a: _square_root(a))


@_lanewise
def broadcast_two(builder: Any, data: Any, index: Any) -> Any:
    """Load one element into the even lanes, and the next one into the odd lanes."""
    two = ir.VectorType(data.type.pointee, 2).as_pointer()
    loaded = builder.load(builder.bitcast(builder.gep(data, [index]), two), align=4)
    return _shuffled(builder, loaded, loaded, (lane % 2 for lane in range(_register_of(data.type.pointee).count)))


@_lanewise
def swap_adjacent(builder: Any, a: Any) -> Any:
    """Exchange each even lane with the odd lane after it."""
    return _shuffled(builder, a, a, (lane ^ 1 for lane in range(a.type.count)))


@_lanewise
def alternate(builder: Any, a: Any, b: Any) -> Any:
    """Take the even lanes from `a` and the odd lanes from `b`."""
    return _shuffled(builder, a, b, (lane + lane % 2 * a.type.count for lane in range(a.type.count)))


@_lanewise
def clamped(builder: Any, a: Any, low: Any, high: Any) -> Any:
    """Bring `a` within the bounds. NaN becomes `low`."""
    a = builder.select(builder.fcmp_ordered(">", a, low), a, low)
    return builder.select(builder.fcmp_ordered("<", a, high), a, high)


@intrinsic
def narrowed(_: Any, firsts: Any, seconds: Any) -> Any:
    """Round two tuples of doubles to single precision, and join each first register and its second in one."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        half = ir.VectorType(ir.FloatType(), DOUBLE_LANES)
        halves = ([builder.fptrunc(part, half) for part in cgutils.unpack_tuple(builder, each)] for each in arguments)
        joined = [_shuffled(builder, a, b, range(SINGLE_LANES)) for a, b in zip(*halves, strict=True)]
        return context.make_tuple(builder, signature.return_type, joined)

    return types.UniTuple(_LanesType(types.float32), len(firsts))(firsts, seconds), generate
