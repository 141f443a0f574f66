"""Arithmetic on several numbers at once, as a type for Numba.

A `Lanes` is an LLVM vector. LLVM cuts it into whatever registers the processor has, so nothing here
names an instruction set. The kernel's code takes a number or a `Lanes` alike.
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
from numba.core.typing import Signature
from numba.extending import models, overload, register_model

LANES = 16
VECTOR = ir.VectorType(ir.DoubleType(), LANES)

type Typed = tuple[Signature, Callable[..., ir.Value]]

# For the kernel's inner functions, which only compiled code calls.
_INNER: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
compiled, inlined = njit(**_INNER), njit(forceinline=True, **_INNER)
# A function that takes the types of its arguments, and gives its signature and a way to write its
# instructions.
intrinsic: Callable[[Callable[..., Typed]], Callable[..., Any]] = extending.intrinsic


class Lanes(types.Type):
    """`LANES` numbers in double precision."""


LANES_TYPE = Lanes("Lanes")
register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))


@dataclass(frozen=True)
class Register:
    """A number or a vector while a formula is being compiled.

    Arithmetic on it writes the instructions.
    """

    builder: ir.IRBuilder
    value: ir.Value

    @property
    def is_wide(self) -> bool:
        """Whether it is a vector."""
        return bool(self.value.type == VECTOR)

    def _like(self, other: Register | float) -> ir.Value:
        return other.value if isinstance(other, Register) else self.value.type(float(other))

    def _with(self, instruction: str, left: Register | float, right: Register | float) -> Register:
        write = getattr(self.builder, instruction)
        return Register(
            self.builder, write(self._like(left), self._like(right), flags=["contract"])
        )

    def __add__(self, other: Register | float) -> Register:
        return self._with("fadd", self, other)

    def __sub__(self, other: Register | float) -> Register:
        return self._with("fsub", self, other)

    def __mul__(self, other: Register | float) -> Register:
        return self._with("fmul", self, other)

    def __truediv__(self, other: Register | float) -> Register:
        return self._with("fdiv", self, other)

    def __neg__(self) -> Register:
        return Register(self.builder, self.builder.fneg(self.value))

    def where(
        self, relation: str, other: Register | float, then: Register | float, rest: Register | float
    ) -> Register:
        """`then` where this stands in that `relation`, such as "<", to `other`.

        Elsewhere, and at a NaN, `rest`.
        """
        holds = self.builder.fcmp_ordered(relation, self.value, self._like(other))
        return Register(
            self.builder, self.builder.select(holds, self._like(then), self._like(rest))
        )

    def with_bits(self, *steps: tuple[str, int]) -> Register:
        """After some integer instructions on its 64 bits, such as ("shl", 52)."""
        integer = ir.VectorType(ir.IntType(64), LANES) if self.is_wide else ir.IntType(64)
        bits = self.builder.bitcast(self.value, integer)
        for instruction, operand in steps:
            bits = getattr(self.builder, instruction)(bits, integer(operand))
        return Register(self.builder, self.builder.bitcast(bits, self.value.type))


def _in_every_lane(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    vector = builder.insert_element(
        ir.VectorType(value.type, LANES)(ir.Undefined), value, ir.IntType(32)(0)
    )
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), LANES)(0))


def formula(function: Callable[..., Register]) -> Callable[..., Any]:
    """Make a function of `Register`s into one that compiled code can call, on any mixture of
    numbers and `Lanes`.
    """

    def typed(_: object, *kinds: types.Type) -> Typed:
        def write(
            _: BaseContext, builder: ir.IRBuilder, __: Signature, values: Sequence[ir.Value]
        ) -> ir.Value:
            if LANES_TYPE in kinds:
                values = [
                    value if value.type == VECTOR else _in_every_lane(builder, value)
                    for value in values
                ]
            return function(*(Register(builder, value) for value in values)).value

        return (LANES_TYPE if LANES_TYPE in kinds else types.float64)(*kinds), write

    names = ["context", *inspect.signature(function).parameters]
    arguments = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names]
    typed.__signature__ = inspect.Signature(arguments)  # type: ignore[attr-defined]  # Numba reads it
    return intrinsic(typed)


def _define(sign: Callable[[Register, Register], Register], *others: Callable[..., object]) -> None:
    instruction = formula(sign)

    def choose(a: types.Type, b: types.Type) -> Callable[..., object] | None:
        return (lambda a, b: instruction(a, b)) if LANES_TYPE in (a, b) else None

    for one in (sign, *others):
        overload(one, strict=False, jit_options={"forceinline": True})(choose)


_define(operator.add, operator.iadd)
_define(operator.sub, operator.isub)
_define(operator.mul)
_define(operator.truediv)


@intrinsic
def spread(_: object, number: types.Float, cells: types.CPointer) -> Typed:
    """A number as one of these `cells` holds it: as it is, or in every lane."""

    def write(
        _: BaseContext, builder: ir.IRBuilder, __: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return _in_every_lane(builder, values[0]) if cells.dtype == LANES_TYPE else values[0]

    return cells.dtype(types.float64, cells), write


@intrinsic
def blend(_: object, mask: types.Integer, chosen: Lanes, rest: Lanes) -> Typed:
    """`chosen` in the lanes whose bits are set in `mask`, and `rest` in the others."""

    def write(
        _: BaseContext, builder: ir.IRBuilder, __: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        integers = ir.VectorType(ir.IntType(64), LANES)
        bits = builder.and_(
            _in_every_lane(builder, values[0]), integers([1 << lane for lane in range(LANES)])
        )
        return builder.select(builder.icmp_unsigned("!=", bits, integers(0)), values[1], values[2])

    return LANES_TYPE(types.uint64, LANES_TYPE, LANES_TYPE), write
