"""The kernel as a PyTensor `Op`.

The program is an input, so the graph is the same for every model.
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
from resight.engine.kernel.calls import count_outputs, run_whole

# These two copy their arguments. PyTensor's may be read-only or strided, and each such kind would
# compile anew.


def _values(each: np.ndarray, _: np.ndarray, x: np.ndarray) -> np.ndarray:
    out = np.empty(count_outputs(each.copy()))
    run_whole(each.copy(), x.copy(), np.empty(0), out, np.empty(0))
    return out


def _gradient(each: np.ndarray, summed: np.ndarray, x: np.ndarray, seed: np.ndarray) -> np.ndarray:
    gradient = np.empty(len(x))
    if (seed == seed[0]).all():  # a plain sum, for which the terms are already collected
        run_whole(summed.copy(), x.copy(), seed[:1].copy(), np.empty(1), gradient)
    else:
        run_whole(each.copy(), x.copy(), seed.copy(), np.empty(len(seed)), gradient)
    return gradient


class _KernelOp(Op):
    """An `Op` whose one output, a vector, is `function` of its inputs."""

    __props__ = ()
    function: Callable[..., np.ndarray]

    def make_node(self, *inputs: Variable | np.ndarray) -> Apply:
        """Its place in a graph."""
        return Apply(self, [pt.as_tensor(value) for value in inputs], [pt.dvector()])

    def perform(
        self, node: Apply, inputs: Sequence[np.ndarray], outputs: OutputStorageType
    ) -> None:
        """Run it from Python, in a graph that Numba does not compile."""
        outputs[0][0] = type(self).function(*inputs)


class Gradient(_KernelOp):
    """`Gradient()(each, summed, x, seed)`: the gradient in `x` of the outputs of `Values`, weighted
    by `seed`.
    """

    function = staticmethod(_gradient)


class Values(_KernelOp):
    """`Values()(each, summed, x)`: the outputs of the packed program `each`, whose total is
    `summed`.
    """

    function = staticmethod(_values)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Only `x` has a gradient: the two programs are data."""
        return [[False], [False], [True]]

    def pullback(
        self,
        inputs: Sequence[Variable],
        outputs: Sequence[Variable],
        cotangents: Sequence[Variable],
    ) -> list[Variable]:
        """The gradient in each input, given that in the output."""
        in_x = Gradient()(*inputs, cotangents[0])
        return [disconnected_type(), disconnected_type(), cast(Variable, in_x)]


@register_funcify_default_op_cache_key(_KernelOp)
def _compile(op: _KernelOp, **_: object) -> tuple[Callable[..., np.ndarray], int]:
    return numba_njit(type(op).function), SOURCE_KEY
