"""An expression cut down to what its outputs need, and packed into one array for the kernel."""

from copy import copy
from typing import cast

import numpy as np

from resight.engine.kernel import calls
from resight.engine.kernel.encoding import (
    BLOCKS,
    CODE_PARTS,
    CUBICS,
    DOT,
    LINEAR,
    Code,
    PackedRun,
    pack,
)
from resight.engine.kernel.lanes import LANES
from resight.engine.tape import NO_NODE, Expr, Numbers, Run, Tape
from resight.engine.team import LEAST_STRIPES, Team

_MOST_IN_LANES = 2_000_000  # nodes, each of which then takes 128 bytes
_NO_SEED = np.zeros(0)


def _rows_of(dot: Run, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The operands and the table of a `DOT` that has only the `wanted` rows."""
    lengths = np.diff(cast(np.ndarray, dot.table))
    return dot.a[wanted.repeat(2 * lengths)], np.append(0, np.cumsum(lengths[wanted]))


def _needed_for(outputs: Expr) -> np.ndarray:
    """Whether the outputs depend on each node of their tape."""
    needed = np.zeros(outputs.tape.size, bool)
    needed[outputs.nodes] = True
    for run in reversed(outputs.tape.runs):
        wanted = needed[run.nodes]
        if run.table is None:
            needed[run.a[wanted]] = needed[run.b[wanted]] = True
        elif run.op == DOT:
            needed[_rows_of(run, wanted)[0]] = True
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
            moved[run.nodes][wanted] = new.record(
                run.op, moved[run.a[wanted]], moved[run.b[wanted]]
            ).nodes
        elif run.op == DOT:
            operands, table = _rows_of(run, wanted)
            moved[run.nodes][wanted] = new.record_table(
                DOT, len(table) - 1, moved[operands], table
            ).nodes
        else:
            moved[run.nodes] = new.record_table(run.op, len(wanted), moved[run.a], run.table).nodes
    if (moved[needed] == NO_NODE).any():
        raise ValueError("An output depends on a node that is neither an input nor a number.")
    return Expr(new, moved[outputs.nodes])


def _pack_tape(inputs: Expr, outputs: Expr) -> np.ndarray:
    """The whole of their tape, whose constants come before its runs, as the kernel reads it."""
    tape = inputs.tape
    a, b = np.zeros((2, tape.size), np.uint32)
    runs = []
    further_parts: list[np.ndarray] = []
    for run in tape.runs:
        next_part = CODE_PARTS + len(further_parts)
        op = LINEAR if run.op == DOT and tape.is_constant(run.a[::2]).all() else run.op
        runs.append(PackedRun(op, run.nodes.start, run.nodes.stop, next_part))
        if run.table is None:
            a[run.nodes], b[run.nodes] = run.a, run.b
        else:
            further_parts += [run.a, run.table]
    code = Code(
        known=tape.known[: tape.runs[0].nodes.start if tape.runs else tape.size],
        runs=np.array(runs, int),
        a=a,
        b=b,
        inputs=inputs.nodes,
        outputs=outputs.nodes,
    )
    return pack([*code, *further_parts])


class Program:
    """A function from a vector of `size` inputs to an array of outputs of some `shape`, with its
    gradient.

    A gradient that is large enough is shared among its `cores`. That changes no digit.
    """

    def __init__(self, inputs: Expr, outputs: Expr, cores: int = 1) -> None:
        self.size, self.shape = len(inputs), outputs.shape
        # A tape of its own holds only what these outputs need.
        x = Tape().inputs(self.size)
        self.code = _pack_tape(x, substitute(outputs, inputs, x))
        self._seed = np.ones(self.shape).ravel()
        self._suits_lanes = x.tape.size <= _MOST_IN_LANES and all(
            run.op <= CUBICS for run in x.tape.runs
        )
        if sum(run.op == BLOCKS for run in x.tape.runs) > 1:
            raise ValueError("A program can have one sum in blocks at most.")
        self._team = Team(self.code, cores)

    @property
    def is_large(self) -> bool:
        """Whether more cores would make its gradient quicker."""
        return self._team.stripes >= LEAST_STRIPES

    def on(self, cores: int) -> "Program":
        """The same program, with so many cores of its own."""
        other = copy(self)
        other._team = Team(self.code, cores)  # noqa: SLF001
        return other

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The outputs (..., *shape) for inputs (..., size)."""
        points = np.array(x, float, order="C").reshape(-1, self.size)
        out = np.empty((len(points), len(self._seed)))
        if self._suits_lanes and len(points) >= LANES // 2:
            calls.run_in_lanes(self.code, points, out)
        else:
            for point, found in zip(points, out, strict=True):
                self._team.run(point, _NO_SEED, found, _NO_SEED)
        return out.reshape(np.shape(x)[:-1] + self.shape)

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The sum of the outputs at one point, and its gradient (size,)."""
        out, gradient = np.empty(len(self._seed)), np.empty(self.size)
        self._team.run(np.array(x, float).reshape(self.size), self._seed, out, gradient)
        return float(out.sum()), gradient

    def _gradient(self, x: np.ndarray) -> np.ndarray:
        _, gradient = self.value_and_gradient(x)
        return gradient

    def hessian(self, x: np.ndarray, step: Numbers = 1e-5) -> np.ndarray:
        """Second derivatives (size, size) of the sum of the outputs, by central differences of the
        gradient.
        """
        steps = np.broadcast_to(step, x.shape)
        rows = [self._gradient(x + h) - self._gradient(x - h) for h in np.diag(steps)]
        matrix = np.array(rows) / (2 * steps[:, None])
        return (matrix + matrix.T) / 2
