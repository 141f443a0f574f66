"""An expression cut down to what its outputs need, and packed into one array for the kernel."""

import numpy as np

from resight.hmm import kernel
from resight.hmm.expression import NO_NODE, Expr, Numbers, Tape


def _needed_for(outputs: Expr) -> np.ndarray:
    """Whether the outputs depend on each node of their tape."""
    needed = np.zeros(outputs.tape.size, bool)
    needed[outputs.nodes] = True
    for run in reversed(outputs.tape.runs):
        wanted = needed[run.nodes]
        if run.table is None:
            needed[run.a[wanted]] = needed[run.b[wanted]] = True
        elif wanted.any():
            needed[run.a] = True
    return needed


def substitute(outputs: Expr, inputs: Expr, replacement: Expr) -> Expr:
    """`outputs` as they would be with `replacement`, of another tape, in the place of `inputs`."""
    old, new = outputs.tape, replacement.tape
    needed = _needed_for(outputs)
    moved = np.full(old.size, NO_NODE, np.int32)  # each old node's counterpart on the new tape
    constants = np.flatnonzero(needed & old.is_constant(np.arange(old.size)))
    moved[constants] = new.lift(old.known[constants]).nodes
    moved[inputs.nodes] = replacement.nodes
    for run in old.runs:
        wanted = needed[run.nodes]
        if not wanted.any():
            continue
        if run.table is None:
            moved[run.nodes][wanted] = new.record(run.op, moved[run.a[wanted]], moved[run.b[wanted]]).nodes
        else:
            moved[run.nodes] = new.record_table(run.op, len(wanted), moved[run.a], run.table, run.work).nodes
    if (moved[needed] == NO_NODE).any():
        raise ValueError("An output depends on a node that is neither an input nor a number.")
    return Expr(new, moved[outputs.nodes])


def _pack_tape(inputs: Expr, outputs: Expr) -> np.ndarray:
    """The whole of their tape, as the kernel reads it."""
    tape = inputs.tape
    a, b = np.zeros((2, tape.size), np.uint32)
    runs, work_size = [], 0
    further_parts: list[np.ndarray] = []
    for run in tape.runs:
        next_part = kernel.CODE_PARTS + len(further_parts)
        runs.append(kernel.PackedRun(run.op, run.nodes.start, run.nodes.stop, next_part, work_start=work_size))
        work_size += run.work
        if run.table is None:
            a[run.nodes], b[run.nodes] = run.a, run.b
        else:
            further_parts += [run.a, run.table]
    code = kernel.Code(
        known=tape.known[: tape.size],
        runs=np.array(runs, int),
        a=a,
        b=b,
        inputs=inputs.nodes,
        outputs=outputs.nodes,
        work_size=np.array([work_size]),
    )
    return kernel.pack([*code, *further_parts])


class Program:
    """A function from a vector of `size` inputs to an array of outputs of some `shape`, with its gradient."""

    def __init__(self, inputs: Expr, outputs: Expr) -> None:
        self.size, self.shape = len(inputs), outputs.shape
        # A tape of its own holds only what these outputs need.
        x = Tape().inputs(self.size)
        self.code = _pack_tape(x, substitute(outputs, inputs, x))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The outputs (..., *shape) for inputs (..., size)."""
        points = np.array(x, float, order="C").reshape(-1, self.size)
        return kernel.evaluate(self.code, points).reshape(np.shape(x)[:-1] + self.shape)

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The sum of the outputs at one point, and its gradient (size,)."""
        return kernel.pullback(self.code, np.array(x, float).reshape(self.size), np.ones(self.shape).ravel())

    def _gradient(self, x: np.ndarray) -> np.ndarray:
        _, gradient = self.value_and_gradient(x)
        return gradient

    def hessian(self, x: np.ndarray, step: Numbers = 1e-5) -> np.ndarray:
        """Second derivatives (size, size) of the sum of the outputs, by central differences of the gradient."""
        steps = np.broadcast_to(step, x.shape)
        rows = [self._gradient(x + h) - self._gradient(x - h) for h in np.diag(steps)]
        matrix = np.array(rows) / (2 * steps[:, None])
        return (matrix + matrix.T) / 2
