"""A numba type holding ``LANES`` doubles, so that scalar-looking code runs as SIMD.

LLVM splits the vector into whatever registers the processor has. The only liberty taken with
IEEE arithmetic is fusing a multiply with an add, so NaN and infinity behave as usual.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numba.np.arrayobj import populate_array

from .jit import LANES

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_LANE = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"Lanes{LANES}")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


def _repeat(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(_DOUBLES(ir.Undefined), scalar, _LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_LANE, LANES)(None))


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments as vectors, with scalars repeated in every lane."""
    out = []
    for kind, value in zip(signature.args, values):
        if kind != _lanes:
            value = _repeat(builder, context.cast(builder, value, kind, types.float64))
        out.append(value)
    return out


def _define(operation: Any, instruction: str) -> None:
    def typer(left: Any, right: Any) -> Any:
        return _lanes if _lanes in (left, right) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _vectors(context, builder, signature, values)
        return getattr(builder, instruction)(*operands, flags=["contract"])

    type_callable(operation)(lambda _context: typer)
    for kinds in (_lanes, _lanes), (_lanes, types.Number), (types.Number, _lanes):
        lower_builtin(operation, *kinds)(lower)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, "i" + _name), _instruction)


@intrinsic
def spread(_typing: Any, value: Any) -> Any:
    """A scalar in every lane."""
    return _lanes(value), lambda *call: _vectors(*call)[0]


@intrinsic
def if_greater(_typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """``then if left > right else otherwise``, lane by lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, yes, no = _vectors(context, builder, signature, values)
        return builder.select(builder.fcmp_ordered(">", a, b), yes, no)

    return _lanes(left, right, then, otherwise), lower


@intrinsic
def gather(_typing: Any, array: Any, index: Any, shift: Any) -> Any:
    """``array.flat[index[lane] + shift]`` for a C-contiguous array of numbers."""

    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0]).data
        positions = context.make_array(index)(context, builder, values[1]).data
        source = builder.gep(source, [context.cast(builder, values[2], shift, types.intp)])
        out = _DOUBLES(ir.Undefined)
        for lane in map(_LANE, range(LANES)):
            address = builder.gep(source, [builder.load(builder.gep(positions, [lane]))])
            value = context.unpack_value(builder, array.dtype, address)
            value = context.cast(builder, value, array.dtype, types.float64)
            out = builder.insert_element(out, value, lane)
        return out

    return _lanes(array, index, shift), lower


@intrinsic
def carve(_typing: Any, buffer: Any, _start: Any, shape: Any) -> Any:
    """View doubles, from vector number ``_start`` on, as an array of vectors; also give its end.

    ``buffer`` must be aligned to the vector size and outlive the view.
    """
    kind = types.Array(_lanes, len(shape), "C")

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        doubles = context.make_array(buffer)(context, builder, values[0]).data
        view = context.make_array(kind)(context, builder)
        sizes = cgutils.unpack_tuple(builder, values[2])
        itemsize = context.get_constant(types.intp, 8 * LANES)
        strides = [itemsize]
        for size in sizes[:0:-1]:
            strides.insert(0, builder.mul(strides[0], size))
        data = builder.gep(builder.bitcast(doubles, _DOUBLES.as_pointer()), [values[1]])
        populate_array(view, data, sizes, strides, itemsize, meminfo=None)
        end = builder.add(values[1], view.nitems)
        return context.make_tuple(builder, signature.return_type, [view._getvalue(), end])

    sizes = types.UniTuple(types.intp, len(shape))
    return types.Tuple([kind, types.intp])(buffer, types.intp, sizes), lower


@intrinsic
def power_of_two(_typing: Any, biased: Any) -> Any:
    """``2**n``, given ``n + 2**52 + 1023``."""

    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        bits = builder.shl(builder.bitcast(values[0], _INTEGERS), _INTEGERS([52] * LANES))
        return builder.bitcast(bits, _DOUBLES)

    return _lanes(biased), lower


@intrinsic
def biased_exponent(_typing: Any, value: Any) -> Any:
    """``floor(log2(value)) + 2**52 + 1023`` of a positive normal number."""

    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        bits = builder.lshr(builder.bitcast(values[0], _INTEGERS), _INTEGERS([52] * LANES))
        return builder.bitcast(builder.or_(bits, _INTEGERS([0x433 << 52] * LANES)), _DOUBLES)

    return _lanes(value), lower


@intrinsic
def polynomial(_typing: Any, x: Any, coefficients: Any) -> Any:
    """Horner's rule, written out in full; the highest power comes first."""

    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        total, *rest = (_repeat(builder, c) for c in cgutils.unpack_tuple(builder, values[1]))
        for coefficient in rest:
            product = builder.fmul(total, values[0], flags=["contract"])
            total = builder.fadd(product, coefficient, flags=["contract"])
        return total

    return _lanes(x, coefficients), lower


@intrinsic
def keep_loops_rolled(_typing: Any) -> Any:
    """Stop LLVM unrolling the caller's loops, which are too short to repay it."""

    def lower(context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.none(), lower
