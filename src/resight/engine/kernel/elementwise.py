"""A run of one elementwise operation, forwards and backwards.

The same source serves plain numbers, `Lanes` of animals and `Lanes` of draws. In every function the
run is the nodes from `start` up to `stop`, and node k has the operands `a[k]` and `b[k]`.
"""

from resight.engine.kernel.encoding import (
    ADD,
    EXP,
    EXPIT,
    LOG,
    LOG_GAMMA,
    MAX,
    MIN_SCALE,
    MUL,
    ONE,
    RECIPROCAL,
    SCALING,
    SUB,
)
from resight.engine.kernel.functions import (
    digamma,
    exp,
    expit,
    if_at_most,
    log,
    log_gamma,
    log_rising,
    log_rising_slope,
    unless_zero,
)
from resight.engine.kernel.lanes import broadcast, inlined
from resight.engine.kernel.memory import Pointer, as_numbers, width_of


@inlined
def forward(op: int, start: int, stop: int, a: Pointer, b: Pointer, value: Pointer) -> None:
    """Set the values of a run's nodes."""
    if op == MUL:
        for k in range(start, stop):
            value[k] = value[a[k]] * value[b[k]]
    elif op == ADD:
        for k in range(start, stop):
            value[k] = value[a[k]] + value[b[k]]
    elif op == SUB:
        for k in range(start, stop):
            value[k] = value[a[k]] - value[b[k]]
    elif op == MAX:
        for k in range(start, stop):
            left = value[a[k]]
            right = value[b[k]]
            value[k] = if_at_most(left, right, right, left)
    elif op == SCALING:
        for k in range(start, stop):
            scale = value[a[k]]
            value[k] = 1.0 / if_at_most(scale, MIN_SCALE, MIN_SCALE, scale)
    elif op <= RECIPROCAL:
        _unary_forward(op, start, stop, a, value)
    else:
        _gamma_forward(op, start, stop, a, b, value)


@inlined
def _unary_forward(op: int, start: int, stop: int, a: Pointer, value: Pointer) -> None:
    """Set the values of a run of `EXPIT`, `EXP`, `LOG` or `RECIPROCAL`.

    Operands that are plain numbers are first copied side by side, so that LLVM makes vector
    instructions of those loops too.
    """
    in_place = width_of(value) == 1
    if in_place:
        for k in range(start, stop):
            value[k] = value[a[k]]
    if op == EXPIT:
        for k in range(start, stop):
            operand = k if in_place else a[k]
            value[k] = expit(value[operand])
    elif op == EXP:
        for k in range(start, stop):
            operand = k if in_place else a[k]
            value[k] = exp(value[operand])
    elif op == LOG:
        for k in range(start, stop):
            operand = k if in_place else a[k]
            value[k] = log(value[operand])
    else:
        for k in range(start, stop):
            operand = k if in_place else a[k]
            value[k] = 1.0 / value[operand]


@inlined
def _gamma_forward(op: int, start: int, stop: int, a: Pointer, b: Pointer, value: Pointer) -> None:
    """Set the values of a run of `LOG_GAMMA` or `LOG_RISING`, one lane at a time."""
    numbers = as_numbers(value)
    width = width_of(value)
    for k in range(start, stop):
        for lane in range(width):
            x = numbers[a[k] * width + lane]
            n = numbers[b[k] * width + lane]
            result = log_gamma(x) if op == LOG_GAMMA else log_rising(x, n)
            numbers[k * width + lane] = result


@inlined
def take_adjoint(adjoint: Pointer, node: int) -> float:
    """Return a node's adjoint.

    An adjoint of `Lanes` is also reset to zero for the next block, which costs least while it is
    in the cache.
    """
    seed = adjoint[node]
    if width_of(adjoint) > 1:
        adjoint[node] = broadcast(0.0, adjoint)
    return seed


@inlined
def backward(
    op: int, start: int, stop: int, a: Pointer, b: Pointer, value: Pointer, adjoint: Pointer
) -> None:
    """Add the adjoint of each of a run's nodes, times its derivative, to those of its operands."""
    last_to_first = range(stop - 1, start - 1, -1)
    if op == MUL:
        for k in last_to_first:
            seed = take_adjoint(adjoint, k)
            left = a[k]
            right = b[k]
            adjoint[left] += unless_zero(seed, seed * value[right])
            adjoint[right] += unless_zero(seed, seed * value[left])
    elif op == ADD:
        for k in last_to_first:
            seed = take_adjoint(adjoint, k)
            adjoint[a[k]] += seed
            adjoint[b[k]] += seed
    elif op == SUB:
        for k in last_to_first:
            seed = take_adjoint(adjoint, k)
            if a[k] != ONE:  # many are 1 − p, and nothing reads the adjoint of 1
                adjoint[a[k]] += seed
            adjoint[b[k]] -= seed
    elif op == MAX:
        zero = broadcast(0.0, value)
        for k in last_to_first:
            seed = take_adjoint(adjoint, k)
            left_value = value[a[k]]
            right_value = value[b[k]]
            adjoint[a[k]] += if_at_most(left_value, right_value, zero, seed)
            adjoint[b[k]] += if_at_most(left_value, right_value, seed, zero)
    elif op == LOG:
        for k in last_to_first:
            seed = take_adjoint(adjoint, k)
            operand = a[k]
            adjoint[operand] += unless_zero(seed, seed / value[operand])
    elif op == SCALING:
        for k in last_to_first:
            take_adjoint(adjoint, k)
    elif op <= RECIPROCAL:
        for k in last_to_first:
            seed = take_adjoint(adjoint, k)
            slope = _slope_from_result(op, value[k])
            adjoint[a[k]] += unless_zero(seed, seed * slope)
    else:
        _gamma_backward(op, start, stop, a, b, value, adjoint)


@inlined
def _slope_from_result(op: int, result: float) -> float:
    """Return the derivative of an `EXP`, an `EXPIT` or a `RECIPROCAL`, given its result."""
    if op == EXP:
        return result
    if op == EXPIT:
        return result * (1.0 - result)
    return 0.0 - result * result


@inlined
def _gamma_backward(
    op: int, start: int, stop: int, a: Pointer, b: Pointer, value: Pointer, adjoint: Pointer
) -> None:
    """Pass back the adjoints of a run of `LOG_GAMMA` or `LOG_RISING`, one lane at a time.

    The second operand of a `LOG_RISING` is data, and gets none.
    """
    numbers = as_numbers(value)
    adjoints = as_numbers(adjoint)
    width = width_of(value)
    for k in range(stop - 1, start - 1, -1):
        for lane in range(width):
            result = k * width + lane
            if adjoints[result] == 0:
                continue
            operand = a[k] * width + lane
            x = numbers[operand]
            n = numbers[b[k] * width + lane]
            slope = digamma(x) if op == LOG_GAMMA else log_rising_slope(x, n)
            adjoints[operand] += adjoints[result] * slope
            adjoints[result] = 0.0
