"""An expression cut down to what its outputs need, and packed into one array for the kernel."""

from collections.abc import Sequence

import numpy as np

from resight.hmm.expression import Expr, Tape


def pack(parts: Sequence[np.ndarray]) -> np.ndarray:
    """One uint32 array: its length, a spare word, each part's start and stop, then the parts.

    Parts start on even words, so that one of float64 can be viewed in place.
    """
    words = [p.view(np.uint32) if p.dtype == np.float64 else p.astype(np.uint32).ravel() for p in parts]
    sizes = np.array([len(part) for part in words])
    starts = 2 + 2 * len(words) + np.concatenate([[0], np.cumsum(sizes + sizes % 2)])
    packed = np.zeros(starts[-1], np.uint32)
    packed[0] = len(packed)
    packed[2 : starts[0]] = np.column_stack([starts[:-1], starts[:-1] + sizes]).ravel()
    for start, part in zip(starts, words, strict=False):
        packed[start : start + len(part)] = part
    return packed


def substitute(outputs: Expr, inputs: Expr, replacement: Expr) -> Expr:
    """`outputs` as they would be with `replacement`, of another tape, in the place of `inputs`."""
    old, new = outputs.tape, replacement.tape
    needed = np.zeros(old.size, bool)
    needed[outputs.nodes] = True
    for run in reversed(old.runs):
        wanted = needed[run.nodes]
        if run.table is None:
            needed[run.a[wanted]] = needed[run.b[wanted]] = True
        elif wanted.any():
            needed[run.a] = True
    moved = np.full(old.size, -1, np.int32)
    constant = needed & ~np.isnan(old.known[: old.size])
    moved[constant] = new.lift(old.known[: old.size][constant]).nodes
    moved[inputs.nodes] = replacement.nodes
    for run in old.runs:
        wanted = needed[run.nodes]
        if not wanted.any():
            continue
        if run.table is None:
            a, b = moved[run.a[wanted]], moved[run.b[wanted]]
            moved[run.nodes][wanted] = new.record(run.op, len(a), a, b).nodes
        else:
            moved[run.nodes] = new.record(run.op, len(wanted), moved[run.a], None, run.table, run.work).nodes
    if (moved[needed] < 0).any():
        raise ValueError("An output depends on a node that is neither an input nor a number.")
    return Expr(new, moved[outputs.nodes])


class Program:
    """A function from a vector of inputs to an array of outputs, with its gradient."""

    def __init__(self, inputs: Expr, outputs: Expr) -> None:
        tape = Tape()
        x = tape.inputs(len(inputs))
        y = substitute(outputs, inputs, x)
        a, b = np.zeros((2, tape.size), np.uint32)
        runs, work = [], 0
        tables: list[np.ndarray] = []
        for run in tape.runs:
            runs.append([run.op, run.nodes.start, run.nodes.stop, 7 + len(tables), work])
            work += run.work
            if run.table is None:
                a[run.nodes], b[run.nodes] = run.a, run.b
            else:
                tables += [run.a, run.table]
        self.size, self.shape = len(inputs), outputs.shape
        self.code = pack(
            [tape.known[: tape.size], np.array(runs, int), a, b, x.nodes, y.nodes, np.array([work]), *tables]
        )

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The outputs for inputs of shape (..., size)."""
        from resight.hmm import kernel

        points = np.array(x, float, order="C").reshape(-1, self.size)
        return kernel.evaluate(self.code, points).reshape(np.shape(x)[:-1] + self.shape)

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The sum of the outputs, and its gradient."""
        from resight.hmm import kernel

        return kernel.pullback(self.code, np.array(x, float).reshape(self.size), np.ones(self.shape).ravel())

    def hessian(self, x: np.ndarray, step: np.ndarray | float = 1e-5) -> np.ndarray:
        """Second derivatives of the sum of the outputs, by central differences of the gradient."""
        steps = np.broadcast_to(step, x.shape)
        rows = [self.value_and_gradient(x + h)[1] - self.value_and_gradient(x - h)[1] for h in np.diag(steps)]
        matrix = np.array(rows) / (2 * steps[:, None])
        return (matrix + matrix.T) / 2
