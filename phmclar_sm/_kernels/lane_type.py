"""A numba type that holds ``LANES`` doubles, so that code which looks scalar runs as SIMD.

This file extends the compiler, and has no statistics. Each ``intrinsic`` is called with the
numba types of its arguments, and returns a signature and a function ``lower`` that emits LLVM
instructions. Its docstring says what it does when a kernel calls it. numba and llvmlite have no
type annotations, hence ``Any``.

LLVM splits a vector into whatever registers the processor has. The only liberty taken with IEEE
arithmetic is fusing a multiply with an add, so NaN and infinity behave as usual.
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
_LANE_INDEX = ir.IntType(32)
_MANTISSA_BITS = _INTEGERS([52] * LANES)
_BITS_OF_2_TO_THE_52 = _INTEGERS([(1023 + 52) << 52] * LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"Vector{LANES}")


_VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


def _repeat(builder: Any, scalar: Any) -> Any:
    """Emit a vector with the same double in every lane."""
    first = builder.insert_element(_DOUBLES(ir.Undefined), scalar, _LANE_INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_LANE_INDEX, LANES)(None))


def _as_vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Emit the arguments of a call as vectors, with any scalar repeated in every lane."""
    vectors = []
    for numba_type, value in zip(signature.args, arguments):
        if numba_type != _VECTOR:
            value = _repeat(builder, context.cast(builder, value, numba_type, types.float64))
        vectors.append(value)
    return vectors


def _define_operator(operation: Any, instruction: str) -> None:
    """Teach numba a binary operator between two vectors, or between a vector and a scalar."""

    def result_type(left: Any, right: Any) -> Any:
        return _VECTOR if _VECTOR in (left, right) else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = _as_vectors(context, builder, signature, arguments)
        return getattr(builder, instruction)(*operands, flags=["contract"])

    type_callable(operation)(lambda _context: result_type)
    for operand_types in (_VECTOR, _VECTOR), (_VECTOR, types.Number), (types.Number, _VECTOR):
        lower_builtin(operation, *operand_types)(lower)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, "i" + _name), _instruction)  # in place, as in +=


@intrinsic
def broadcast(_typing: Any, value: Any) -> Any:
    """Return a vector with the same scalar in every lane."""
    return _VECTOR(value), lambda *call: _as_vectors(*call)[0]


@intrinsic
def if_greater(_typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Return ``then if left > right else otherwise``, lane by lane."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = _as_vectors(context, builder, signature, arguments)
        return builder.select(builder.fcmp_ordered(">", *vectors[:2]), *vectors[2:])

    return _VECTOR(left, right, then, otherwise), lower


@intrinsic
def gather(_typing: Any, array: Any, index: Any) -> Any:
    """Return ``array[index]`` as a vector, for an ordinary array of numbers.

    ``index`` is a tuple with one entry for each axis. As in numpy, an entry is an integer, or an
    array of ``LANES`` integers that gives each lane its own position.
    """

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        def position(entry_type: Any, entry: Any, lane: Any) -> Any:
            if isinstance(entry_type, types.Array):
                by_lane = context.make_array(entry_type)(context, builder, entry).data
                entry = builder.load(builder.gep(by_lane, [lane]))
                entry_type = entry_type.dtype
            return context.cast(builder, entry, entry_type, types.intp)

        source = context.make_array(array)(context, builder, arguments[0])
        entries = list(zip(index, cgutils.unpack_tuple(builder, arguments[1])))
        vector = _DOUBLES(ir.Undefined)
        for lane in map(_LANE_INDEX, range(LANES)):
            positions = [position(*entry, lane) for entry in entries]
            address = cgutils.get_item_pointer(context, builder, array, source, positions)
            value = context.unpack_value(builder, array.dtype, address)
            value = context.cast(builder, value, array.dtype, types.float64)
            vector = builder.insert_element(vector, value, lane)
        return vector

    return _VECTOR(array, index), lower


def _view(context: Any, builder: Any, array_type: Any, address: Any, shape: list[Any]) -> Any:
    """Emit a C-contiguous array over memory that belongs to another array."""
    item_type = context.get_data_type(array_type.dtype)
    itemsize = context.get_constant(types.intp, context.get_abi_sizeof(item_type))
    strides: list[Any] = []
    stride = itemsize
    for length in reversed(shape):
        strides.insert(0, stride)
        stride = builder.mul(stride, length)
    view = context.make_array(array_type)(context, builder)
    data = builder.bitcast(address, item_type.as_pointer())
    populate_array(view, data, shape, strides, itemsize, meminfo=None)
    return view


def _type_of_arrays(shapes: Any) -> Any:
    """Return the type of nested tuples in which an array of vectors replaces each shape."""
    if all(isinstance(entry, types.Integer) for entry in shapes):
        return types.Array(_VECTOR, len(shapes), "C")
    entries = [_type_of_arrays(entry) for entry in shapes]
    return types.BaseTuple.from_types(entries, getattr(shapes, "instance_class", None))


@intrinsic
def lay_out(_typing: Any, workspace: Any, shapes: Any) -> Any:
    """Place arrays of vectors one after another in a workspace, and return them.

    ``shapes`` holds their shapes in tuples, which may be named and nested. The result has the same
    structure, with an array in the place of each shape. ``workspace`` is an array of doubles that
    is large enough and aligned to the size of a vector.
    """

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = context.make_array(workspace)(context, builder, arguments[0]).data

        def place(result_type: Any, shapes_type: Any, value: Any) -> Any:
            nonlocal address
            entries = list(zip(shapes_type, cgutils.unpack_tuple(builder, value)))
            if not isinstance(result_type, types.Array):
                arrays = [place(inner, *entry) for inner, entry in zip(result_type, entries)]
                return context.make_tuple(builder, result_type, arrays)
            shape = [context.cast(builder, n, n_type, types.intp) for n_type, n in entries]
            view = _view(context, builder, result_type, address, shape)
            address = builder.gep(view.data, [view.nitems])
            return view._getvalue()

        return place(signature.return_type, shapes, arguments[1])

    return _type_of_arrays(shapes)(workspace, shapes), lower


@intrinsic
def as_doubles(_typing: Any, vectors: Any) -> Any:
    """View an array of vectors as an ordinary array, with the lane as an extra last axis."""
    doubles = types.Array(types.float64, vectors.ndim + 1, "C")

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        source = context.make_array(vectors)(context, builder, arguments[0])
        shape = cgutils.unpack_tuple(builder, source.shape)
        shape.append(context.get_constant(types.intp, LANES))
        return _view(context, builder, doubles, source.data, shape)._getvalue()

    return doubles(vectors), lower


@intrinsic
def power_of_two(_typing: Any, biased: Any) -> Any:
    """Return ``2**n``, given ``n + 2**52 + 1023``."""

    def lower(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        bits = builder.shl(builder.bitcast(arguments[0], _INTEGERS), _MANTISSA_BITS)
        return builder.bitcast(bits, _DOUBLES)

    return _VECTOR(biased), lower


@intrinsic
def biased_exponent(_typing: Any, value: Any) -> Any:
    """Return ``floor(log2(value)) + 2**52 + 1023``, for a positive value that is not subnormal."""

    def lower(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        bits = builder.lshr(builder.bitcast(arguments[0], _INTEGERS), _MANTISSA_BITS)
        return builder.bitcast(builder.or_(bits, _BITS_OF_2_TO_THE_52), _DOUBLES)

    return _VECTOR(value), lower


@intrinsic
def polynomial(_typing: Any, x: Any, coefficients: Any) -> Any:
    """Evaluate a polynomial by Horner's rule, with no loop. The highest power comes first."""

    def lower(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        total, *rest = (_repeat(builder, c) for c in cgutils.unpack_tuple(builder, arguments[1]))
        for coefficient in rest:
            product = builder.fmul(total, arguments[0], flags=["contract"])
            total = builder.fadd(product, coefficient, flags=["contract"])
        return total

    return _VECTOR(x, coefficients), lower


@intrinsic
def keep_loops_rolled(_typing: Any) -> Any:
    """Stop LLVM from unrolling the caller's loops, which are too short to gain from it."""

    def lower(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.none(), lower
