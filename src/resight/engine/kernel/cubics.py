"""A `CUBICS`: for each operand, a function of its own that is a cubic between one whole number and
the next.

The table is of float64: the number of pieces, and then (operands, pieces, 4) coefficients of the
powers of the distance from each piece's start. The first piece begins at 0. It and the last go on
for ever.
"""

from resight.engine.kernel.lanes import inlined
from resight.engine.kernel.memory import Pointer, as_numbers, beyond, signed, width_of


@inlined
def _piece(table: Pointer, k: int, x: float) -> tuple[Pointer, float]:
    """The coefficients for operand `k` at `x`, and the distance."""
    pieces = as_numbers(table)[0]
    piece = signed(min(x, pieces - 1) if x > 0 else 0.0)
    return beyond(as_numbers(table), 1 + 4 * (k * signed(pieces) + piece)), x - piece


@inlined
def forward(start: int, stop: int, table: Pointer, operands: Pointer, value: Pointer) -> None:
    """Work out these nodes: of numbers, or of `Lanes` one lane at a time."""
    numbers, width = as_numbers(value), width_of(value)
    for k in range(stop - start):
        for lane in range(width):
            c, t = _piece(table, k, numbers[signed(operands[k]) * width + lane])
            numbers[(start + k) * width + lane] = c[0] + t * (c[1] + t * (c[2] + t * c[3]))


@inlined
def backward(
    start: int, stop: int, table: Pointer, operands: Pointer, value: Pointer, adjoint: Pointer
) -> None:
    """Hand their adjoints on to the operands."""
    for k in range(stop - start):
        c, t = _piece(table, k, value[operands[k]])
        adjoint[operands[k]] += adjoint[start + k] * (c[1] + t * (2 * c[2] + t * 3 * c[3]))
