"""A program: an expression cut down to what its outputs need, and packed for the kernel."""

from typing import cast

import numpy as np

from resight.engine.kernel import calls
from resight.engine.kernel.encoding import CODE_PARTS, CUBICS, DOT, LINEAR, Code, PackedRun, pack
from resight.engine.kernel.lanes import LANES
from resight.engine.numbering import bounds_of
from resight.engine.tape import NO_NODE, Expr, Numbers, Run, Tape

_MAX_NODES_IN_LANES = 2_000_000  # each of which then takes 128 bytes
_MIN_POINTS_IN_LANES = LANES // 2  # with fewer, most lanes would be idle
_NO_GRADIENT = np.zeros(0)


class Program:
    """A function from a vector of inputs to an array of outputs, with its gradient.

    Attributes
    ----------
    size : int
        The number of inputs.
    shape : tuple of int
        The shape of the outputs.
    code : ndarray
        The packed program, as the kernel reads it.
    """

    def __init__(self, inputs: Expr, outputs: Expr) -> None:
        self.size = len(inputs)
        self.shape = outputs.shape
        # A tape of its own holds only what these outputs need.
        tape = Tape()
        new_inputs = tape.inputs(self.size)
        new_outputs = substitute(outputs, inputs, new_inputs)
        self.code = _pack_tape(new_inputs, new_outputs)
        self._seed = np.ones(self.shape).ravel()
        self._suits_lanes = _suits_lanes(tape)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Return the outputs (..., *shape) for the inputs (..., size)."""
        points = np.array(x, float, order="C").reshape(-1, self.size)
        outputs = np.empty((len(points), len(self._seed)))
        if self._suits_lanes and len(points) >= _MIN_POINTS_IN_LANES:
            calls.run_in_lanes(self.code, points, outputs)
        else:
            for point, row in zip(points, outputs, strict=True):
                calls.run(self.code, point, _NO_GRADIENT, row, _NO_GRADIENT)
        return outputs.reshape(np.shape(x)[:-1] + self.shape)

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the sum of the outputs at one point, and its gradient (size,)."""
        point = np.array(x, float).reshape(self.size)
        outputs = np.empty(len(self._seed))
        gradient = np.empty(self.size)
        calls.run(self.code, point, self._seed, outputs, gradient)
        return float(outputs.sum()), gradient

    def hessian(self, x: np.ndarray, step: Numbers = 1e-5) -> np.ndarray:
        """Return the second derivatives (size, size) of the sum of the outputs.

        They are central differences of the gradient, with one `step` or a step for each input.
        """
        steps = np.broadcast_to(step, x.shape)
        differences = []
        for shift in np.diag(steps):
            _, above = self.value_and_gradient(x + shift)
            _, below = self.value_and_gradient(x - shift)
            differences.append(above - below)
        matrix = np.array(differences) / (2 * steps[:, None])
        return (matrix + matrix.T) / 2


def _suits_lanes(tape: Tape) -> bool:
    """Return whether `calls.run_in_lanes` can run a tape, and in a moderate amount of memory."""
    if tape.size > _MAX_NODES_IN_LANES:
        return False
    return all(run.op <= CUBICS for run in tape.runs)


def substitute(outputs: Expr, inputs: Expr, replacement: Expr) -> Expr:
    """Return `outputs` as they would be with `replacement` in the place of `inputs`.

    The replacement is on another tape, and the nodes that the outputs need are copied onto that.
    """
    old_tape = outputs.tape
    new_tape = replacement.tape
    is_needed = _needed_nodes(outputs)
    is_constant = old_tape.is_constant(np.arange(old_tape.size))
    constants = np.flatnonzero(is_needed & is_constant)

    new_node = np.full(old_tape.size, NO_NODE, np.int32)  # each old node's counterpart
    new_node[constants] = new_tape.lift(old_tape.known[constants]).nodes
    new_node[inputs.nodes] = replacement.nodes
    for run in old_tape.runs:
        if is_needed[run.nodes].any():
            _copy_run(run, is_needed[run.nodes], new_tape, new_node)
    if (new_node[is_needed] == NO_NODE).any():
        raise ValueError("An output depends on a node that is neither an input nor a number.")
    return Expr(new_tape, new_node[outputs.nodes])


def _copy_run(run: Run, is_needed: np.ndarray, tape: Tape, new_node: np.ndarray) -> None:
    """Record the needed nodes of a run on another tape, and note them in `new_node`."""
    copies = new_node[run.nodes]  # a view
    if run.table is None:
        a = new_node[run.a[is_needed]]
        b = new_node[run.b[is_needed]]
        copies[is_needed] = tape.record(run.op, a, b).nodes
    elif run.op == DOT:
        operands, bounds = _select_sums(run, is_needed)
        sums = tape.record_table(DOT, len(bounds) - 1, new_node[operands], bounds)
        copies[is_needed] = sums.nodes
    else:  # any other run with a table is copied whole
        copies[:] = tape.record_table(run.op, len(copies), new_node[run.a], run.table).nodes


def _needed_nodes(outputs: Expr) -> np.ndarray:
    """Return whether the outputs depend on each node of their tape."""
    is_needed = np.zeros(outputs.tape.size, bool)
    is_needed[outputs.nodes] = True
    for run in reversed(outputs.tape.runs):
        needed_in_run = is_needed[run.nodes]
        if run.table is None:
            is_needed[run.a[needed_in_run]] = True
            is_needed[run.b[needed_in_run]] = True
        elif run.op == DOT:
            operands, _ = _select_sums(run, needed_in_run)
            is_needed[operands] = True
        elif needed_in_run.any():
            is_needed[run.a] = True
    return is_needed


def _select_sums(dot: Run, is_kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the operands and the bounds of a `DOT` that keeps only some of this one's sums."""
    pair_counts = np.diff(cast(np.ndarray, dot.table))
    operands = dot.a[is_kept.repeat(2 * pair_counts)]
    return operands, bounds_of(pair_counts[is_kept])


def _pack_tape(inputs: Expr, outputs: Expr) -> np.ndarray:
    """Return a whole tape as the kernel reads it. Its constants must come before its runs."""
    tape = inputs.tape
    a = np.zeros(tape.size, np.uint32)
    b = np.zeros(tape.size, np.uint32)
    runs = []
    table_parts: list[np.ndarray] = []
    for run in tape.runs:
        has_constant_weights = run.op == DOT and tape.is_constant(run.a[::2]).all()
        op = LINEAR if has_constant_weights else run.op
        next_part = CODE_PARTS + len(table_parts)
        runs.append(PackedRun(op, run.nodes.start, run.nodes.stop, operands_part=next_part))
        if run.table is None:
            a[run.nodes] = run.a
            b[run.nodes] = run.b
        else:
            table_parts += [run.a, run.table]

    first_computed = tape.runs[0].nodes.start if tape.runs else tape.size
    code = Code(
        constants=tape.known[:first_computed],
        runs=np.array(runs, int),
        a=a,
        b=b,
        inputs=inputs.nodes,
        outputs=outputs.nodes,
    )
    return pack([*code, *table_parts])
