"""Pointers for compiled code.

An array's count of references costs more than a short run's arithmetic; these have none.

A pointer does not keep its array alive, and no index is checked. So an array that is made in
compiled code must be given to `keep_until_here` after the last use of its pointer.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature

from resight.engine.kernel.lanes import LANES, LANES_TYPE, VECTOR, Typed, compiled, intrinsic

# to words, numbers or `Lanes`. Only compiled code holds one, and it reads and writes by index
type Pointer = Any

_BYTES = 8 * LANES
signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]  # in compiled code that is what an int is


@intrinsic
def start_of(_: object, array: types.Array) -> Typed:
    """A pointer to the elements of a contiguous array."""

    def write(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), write


@intrinsic
def keep_until_here(_: object, arrays: types.Type) -> Typed:
    """Use an array, or a tuple of them, so that Numba does not free it sooner."""
    return types.none(arrays), lambda context, *_: context.get_dummy_value()


@intrinsic
def beyond(_: object, pointer: types.CPointer, count: types.Integer) -> Typed:
    """A pointer to so many elements further on."""
    return pointer(pointer, types.int64), lambda _, builder, __, values: builder.gep(
        values[0], [values[1]]
    )


def _as(kind: types.Type, pointer: types.CPointer) -> Typed:
    def write(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.bitcast(values[0], context.get_value_type(types.CPointer(kind)))

    return types.CPointer(kind)(pointer), write


@intrinsic
def as_numbers(_: object, pointer: types.CPointer) -> Typed:
    """The same memory as plain numbers."""
    return _as(types.float64, pointer)


@intrinsic
def as_lanes(_: object, pointer: types.CPointer) -> Typed:
    """The same memory as `Lanes`. It must be `aligned`."""
    return _as(LANES_TYPE, pointer)


@intrinsic
def width_of(_: object, pointer: types.CPointer) -> Typed:
    """How many numbers each element holds."""
    return types.int64(pointer), lambda *_: ir.IntType(64)(
        LANES if pointer.dtype == LANES_TYPE else 1
    )


@intrinsic
def load(_: object, numbers: types.CPointer, row: types.Integer) -> Typed:
    """One row of `LANES` numbers, which need not be aligned."""

    def write(
        _: BaseContext, builder: ir.IRBuilder, __: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.load(
            builder.gep(builder.bitcast(values[0], VECTOR.as_pointer()), [values[1]]), align=8
        )

    return LANES_TYPE(numbers, types.int64), write


@compiled
def aligned(count: int) -> tuple[np.ndarray, Pointer]:
    """An array of zeros, and a pointer to so many `Lanes` within it."""
    array = np.zeros((count + 1) * LANES)
    return array, as_lanes(beyond(start_of(array), -np.int64(array.ctypes.data) % _BYTES // 8))
