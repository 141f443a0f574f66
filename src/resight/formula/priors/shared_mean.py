"""The default prior of a rate that is cut into cells by factors: the cells share a mean.

With an independent prior for each cell, forty weeks would add forty imaginary deaths. Here the
predictor in a cell is

    mean + an effect for each factor's level, and for each combination of levels + the cell's own
    effect,

where the mean is Normal(0, MEAN_SD) and every effect is Normal(0, EFFECT_SD). So the prior pulls on
the mean of a rate, or of one group, about as hard as one observation does, however many cells there
are. The mean and the effects are integrated out, which leaves a multivariate normal on the
formula's own coefficients. It is the same prior on the rates for `season` as for `0 + season`.

A number of animals is a sum over groups, in which the small biases that so wide a spread gives each
group add up. So a model that counts animals lets the data set the spread of the effects of groups,
and of each season's newcomers. Other effects of time keep the wide spread, since a single bad year
is what people look for.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from resight.engine.numbering import distinct
from resight.formula.design_matrix import Block
from resight.formula.language.evaluate import evaluate
from resight.formula.language.syntax import variables_of
from resight.formula.priors.multivariate import Correlated, Pooled

MEAN_SD = 2.5
EFFECT_SD = 1.5
_ROUNDING = 1e-9

# An unknown spread, of which 90% of the prior lies from 0.29 to 1.07.
_USUAL_SD = 0.45
_DEGREES_OF_FREEDOM = 4
_FEWEST_POOLED = 2  # differences. One says nothing of a spread
_OF_TIME = {"season", "visit"}

type Pooling = Literal["none", "groups", "all"]  # the effects whose spread the data set


class Conditional(NamedTuple):
    """The prior of one term given the later ones.

    It is on its coefficients plus `shifts[k] @` those of term k.
    """

    prior: Correlated | Pooled
    shifts: dict[int, np.ndarray]


def conditional_priors(
    blocks: Sequence[Block], cells: pd.DataFrame, pooling: Pooling
) -> list[Conditional]:
    """Return the joint prior of some terms of factors and conditions, as each term's prior given
    the later terms.
    """
    groupings = [grouping for block in blocks for grouping in _groupings(block, cells)]
    one_of_each = distinct(*groupings).first
    designs = [block.matrix(cells.iloc[one_of_each]) for block in blocks]
    effects = _effect_columns([grouping[one_of_each] for grouping in groupings])

    # The joint precision of the mean, the effects and the coefficients, in units of 1 / EFFECT_SD².
    mean = np.ones((len(one_of_each), 1))
    own_effects = sparse.hstack(
        [-sparse.csc_array(mean), *(-columns for columns in effects), *designs], format="csc"
    )
    sizes = [design.shape[1] for design in designs]
    effect_count = sum(columns.shape[1] for columns in effects)
    penalties = np.concatenate(
        [[(EFFECT_SD / MEAN_SD) ** 2], np.ones(effect_count), np.zeros(sum(sizes))]
    )
    precision = sparse.csr_array(own_effects.T @ own_effects + sparse.diags_array(penalties))

    ends = 1 + effect_count + np.cumsum(sizes)
    places = [slice(end - size, end) for end, size in zip(ends, sizes, strict=True)]
    conditionals = []
    for term, block in enumerate(blocks):
        prior, shifts = _given_later_terms(precision, places, term)
        conditionals.append(
            Conditional(
                prior if pooling == "none" else _pooled(prior, block, cells, pooling), shifts
            )
        )
    return conditionals


def _pooled(
    prior: Correlated, block: Block, cells: pd.DataFrame, pooling: Pooling
) -> Correlated | Pooled:
    """Give an unknown spread to each main effect and interaction that a term holds, and that is to
    be pooled.
    """
    factors = [
        piece for piece in block.term if isinstance(evaluate(piece.node, cells[:1]), pd.Categorical)
    ]
    may_pool = [
        pooling == "all" or not set(variables_of((piece,))) <= _OF_TIME for piece in factors
    ]

    # A term of contrasts holds only its own effects. One with a coefficient for every cell holds
    # all the lower ones.
    strata: list[np.ndarray] = []
    is_pooled = []
    if (block.matrix(cells).sum(axis=1) == 1).all():
        keys = np.array(block.keys)
        for size in range(len(factors)):
            for subset in combinations(range(len(factors)), size):
                group = distinct(np.zeros(len(keys), int), *keys[:, subset].T).number
                if len(directions := _new_directions(np.eye(group.max() + 1)[group], strata)):
                    strata.append(directions)
                    is_pooled.append(
                        any(may_pool[k] for k in subset) and len(directions) >= _FEWEST_POOLED
                    )
    rest = len(block.keys) - sum(map(len, strata))
    is_pooled.append(any(may_pool) and rest >= _FEWEST_POOLED)
    if not any(is_pooled):
        return prior
    text = "Normal(shared mean, unknown spread)"
    return Pooled(prior, strata, is_pooled, _USUAL_SD / EFFECT_SD, _DEGREES_OF_FREEDOM, text)


def _new_directions(columns: np.ndarray, earlier: Sequence[np.ndarray]) -> np.ndarray:
    """Return orthonormal rows that span what the columns add to some earlier such rows."""
    for directions in earlier:
        columns = columns - directions.T @ (directions @ columns)
    left, lengths, _ = linalg.svd(columns, full_matrices=False)
    return left[:, lengths > np.sqrt(_ROUNDING)].T


def _groupings(block: Block, cells: pd.DataFrame) -> list[np.ndarray]:
    """Number the cells by each subset of a term's factors.

    Cells in which the term is switched off are one group.
    """
    keys, which_key, values = block.entries(cells)
    is_on = values[:, 0] != 0
    levels = [
        pd.factorize(np.array(of_factor))[0][which_key[:, 0]] * is_on
        for of_factor in zip(*keys, strict=True)
    ]
    subsets = (subset for size in range(len(levels) + 1) for subset in combinations(levels, size))
    return [distinct(is_on, *subset).number for subset in subsets]


def _effect_columns(groupings: Sequence[np.ndarray]) -> list[sparse.csc_array]:
    """Return indicator columns for each distinct grouping, except those that the mean or a cell's
    own effect gives.
    """
    found = {}
    for grouping in groupings:
        group, names = pd.factorize(grouping)
        if 1 < len(names) < len(group):
            found[group.tobytes()] = sparse.csc_array(
                (np.ones(len(group)), (np.arange(len(group)), group))
            )
    return list(found.values())


def _given_later_terms(
    precision: sparse.csr_array, places: Sequence[slice], term: int
) -> tuple[Correlated, dict[int, np.ndarray]]:
    """Integrate out all that stands before a term in the joint precision, and condition on the
    terms after it.
    """
    own = places[term]
    earlier = slice(0, own.start)
    root = linalg.cholesky(precision[earlier, earlier].toarray(), lower=True)

    def explained(columns: slice) -> np.ndarray:
        return linalg.solve_triangular(root, precision[earlier, columns].toarray(), lower=True)

    # No cell has two coefficients of one term, so the term's precision is a diagonal less a matrix
    # of low rank.
    scale = np.sqrt(precision[own, own].diagonal())
    _, shares, axes = linalg.svd(explained(own) / scale, full_matrices=False)
    matters = shares > _ROUNDING
    prior = Correlated(
        sd=EFFECT_SD / scale,
        axes=axes[matters],
        stretch=1 / np.sqrt(1 - shares[matters] ** 2),
        text=f"Normal(shared mean, {EFFECT_SD:g})",
    )

    shifts = {}
    for later in range(term + 1, len(places)):
        coupling = precision[own, places[later]].toarray() - explained(own).T @ explained(
            places[later]
        )
        shift = prior.covariance() @ coupling / EFFECT_SD**2
        shifts[later] = shift * (abs(shift) > _ROUNDING)
    return prior, shifts
