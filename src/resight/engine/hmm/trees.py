"""The forward algorithm on a tape, for vectors over the states that grow from one another in a
tree.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from resight.engine.expression import log, matrix_product, scaling, sums_of_products
from resight.engine.kernel.encoding import ONE, ZERO
from resight.engine.numbering import ranges, ranks
from resight.engine.tape import Expr

ROOT = 0  # the vector of ones
# generations, so that a vector underflows only if each step has a chance under 1e-50 or so
_RESCALE_EVERY = 4
_LEAST_VECTORS, _LEAST_EDGES, _LEAST_FILLED = 4, 64, 0.25  # for a dense product to win


class Edges(NamedTuple):
    """Some sparse matrices, or patterns, each of which takes a vector through one step."""

    # (patterns + 1,) where each pattern's edges begin. Within it they are in the order of `target`
    bounds: np.ndarray
    source: np.ndarray  # (edges,) a state of the parent
    target: np.ndarray  # (edges,) the state that it flows into
    weight: Expr  # (edges,)
    # (patterns,) whether its weights may be far smaller than any rate, as the chance of a count is
    extreme: np.ndarray


class Generation(NamedTuple):
    """Vectors that are equally far from the root. Each is a pattern times its parent."""

    depth: int
    parent: np.ndarray
    pattern: np.ndarray


@dataclass
class Tree:
    """The `vectors` (vectors, states), and the log of all that was divided out of each, as nodes.

    If `elementwise`, no other operation is recorded, so that `hmm.blocks` can give each sequence a
    lane.
    """

    edges: Edges
    elementwise: bool
    vectors: np.ndarray
    log_scale: np.ndarray

    @classmethod
    def grown(
        cls, edges: Edges, generations: list[Generation], states: int, elementwise: bool
    ) -> "Tree":
        """The root, and then each generation's vectors in turn."""
        count = 1 + sum(len(generation.parent) for generation in generations)
        tree = cls(
            edges,
            elementwise,
            np.full((count, states), ZERO, np.int32),
            np.full(count, ZERO, np.int32),
        )
        tree.vectors[ROOT], start = ONE, 1
        for depth, parent, pattern in generations:
            born = start + np.arange(len(parent))
            tree._step(born, parent, pattern)
            tree.log_scale[born] = tree.log_scale[parent]
            tree._rescale(born[edges.extreme[pattern] | (depth % _RESCALE_EVERY == 0)])
            start += len(born)
        return tree

    def log_products(self, left: np.ndarray, right: np.ndarray, over: np.ndarray) -> Expr:
        """The log of the product of each two vectors, summed over the states in `over` (products,
        states).
        """
        which, state = np.nonzero(over)
        sums = self._sums(
            self.vectors[left[which], state], self.vectors[right[which], state], which, len(over)
        )
        return (
            log(sums) + self._on_tape(self.log_scale[left]) + self._on_tape(self.log_scale[right])
        )

    def _on_tape(self, nodes: np.ndarray) -> Expr:
        return Expr(self.edges.weight.tape, nodes)

    def _step(self, born: np.ndarray, parent: np.ndarray, pattern: np.ndarray) -> None:
        edges, is_sparse = self.edges, np.ones(len(born), bool)
        for dense in self._dense_patterns(pattern):
            these = pattern == dense
            is_sparse[these] = False
            self._step_densely(
                born[these], parent[these], slice(edges.bounds[dense], edges.bounds[dense + 1])
            )
        born, parent, pattern = born[is_sparse], parent[is_sparse], pattern[is_sparse]
        which, edge = ranges(edges.bounds[pattern], edges.bounds[pattern + 1])
        before, states = self.vectors[parent[which], edges.source[edge]], self.vectors.shape[1]
        sums = self._sums(
            edges.weight.nodes[edge],
            before,
            which * states + edges.target[edge],
            len(born) * states,
        )
        self.vectors[born] = sums.nodes.reshape(-1, states)

    def _dense_patterns(self, pattern: np.ndarray) -> list[int]:
        edges, (patterns, vectors) = self.edges, np.unique(pattern, return_counts=True)
        sizes = edges.bounds[patterns + 1] - edges.bounds[patterns]

        def is_dense(pattern: int) -> bool:
            own = slice(edges.bounds[pattern], edges.bounds[pattern + 1])
            sides = [len(np.unique(states[own])) for states in (edges.source, edges.target)]
            return min(sides) >= _LEAST_VECTORS and own.stop - own.start >= _LEAST_FILLED * np.prod(
                sides
            )

        large = patterns[(vectors >= _LEAST_VECTORS) & (sizes >= _LEAST_EDGES)]
        return [] if self.elementwise else [*filter(is_dense, large)]

    def _step_densely(self, born: np.ndarray, parent: np.ndarray, own: slice) -> None:
        sources, row = np.unique(self.edges.source[own], return_inverse=True)
        targets, column = np.unique(self.edges.target[own], return_inverse=True)
        matrix = np.full((len(sources), len(targets)), ZERO)
        matrix[row, column] = self.edges.weight.nodes[own]
        before = self._on_tape(self.vectors[np.ix_(parent, sources)])
        self.vectors[np.ix_(born, targets)] = matrix_product(before, self._on_tape(matrix)).nodes

    def _rescale(self, born: np.ndarray) -> None:
        """Divide each vector by its sum, unless it holds a 1, as a tail does for the dead."""
        born = born[(self.vectors[born] != ONE).all(1)]
        if len(born):
            vectors = self._on_tape(self.vectors[born])
            factor = scaling(vectors.sum(1))
            self.vectors[born] = (vectors * factor[:, None]).nodes
            self.log_scale[born] = (self._on_tape(self.log_scale[born]) - log(factor)).nodes

    def _sums(self, a: np.ndarray, b: np.ndarray, row: np.ndarray, rows: int) -> Expr:
        """For each row, the sum of the products of the nodes `a` and `b` that belong to it.

        `row` is in order.
        """
        possible = (a != ZERO) & (b != ZERO)
        left, right, row = self._on_tape(a[possible]), self._on_tape(b[possible]), row[possible]
        found, lengths = np.full(rows, ZERO, np.int32), np.bincount(row, minlength=rows)
        by_dot = (lengths[row] > 1) & (not self.elementwise)
        if by_dot.any():
            found[lengths > 1] = sums_of_products(
                left[by_dot], right[by_dot], lengths[lengths > 1]
            ).nodes
        products, row = left[~by_dot] * right[~by_dot], row[~by_dot]
        turn = ranks(row)
        for k in range(turn.max(initial=-1) + 1):
            found[row[turn == k]] = (
                self._on_tape(found[row[turn == k]]) + products[turn == k]
            ).nodes
        return self._on_tape(found)
