"""A fixed-width vector type for Numba kernels.

Numba's auto-vectoriser does not keep accumulators in registers. This type is LLVM's own
`<n x float>`, which does, and which LLVM lowers to AVX-512, AVX2 or NEON. Vectors take + - * /
with each other and with scalars.

A width must be known when a kernel compiles, so it travels as a type: a tuple of that length,
made by `width`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Width: TypeAlias = tuple[int, ...]
Vector: TypeAlias = Any


def width(lanes: int) -> Width:
    return (0,) * lanes


class VectorType(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(name=f"Vector({dtype}, {count})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [offset])


def _broadcast(context: Any, builder: Any, value: Any, given: Any, wanted: VectorType) -> Any:
    if isinstance(given, VectorType):
        return value
    empty = ir.Constant(context.get_value_type(wanted), None)
    scalar = context.cast(builder, value, given, wanted.dtype)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), wanted.count), None)
    return builder.shuffle_vector(first, empty, everywhere)


def _lanewise(emit: Callable[..., Any], *operands: Any) -> Any:
    """The signature and code of an operation on vectors, with scalars broadcast."""
    result = next(operand for operand in operands if isinstance(operand, VectorType))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_broadcast(context, builder, *pair, result) for pair in pairs))

    return result(*operands), generate


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        vector = values[0].type
        shape = ir.FunctionType(vector, [vector] * len(values))
        full_name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, shape, full_name), values
        )

    return emit


def _unary(name: str, in_float32: Callable[..., Any] | None = None) -> Any:
    """LLVM's function, or a series for float32 where LLVM would call C lane by lane."""
    emitters = {types.float32: in_float32}
    return intrinsic(lambda _, a: _lanewise(emitters.get(a.dtype) or _llvm(name), a))


def _pick(comparison: str) -> Any:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered(comparison, a, b), a, b)

    return intrinsic(lambda _, a, b: _lanewise(emit, a, b))


@intrinsic
def load(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """The vector that starts `offset` elements into a contiguous array. Unchecked."""
    result = VectorType(array.dtype, len(lanes))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[0], values[1])
        pointer = builder.bitcast(address, context.get_value_type(result).as_pointer())
        return builder.load(pointer, align=array.dtype.bitwidth // 8)

    return result(array, types.intp, lanes), generate


@intrinsic
def item(_: Any, array: Any, offset: Any) -> Any:
    """One element of a contiguous array, without the test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values))

    return array.dtype(array, types.intp), generate


@intrinsic
def spread(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """One element of a contiguous array, in every lane."""
    result = VectorType(array.dtype, len(lanes))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = builder.load(_address(context, builder, array, values[0], values[1]))
        return _broadcast(context, builder, value, array.dtype, result)

    return result(array, types.intp, lanes), generate


@intrinsic
def widen(_: Any, a: Any) -> Any:
    """In float64."""
    result = VectorType(types.float64, a.count)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return (
            values[0] if a == result else builder.fpext(values[0], context.get_value_type(result))
        )

    return result(a), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write a vector `offset` elements into a contiguous array, truncating to int32 if it is."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        value = values[2]
        if array.dtype == types.int32:
            value = builder.fptosi(value, ir.VectorType(ir.IntType(32), vector.count))
        address = _address(context, builder, array, values[0], values[1])
        pointer = builder.bitcast(address, value.type.as_pointer())
        builder.store(value, pointer, align=array.dtype.bitwidth // 8)

    if array.dtype not in (vector.dtype, types.int32):
        return None
    return types.void(array, types.intp, vector), generate


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Ask for the cache line at `offset`. An offset outside the array is harmless."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(_address(context, builder, array, *values), cgutils.voidptr_t)
        flag = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [address, flag(0), flag(3), flag(1)])

    return types.void(array, types.intp), generate


def _constant(array: Any, lanes: Any, elements: list[float]) -> Any:
    result = VectorType(array.dtype, len(lanes))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return ir.Constant(context.get_value_type(result), elements)

    return result(array, lanes), generate


@intrinsic
def zeros(_: Any, like: Any, lanes: Any) -> Any:
    """0, 0, 0, ... in the dtype of the array `like`."""
    return _constant(like, lanes, [0.0] * len(lanes))


@intrinsic
def ramp(_: Any, like: Any, lanes: Any) -> Any:
    """0, 1, 2, ... in the dtype of the array `like`."""
    return _constant(like, lanes, [float(lane) for lane in range(len(lanes))])


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, fused where the processor can."""
    return _lanewise(_llvm("fmuladd"), a, b, c)


@intrinsic
def above(_: Any, a: Any, limit: Any) -> Any:
    """a where it is over the limit, and 0 elsewhere."""

    def emit(builder: Any, a: Any, limit: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", a, limit), a, ir.Constant(a.type, None))

    return _lanewise(emit, a, limit)


@intrinsic
def total(_: Any, a: Any) -> Any:
    """The sum of the lanes, of which there are a power of two, added by halves."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(_add_halves(builder, values[0], 1), ir.IntType(32)(0))

    return a.dtype(a), generate


def _shuffle(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(
        a, b, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    )


def _add_halves(builder: Any, vector: Any, count: int) -> Any:
    while (half := vector.type.count // 2) >= count:
        halves = (_shuffle(builder, vector, vector, [*range(n, n + half)]) for n in (0, half))
        vector = builder.fadd(*halves)
    return vector


@intrinsic
def transpose(
    _: Any, source: Any, at: Any, stride: Any, target: Any, to: Any, target_stride: Any
) -> Any:
    """Copy an 8 x 8 block, whose rows are a stride apart, with rows and columns swapped."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = context.get_value_type(VectorType(source.dtype, 8))
        align = source.dtype.bitwidth // 8

        def rows(kind: Any, array: Any, first: Any, step: Any) -> list[Any]:
            offsets = (builder.add(first, builder.mul(step, step.type(row))) for row in range(8))
            places = (_address(context, builder, kind, array, offset) for offset in offsets)
            return [builder.bitcast(place, vector.as_pointer()) for place in places]

        block = [builder.load(row, align=align) for row in rows(source, *values[:3])]
        for size in (1, 2, 4):  # Swap the off-diagonal squares of this size.
            upper = [lane + (8 - size) * bool(lane & size) for lane in range(8)]
            for row in (row for row in range(8) if not row & size):
                pair = block[row], block[row + size]
                block[row] = _shuffle(builder, *pair, upper)
                block[row + size] = _shuffle(builder, *pair, [lane + size for lane in upper])
        for row, place in zip(block, rows(target, *values[3:]), strict=True):
            builder.store(row, place, align=align)

    index = types.intp
    return types.void(source, index, index, target, index, index), generate


def _permutation(a: Any, lanes: list[int]) -> Any:
    return _lanewise(lambda builder, a: _shuffle(builder, a, a, lanes), a)


@intrinsic
def interleave(_: Any, a: Any) -> Any:
    """Lanes from the first and the second half in turn."""
    return _permutation(a, [lane // 2 + lane % 2 * a.count // 2 for lane in range(a.count)])


@intrinsic
def deinterleave(_: Any, a: Any) -> Any:
    """The even lanes, then the odd ones."""
    return _permutation(a, [*range(0, a.count, 2), *range(1, a.count, 2)])


@intrinsic
def repeat(_: Any, a: Any, lanes: Any) -> Any:
    """The whole of a, over and over."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _shuffle(
            builder, values[0], values[0], [lane % a.count for lane in range(len(lanes))]
        )

    return VectorType(a.dtype, len(lanes))(a, lanes), generate


@intrinsic
def fold(_: Any, a: Any, lanes: Any) -> Any:
    """The adjoint of `repeat`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _add_halves(builder, values[0], len(lanes))

    return VectorType(a.dtype, len(lanes))(a, lanes), generate


def _define_operator(symbol: Any, instruction: str) -> None:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return getattr(builder, instruction)(a, b)

    def typer(a: Any, b: Any) -> Any:
        return next((operand for operand in (a, b) if isinstance(operand, VectorType)), None)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _lanewise(emit, *signature.args)[1](context, builder, signature, values)

    type_callable(symbol)(lambda _: typer)
    for pair in (VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType):
        lower_builtin(symbol, *pair)(lower)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _exp_by_series(builder: Any, a: Any) -> Any:
    """2 ** n * e ** r, where a = n log 2 + r. Good to 2e-7 for small a, and for |a| < 87 only."""
    count = a.type.count
    integers = ir.VectorType(ir.IntType(32), count)
    multiply_add = _llvm("fmuladd")

    def constant(value: float, kind: Any = a.type) -> Any:
        return ir.Constant(kind, [value] * count)

    n = _llvm("floor")(builder, multiply_add(builder, a, constant(1 / math.log(2)), constant(0.5)))
    r = multiply_add(builder, n, constant(-math.log(2)), a)
    series = constant(1 / math.factorial(6))
    for power in reversed(range(6)):
        series = multiply_add(builder, series, r, constant(1 / math.factorial(power)))
    exponent = builder.add(builder.fptosi(n, integers), constant(127, integers))
    scale = builder.bitcast(builder.shl(exponent, constant(23, integers)), a.type)
    return builder.fmul(series, scale)


def _log_by_series(builder: Any, a: Any) -> Any:
    """n log 2 + 2 atanh((m - 1) / (m + 1)), where a = 2 ** n * m and m is near 1."""
    integers, multiply_add = ir.VectorType(ir.IntType(32), a.type.count), _llvm("fmuladd")

    def constant(value: float, kind: Any = a.type) -> Any:
        return ir.Constant(kind, [value] * a.type.count)

    bits, root_half, mantissa = builder.bitcast(a, integers), 0x3F3504F3, constant(23, integers)
    n = builder.ashr(builder.sub(bits, constant(root_half, integers)), mantissa)
    m = builder.bitcast(builder.sub(bits, builder.shl(n, mantissa)), a.type)
    s = builder.fdiv(builder.fsub(m, constant(1.0)), builder.fadd(m, constant(1.0)))
    series, square = constant(2 / 9), builder.fmul(s, s)
    for power in (7, 5, 3, 1):
        series = multiply_add(builder, series, square, constant(2 / power))
    whole = builder.fmul(builder.sitofp(n, a.type), constant(math.log(2)))
    return multiply_add(builder, series, s, whole)


floor, sqrt, absolute, log = map(_unary, ("floor", "sqrt", "fabs", "log"))
exp = _unary("exp", _exp_by_series)
quick_log = _unary("log", _log_by_series)  # Of normal, positive numbers
minimum, maximum = _pick("<"), _pick(">")


@intrinsic
def load_row(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    """A row of a contiguous batch, which may be shared between rows or between lanes."""
    result = VectorType(array.dtype, len(lanes))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shape = context.make_array(array)(context, builder, values[0]).shape
        rows, columns = cgutils.unpack_tuple(builder, shape)
        index = builder.select(
            builder.icmp_signed("==", rows, rows.type(1)), rows.type(0), values[1]
        )
        address = _address(context, builder, array, values[0], builder.mul(index, columns))
        vector = cgutils.alloca_once(builder, context.get_value_type(result))
        with builder.if_else(builder.icmp_signed("==", columns, rows.type(1))) as (shared, own):
            with shared:
                value = builder.load(address)
                builder.store(_broadcast(context, builder, value, array.dtype, result), vector)
            with own:
                pointer = builder.bitcast(address, context.get_value_type(result).as_pointer())
                builder.store(builder.load(pointer, align=array.dtype.bitwidth // 8), vector)
        return builder.load(vector)

    return result(array, types.intp, lanes), generate
