"""Raw pointers for compiled code.

Numba counts the references to an array, which costs more than a short run's arithmetic. A pointer
has no such count.

A pointer does not keep its array alive, and no index is checked. So an array that is made in
compiled code must be given to `keep_alive` after the last use of its pointer.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature

from resight.engine.kernel.lanes import (
    LANES,
    LANES_TYPE,
    VECTOR,
    Arguments,
    Intrinsic,
    compiled,
    intrinsic,
)

# A pointer to 32-bit words, numbers or `Lanes`. Only compiled code holds one, and it reads and
# writes by index.
type Pointer = Any

_NUMBER_BYTES = 8
_VECTOR_BYTES = _NUMBER_BYTES * LANES

# Turns an unsigned word, or a float, into the int of compiled code.
as_int: Callable[[Any], int] = np.int64  # type: ignore[assignment]


@intrinsic
def pointer_to(_: object, array: types.Array) -> Intrinsic:
    """Return a pointer to the elements of a contiguous array."""

    def write(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Arguments
    ) -> ir.Value:
        structure = context.make_array(array)
        return structure(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), write


@intrinsic
def keep_alive(_: object, arrays: types.Type) -> Intrinsic:
    """Use an array, or a tuple of arrays, so that Numba does not free it before this call."""

    def write(context: BaseContext, *_: object) -> ir.Value:
        return context.get_dummy_value()

    return types.none(arrays), write


@intrinsic
def offset(_: object, pointer: types.CPointer, count: types.Integer) -> Intrinsic:
    """Return a pointer to `count` elements further on."""

    def write(_: BaseContext, builder: ir.IRBuilder, __: Signature, args: Arguments) -> ir.Value:
        address, elements = args
        return builder.gep(address, [elements])

    return pointer(pointer, types.int64), write


def _cast(pointer: types.CPointer, element_type: types.Type) -> Intrinsic:
    """Define an intrinsic that reads a pointer's memory as elements of another type."""
    result_type = types.CPointer(element_type)

    def write(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Arguments
    ) -> ir.Value:
        return builder.bitcast(args[0], context.get_value_type(result_type))

    return result_type(pointer), write


@intrinsic
def as_numbers(_: object, pointer: types.CPointer) -> Intrinsic:
    """Return a pointer to the same memory, as plain numbers."""
    return _cast(pointer, types.float64)


@intrinsic
def _as_lanes(_: object, pointer: types.CPointer) -> Intrinsic:
    """Return a pointer to the same memory, which must be aligned, as `Lanes`."""
    return _cast(pointer, LANES_TYPE)


@intrinsic
def width_of(_: object, pointer: types.CPointer) -> Intrinsic:
    """Return how many numbers each of a pointer's elements holds: 1 or `LANES`."""
    width = LANES if pointer.dtype == LANES_TYPE else 1

    def write(*_: object) -> ir.Value:
        return ir.IntType(64)(width)

    return types.int64(pointer), write


@intrinsic
def load_lanes(_: object, numbers: types.CPointer, row: types.Integer) -> Intrinsic:
    """Return one row of a table (rows, LANES) of numbers, which need not be aligned."""

    def write(_: BaseContext, builder: ir.IRBuilder, __: Signature, args: Arguments) -> ir.Value:
        table, index = args
        rows = builder.bitcast(table, VECTOR.as_pointer())
        return builder.load(builder.gep(rows, [index]), align=_NUMBER_BYTES)

    return LANES_TYPE(numbers, types.int64), write


@compiled
def aligned_zeros(count: int) -> tuple[np.ndarray, Pointer]:
    """Return an array of zeros, and a pointer to `count` aligned `Lanes` within it."""
    array = np.zeros((count + 1) * LANES)
    address = np.int64(array.ctypes.data)
    padding = -address % _VECTOR_BYTES // _NUMBER_BYTES
    first_aligned = offset(pointer_to(array), padding)
    return array, _as_lanes(first_aligned)
