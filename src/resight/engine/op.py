"""The kernel as a PyTensor `Op`.

The packed programs are inputs of the `Op`, so the graph is the same for every model. There are two:
`pointwise` has an output for each term of the likelihood, and `summed` has only their total, with
like terms collected.
"""

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type
from pytensor.graph import Apply, Op, Variable
from pytensor.graph.op import OutputStorageType
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from resight.engine.caching import SOURCE_KEY
from resight.engine.kernel.calls import count_outputs, run

# The two functions below copy their arguments. PyTensor's arrays may be read-only or strided, and
# Numba would compile the kernel anew for each such kind.


def _values(pointwise: np.ndarray, summed: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the outputs of the pointwise program at `x`."""
    program = pointwise.copy()
    outputs = np.empty(count_outputs(program))
    no_gradient = np.empty(0)
    run(program, x.copy(), no_gradient, outputs, no_gradient)
    return outputs


def _gradient(
    pointwise: np.ndarray, summed: np.ndarray, x: np.ndarray, seed: np.ndarray
) -> np.ndarray:
    """Return the gradient at `x` of the pointwise program's outputs, weighted by `seed`."""
    gradient = np.empty(len(x))
    is_plain_sum = (seed == seed[0]).all()
    if is_plain_sum:
        run(summed.copy(), x.copy(), seed[:1].copy(), np.empty(1), gradient)
    else:
        run(pointwise.copy(), x.copy(), seed.copy(), np.empty(len(seed)), gradient)
    return gradient


class _KernelOp(Op):
    """An `Op` whose one output, a vector, is a `function` of its inputs."""

    __props__ = ()
    function: Callable[..., np.ndarray]

    def make_node(self, *inputs: Variable | np.ndarray) -> Apply:
        """Return the node that applies this `Op` in a graph."""
        tensors = [pt.as_tensor(value) for value in inputs]
        return Apply(self, tensors, [pt.dvector()])

    def perform(
        self, node: Apply, inputs: Sequence[np.ndarray], outputs: OutputStorageType
    ) -> None:
        """Compute the output from Python, in a graph that Numba does not compile."""
        outputs[0][0] = type(self).function(*inputs)


class Gradient(_KernelOp):
    """The gradient in `x` of the weighted `Values`: `Gradient()(pointwise, summed, x, seed)`."""

    function = staticmethod(_gradient)


class Values(_KernelOp):
    """The outputs of the pointwise program at `x`: `Values()(pointwise, summed, x)`."""

    function = staticmethod(_values)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Say that only `x` has a gradient, since the two programs are data."""
        return [[False], [False], [True]]

    def pullback(
        self,
        inputs: Sequence[Variable],
        outputs: Sequence[Variable],
        cotangents: Sequence[Variable],
    ) -> list[Variable]:
        """Return the gradient in each input, given the gradient in the output."""
        gradient = Gradient()(*inputs, cotangents[0])
        return [disconnected_type(), disconnected_type(), cast(Variable, gradient)]


@register_funcify_default_op_cache_key(_KernelOp)
def _compile(op: _KernelOp, **_: object) -> tuple[Callable[..., np.ndarray], int]:
    """Give PyTensor's Numba backend an `Op`'s function, and the key to cache it by."""
    return numba_njit(type(op).function), SOURCE_KEY
