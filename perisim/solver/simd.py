"""Numba's options, and vector registers as a Numba type.

LLVM vectorises only an innermost loop. A bond sum wants nodes across the lanes and bonds innermost, with
its totals kept in registers, so the kernels name their vectors. Each operation also maps over tuples, which
lets one kernel serve two or three components.

Numba's cache does not see changes to this file: delete the `__pycache__` folders after editing it.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

REGISTER_BITS = 256
DOUBLE_LANES = REGISTER_BITS // 64
SINGLE_LANES = REGISTER_BITS // 32

# No fast-math: NaN and infinity must show, and results must not depend on how work is split.
# Kernels allocate nothing, so reference counting is off.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}
inline = njit(forceinline=True, **_OPTIONS)


def kernel(function: Callable[..., Any]) -> Any:
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package nor the user's cache folder can be written
        return njit(**_OPTIONS)(function)


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, _register_of(manager.lookup(lanes.dtype).get_value_type()))


def _register_of(element: Any) -> Any:
    return ir.VectorType(element, SINGLE_LANES if element == ir.FloatType() else DOUBLE_LANES)


def _lanewise(emit: Callable[..., Any]) -> Any:
    """An intrinsic from `emit(builder, *values)`, in which an array stands for the pointer to its data."""

    def typing(_: Any, *arguments: Any) -> Any:
        count = max((len(kind) for kind in arguments if isinstance(kind, types.UniTuple)), default=0)
        first = arguments[0].dtype if isinstance(arguments[0], types.UniTuple) else arguments[0]
        lanes = Lanes(types.float64 if first.dtype == types.uint64 else first.dtype)
        result = types.UniTuple(lanes, count) if count else lanes

        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            def operand(kind: Any, value: Any, part: int) -> Any:
                if isinstance(kind, types.UniTuple):
                    kind, value = kind.dtype, builder.extract_value(value, part)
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


def _fill(builder: Any, scalar: Any) -> Any:
    register = _register_of(scalar.type)
    first = builder.insert_element(ir.Constant(register, None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), register.count), None))


def _call(builder: Any, name: str, *values: Any) -> Any:
    register = values[0].type
    signature = ir.FunctionType(register, [register] * len(values))
    suffix = f"v{register.count}f{REGISTER_BITS // register.count}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}"), values)


@_lanewise
def load(builder: Any, data: Any, index: Any) -> Any:
    """Consecutive elements from `index` on. Nothing checks the bounds."""
    return builder.load(_address(builder, data, index), align=4)


@_lanewise
def store(builder: Any, data: Any, index: Any, value: Any) -> Any:
    builder.store(value, _address(builder, data, index), align=4)
    return value


@_lanewise
def broadcast(builder: Any, data: Any, index: Any) -> Any:
    """One element in every lane."""
    return _fill(builder, builder.load(builder.gep(data, [index])))


@_lanewise
def load_bit(builder: Any, data: Any, index: Any, bit: Any) -> Any:
    """One bit of each of consecutive 64-bit words, as 0.0 or 1.0."""
    words = builder.load(_address(builder, data, index), align=4)
    as_sign = builder.shl(words, _fill(builder, builder.sub(bit.type(63), bit)))
    one = _fill(builder, ir.DoubleType()(1))
    return builder.select(builder.icmp_signed("<", as_sign, words.type(None)), one, one.type(None))


@_lanewise
def filled(builder: Any, like: Any, number: Any) -> Any:
    """A float64 in every lane of the type of `like`."""
    element = like.type.element
    return _fill(builder, number if element == number.type else builder.fptrunc(number, element))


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
def multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return _call(builder, "fmuladd", a, b, c)


@_lanewise
def larger(builder: Any, a: Any, b: Any) -> Any:
    """The maximum; `b` where either is NaN."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_lanewise
def square_root(builder: Any, a: Any) -> Any:
    return _call(builder, "sqrt", a)


@inline
def dot(a: Any, b: Any) -> Any:
    total = a[0] * b[0]
    for part in range(1, len(a)):
        total = multiply_add(a[part], b[part], total)
    return total


def _define_operator(symbol: Any, operation: Any) -> None:
    def choose(a, b):  # type: ignore[no-untyped-def]  # Numba wants the two signatures alike
        return (lambda a, b: operation(a, b)) if isinstance(a, Lanes) and isinstance(b, Lanes) else None

    overload(symbol, jit_options={"forceinline": True})(choose)


_define_operator(operator.add, add)
_define_operator(operator.sub, subtract)
_define_operator(operator.mul, multiply)
_define_operator(operator.truediv, divide)
