"""The forward algorithm on a tape, for vectors over the states that grow from one another.

The ordinary forward algorithm follows one sequence, and multiplies a vector by a matrix at each
step. Sequences that begin alike have the same first vectors, so the vectors of all sequences form a
tree. Its root is a vector of ones, and every other vector is a sparse matrix, or *pattern*, times
its parent:

    child[target] = Σ_source weight[source, target] parent[source]

The backward algorithm is the same with each matrix transposed, so one tree holds both kinds. All
the vectors that are equally far from the root are a *generation*, and are recorded together.

Against underflow, a vector is divided by its sum every few generations, and the log of the divisor
is carried along (Rabiner 1989, Proceedings of the IEEE 77: 257–286). The true vector is then
exp(log_scale) times the one that is held. The divisor cancels, and so needs no gradient.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from resight.engine.expression import log, matrix_product, scaling, sums_of_products
from resight.engine.kernel.encoding import ONE, ZERO
from resight.engine.numbering import distinct, ranges, ranks
from resight.engine.tape import Expr

ROOT = 0

# In generations. A vector then underflows only if each step has a probability under 1e-50 or so.
_RESCALE_EVERY = 4

# A dense product is quicker than sparse sums only if all of these are reached.
_MIN_DENSE_SIDE = 4  # vectors, source states and target states
_MIN_DENSE_EDGES = 64
_MIN_DENSE_FILL = 0.25  # the share of the matrix that is not zero


class Edges(NamedTuple):
    """The non-zero entries of all patterns. Within a pattern they are in the order of `target`."""

    bounds: np.ndarray  # (patterns + 1,) where each pattern's edges begin
    source: np.ndarray  # (edges,) a state of the parent
    target: np.ndarray  # (edges,) the state of the child that it flows into
    weight: Expr  # (edges,)
    # (patterns,) whether the weights may be far smaller than any rate, as a count's probability is
    is_extreme: np.ndarray

    def span(self, pattern: int) -> slice:
        """Return the positions of one pattern's edges."""
        return slice(self.bounds[pattern], self.bounds[pattern + 1])


class Generation(NamedTuple):
    """The vectors that are `depth` steps from the root. Each is a pattern times its parent."""

    depth: int
    parent: np.ndarray  # (vectors,)
    pattern: np.ndarray  # (vectors,)


def _count_vectors(generations: list[Generation]) -> int:
    """Return the number of vectors in a tree, with its root."""
    return 1 + sum(len(generation.parent) for generation in generations)


def add_branches(
    generations: list[Generation], pattern: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """Append to `generations` the vectors of some branches, and return the vector of each step.

    The branches are laid end to end. `pattern` (steps,) has the pattern of each step, and a branch
    leaves the root wherever `starts` (steps,) holds. Branches that begin alike share their vectors.
    """
    vector = np.zeros(len(pattern), int)
    continues = np.append(~starts[1:], False)
    tips = np.flatnonzero(starts)  # the step that each branch has reached
    parent = np.full(len(tips), ROOT)
    vector_count = _count_vectors(generations)
    depth = 1
    while len(tips):
        number, first = distinct(parent, pattern[tips])
        generations.append(Generation(depth, parent[first], pattern[tips[first]]))
        vector[tips] = vector_count + number
        vector_count += len(first)

        growing = tips[continues[tips]]
        parent = vector[growing]
        tips = growing + 1
        depth += 1
    return vector


@dataclass(frozen=True)
class Tree:
    """The nodes of all the vectors of a tree.

    Attributes
    ----------
    edges : Edges
    elementwise : bool
        Whether only elementwise operations are recorded, so that `engine/blocks.py` can give each
        sequence a lane.
    vectors : (vectors, states)
    log_scale : (vectors,)
        The log of all that was divided out of each vector.
    """

    edges: Edges
    elementwise: bool
    vectors: np.ndarray
    log_scale: np.ndarray

    @classmethod
    def from_generations(
        cls, edges: Edges, generations: list[Generation], state_count: int, elementwise: bool
    ) -> Self:
        """Record the vectors of each generation in turn."""
        vector_count = _count_vectors(generations)
        vectors = np.full((vector_count, state_count), ZERO, np.int32)
        vectors[ROOT] = ONE
        log_scale = np.full(vector_count, ZERO, np.int32)
        tree = cls(edges, elementwise, vectors, log_scale)

        first_child = ROOT + 1
        for depth, parent, pattern in generations:
            children = first_child + np.arange(len(parent))
            tree._multiply(children, parent, pattern)
            log_scale[children] = log_scale[parent]
            is_due = depth % _RESCALE_EVERY == 0
            tree._rescale(children[edges.is_extreme[pattern] | is_due])
            first_child += len(children)
        return tree

    def log_products(self, left: np.ndarray, right: np.ndarray, states: np.ndarray) -> Expr:
        """Return the log of the dot product of each pair of vectors, of shape (pairs,).

        Each sum is over only those states that are true in `states` (pairs, states).
        """
        pair, state = np.nonzero(states)
        left_nodes = self.vectors[left[pair], state]
        right_nodes = self.vectors[right[pair], state]
        products = self._sum_products(left_nodes, right_nodes, row=pair, row_count=len(states))
        left_scale = self._as_expr(self.log_scale[left])
        right_scale = self._as_expr(self.log_scale[right])
        return log(products) + left_scale + right_scale

    def _as_expr(self, nodes: np.ndarray) -> Expr:
        """Return some nodes as an expression on the tree's tape."""
        return Expr(self.edges.weight.tape, nodes)

    def _multiply(self, children: np.ndarray, parent: np.ndarray, pattern: np.ndarray) -> None:
        """Record each child as its pattern times its parent."""
        is_sparse = np.ones(len(children), bool)
        for dense_pattern in self._dense_patterns(pattern):
            has_pattern = pattern == dense_pattern
            self._multiply_densely(children[has_pattern], parent[has_pattern], dense_pattern)
            is_sparse[has_pattern] = False
        self._multiply_sparsely(children[is_sparse], parent[is_sparse], pattern[is_sparse])

    def _dense_patterns(self, pattern: np.ndarray) -> list[int]:
        """Return the patterns of a generation for which a dense product is quicker."""
        if self.elementwise:
            return []
        edges = self.edges
        patterns, vector_counts = np.unique(pattern, return_counts=True)
        edge_counts = edges.bounds[patterns + 1] - edges.bounds[patterns]
        is_large = (vector_counts >= _MIN_DENSE_SIDE) & (edge_counts >= _MIN_DENSE_EDGES)

        dense = []
        for candidate, edge_count in zip(patterns[is_large], edge_counts[is_large], strict=True):
            span = edges.span(candidate)
            rows = len(np.unique(edges.source[span]))
            columns = len(np.unique(edges.target[span]))
            is_filled = edge_count >= _MIN_DENSE_FILL * rows * columns
            if is_filled and min(rows, columns) >= _MIN_DENSE_SIDE:
                dense.append(candidate)
        return dense

    def _multiply_densely(self, children: np.ndarray, parent: np.ndarray, pattern: int) -> None:
        """Record children that have the same pattern, as one matrix product."""
        span = self.edges.span(pattern)
        sources, row = np.unique(self.edges.source[span], return_inverse=True)
        targets, column = np.unique(self.edges.target[span], return_inverse=True)
        matrix = np.full((len(sources), len(targets)), ZERO)
        matrix[row, column] = self.edges.weight.nodes[span]
        parents = self.vectors[np.ix_(parent, sources)]
        product = matrix_product(self._as_expr(parents), self._as_expr(matrix))
        self.vectors[np.ix_(children, targets)] = product.nodes

    def _multiply_sparsely(
        self, children: np.ndarray, parent: np.ndarray, pattern: np.ndarray
    ) -> None:
        """Record each state of each child as a sum over the edges that lead into it."""
        edges = self.edges
        state_count = self.vectors.shape[1]
        child, edge = ranges(edges.bounds[pattern], edges.bounds[pattern + 1])
        sums = self._sum_products(
            edges.weight.nodes[edge],
            self.vectors[parent[child], edges.source[edge]],
            row=child * state_count + edges.target[edge],
            row_count=len(children) * state_count,
        )
        self.vectors[children] = sums.nodes.reshape(-1, state_count)

    def _rescale(self, chosen: np.ndarray) -> None:
        """Divide each chosen vector by its sum, unless it holds a 1, as a tail's dead do."""
        holds_one = (self.vectors[chosen] == ONE).any(axis=1)
        chosen = chosen[~holds_one]
        if not len(chosen):
            return
        vectors = self._as_expr(self.vectors[chosen])
        factor = scaling(vectors.sum(axis=1))
        rescaled = vectors * factor[:, None]
        log_scale = self._as_expr(self.log_scale[chosen]) - log(factor)
        self.vectors[chosen] = rescaled.nodes
        self.log_scale[chosen] = log_scale.nodes

    def _sum_products(self, a: np.ndarray, b: np.ndarray, row: np.ndarray, row_count: int) -> Expr:
        """Return, for each row, the sum of the products of the nodes `a` and `b` that belong to it.

        `row` says which row each product belongs to, and must be in order.
        """
        is_possible = (a != ZERO) & (b != ZERO)
        left = self._as_expr(a[is_possible])
        right = self._as_expr(b[is_possible])
        row = row[is_possible]
        sums = np.full(row_count, ZERO, np.int32)

        # A row with several products is one `DOT`, where that is allowed.
        lengths = np.bincount(row, minlength=row_count)
        is_dot = np.zeros(row_count, bool) if self.elementwise else lengths > 1
        in_dot = is_dot[row]
        if in_dot.any():
            sums[is_dot] = sums_of_products(left[in_dot], right[in_dot], lengths[is_dot]).nodes

        # The other rows add their first products, then their second, and so on.
        products = left[~in_dot] * right[~in_dot]
        row = row[~in_dot]
        position = ranks(row)
        for turn in range(position.max(initial=-1) + 1):
            is_due = position == turn
            rows = row[is_due]
            added = self._as_expr(sums[rows]) + products[is_due]
            sums[rows] = added.nodes
        return self._as_expr(sums)
