"""Arithmetic on several numbers at once, as a type for Numba.

A `Lanes` is an LLVM vector of doubles, and each of its numbers is a *lane*. LLVM cuts the vector
into whatever registers the processor has, so nothing here names an instruction set. The kernel's
code takes a number or a `Lanes` alike.

An *intrinsic* is Numba's name for a function that writes its own LLVM instructions. In Python it
takes the types of its arguments, and returns its signature and a function that writes them.
"""

from __future__ import annotations

import inspect
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import extending, njit, types
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Signature

LANES = 16
VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INTEGER = ir.IntType(64)
_INTEGER_VECTOR = ir.VectorType(_INTEGER, LANES)
_LANE_INDEX = ir.IntType(32)

type Intrinsic = tuple[Signature, Callable[..., ir.Value]]
type Arguments = Sequence[ir.Value]

# Only compiled code calls the kernel's inner functions, so they need no wrappers.
_INNER_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
compiled = njit(**_INNER_OPTIONS)
inlined = njit(forceinline=True, **_INNER_OPTIONS)
intrinsic: Callable[[Callable[..., Intrinsic]], Callable[..., Any]] = extending.intrinsic


class Lanes(types.Type):
    """Numba's type for `LANES` numbers in double precision."""


LANES_TYPE = Lanes("Lanes")


@extending.register_model(Lanes)
def _lanes_model(manager: DataModelManager, lanes_type: Lanes) -> extending.models.PrimitiveModel:
    """Tell Numba that a `Lanes` is held as an LLVM vector."""
    return extending.models.PrimitiveModel(manager, lanes_type, VECTOR)


@dataclass(frozen=True)
class Register:
    """A number or a vector inside a `lanewise` function, while that is being compiled.

    Arithmetic on a register writes the LLVM instructions.
    """

    builder: ir.IRBuilder
    value: ir.Value

    @property
    def is_vector(self) -> bool:
        """Whether the register holds a vector, and not one number."""
        return bool(self.value.type == VECTOR)

    def _operand(self, other: Register | float) -> ir.Value:
        """Return another register's value, or a constant of this register's type."""
        if isinstance(other, Register):
            return other.value
        return self.value.type(float(other))

    def _arithmetic(self, instruction: str, other: Register | float) -> Register:
        """Write one floating-point instruction, which LLVM may fuse into a multiply-add."""
        write = getattr(self.builder, instruction)
        result = write(self.value, self._operand(other), flags=["contract"])
        return Register(self.builder, result)

    def __add__(self, other: Register | float) -> Register:
        return self._arithmetic("fadd", other)

    def __sub__(self, other: Register | float) -> Register:
        return self._arithmetic("fsub", other)

    def __mul__(self, other: Register | float) -> Register:
        return self._arithmetic("fmul", other)

    def __truediv__(self, other: Register | float) -> Register:
        return self._arithmetic("fdiv", other)

    def select(
        self,
        relation: str,
        other: Register | float,
        then: Register | float,
        otherwise: Register | float,
    ) -> Register:
        """Return `then` where this register stands in a `relation`, such as "<", to `other`.

        Elsewhere, and at a NaN, the result is `otherwise`.
        """
        holds = self.builder.fcmp_ordered(relation, self.value, self._operand(other))
        result = self.builder.select(holds, self._operand(then), self._operand(otherwise))
        return Register(self.builder, result)

    def on_bits(self, instruction: str, operand: int) -> Register:
        """Apply an integer instruction, such as "shl", to the 64 bits of each number."""
        integer_type = _INTEGER_VECTOR if self.is_vector else _INTEGER
        write = getattr(self.builder, instruction)
        bits = self.builder.bitcast(self.value, integer_type)
        bits = write(bits, integer_type(operand))
        return Register(self.builder, self.builder.bitcast(bits, self.value.type))


def _in_every_lane(builder: ir.IRBuilder, scalar: ir.Value) -> ir.Value:
    """Write the instructions that copy one number into every lane of a vector."""
    empty = ir.VectorType(scalar.type, LANES)(ir.Undefined)
    vector = builder.insert_element(empty, scalar, _LANE_INDEX(0))
    all_from_lane_zero = ir.VectorType(_LANE_INDEX, LANES)(0)
    return builder.shuffle_vector(vector, vector, all_from_lane_zero)


def lanewise(function: Callable[..., Register]) -> Callable[..., Any]:
    """Turn a function of `Register`s into an intrinsic, for any mixture of numbers and `Lanes`.

    If any argument is a `Lanes`, the others are broadcast and the result is a `Lanes` too.
    """

    def define(_: object, *argument_types: types.Type) -> Intrinsic:
        has_lanes = LANES_TYPE in argument_types

        def write(
            _: BaseContext, builder: ir.IRBuilder, __: Signature, args: Arguments
        ) -> ir.Value:
            registers = []
            for argument in args:
                if has_lanes and argument.type != VECTOR:
                    argument = _in_every_lane(builder, argument)
                registers.append(Register(builder, argument))
            return function(*registers).value

        result_type = LANES_TYPE if has_lanes else types.float64
        return result_type(*argument_types), write

    # Numba reads the number of arguments from the signature.
    names = ["context", *inspect.signature(function).parameters]
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    parameters = [inspect.Parameter(name, kind) for name in names]
    define.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return intrinsic(define)


def _overload_operator(
    binary: Callable[[Register, Register], Register], *in_place: Callable[..., object]
) -> None:
    """Let compiled code use an arithmetic operator, and any in-place form of it, on `Lanes`."""
    instruction = lanewise(binary)

    def implementation(a: types.Type, b: types.Type) -> Callable[..., object] | None:
        if LANES_TYPE not in (a, b):
            return None
        return lambda a, b: instruction(a, b)

    for form in (binary, *in_place):
        register = extending.overload(form, strict=False, jit_options={"forceinline": True})
        register(implementation)


_overload_operator(operator.add, operator.iadd)
_overload_operator(operator.sub, operator.isub)
_overload_operator(operator.mul)
_overload_operator(operator.truediv)


@intrinsic
def broadcast(_: object, number: types.Float, pointer: types.CPointer) -> Intrinsic:
    """Return a number in the type that `pointer` points to: as it is, or in every lane."""

    def write(_: BaseContext, builder: ir.IRBuilder, __: Signature, args: Arguments) -> ir.Value:
        if pointer.dtype == LANES_TYPE:
            return _in_every_lane(builder, args[0])
        return args[0]

    return pointer.dtype(types.float64, pointer), write


@intrinsic
def blend(_: object, mask: types.Integer, chosen: Lanes, rest: Lanes) -> Intrinsic:
    """Return `chosen` in the lanes whose bits are set in `mask`, and `rest` in the others."""

    def write(_: BaseContext, builder: ir.IRBuilder, __: Signature, args: Arguments) -> ir.Value:
        mask_bits, if_set, if_clear = args
        bit_of_lane = _INTEGER_VECTOR([1 << lane for lane in range(LANES)])
        bits = builder.and_(_in_every_lane(builder, mask_bits), bit_of_lane)
        is_set = builder.icmp_unsigned("!=", bits, _INTEGER_VECTOR(0))
        return builder.select(is_set, if_set, if_clear)

    return LANES_TYPE(types.uint64, LANES_TYPE, LANES_TYPE), write
