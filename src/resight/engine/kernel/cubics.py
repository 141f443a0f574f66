"""A run of `CUBICS`, forwards and backwards: a piecewise cubic function of each operand.

Each operand has a function of its own, which is a cubic between one whole number and the next. The
first piece begins at 0. The first and the last go on for ever.

The table is of float64. It holds the number of pieces, and then the coefficients (operands, pieces,
4) of the rising powers of the distance from each piece's start.
"""

from resight.engine.kernel.lanes import inlined
from resight.engine.kernel.memory import Pointer, as_int, as_numbers, offset, width_of

_COEFFICIENTS = 4


@inlined
def _find_piece(table: Pointer, k: int, x: float) -> tuple[Pointer, float]:
    """Return the coefficients of operand k's cubic at `x`, and the distance from its start."""
    numbers = as_numbers(table)
    piece_count = numbers[0]
    piece = as_int(min(x, piece_count - 1) if x > 0 else 0.0)
    row = k * as_int(piece_count) + piece
    return offset(numbers, 1 + _COEFFICIENTS * row), x - piece


@inlined
def forward(start: int, stop: int, table: Pointer, operands: Pointer, value: Pointer) -> None:
    """Set the values of the nodes from `start` up to `stop`, one lane at a time."""
    numbers = as_numbers(value)
    width = width_of(value)
    for k in range(stop - start):
        operand = as_int(operands[k])
        node = start + k
        for lane in range(width):
            c, t = _find_piece(table, k, numbers[operand * width + lane])
            numbers[node * width + lane] = c[0] + t * (c[1] + t * (c[2] + t * c[3]))


@inlined
def backward(
    start: int, stop: int, table: Pointer, operands: Pointer, value: Pointer, adjoint: Pointer
) -> None:
    """Pass the adjoints of the nodes from `start` up to `stop` back to their operands."""
    for k in range(stop - start):
        operand = operands[k]
        c, t = _find_piece(table, k, value[operand])
        slope = c[1] + t * (2 * c[2] + t * 3 * c[3])
        adjoint[operand] += adjoint[start + k] * slope
