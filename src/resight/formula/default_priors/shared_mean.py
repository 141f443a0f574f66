"""The default prior of a rate that is cut into cells by factors: the cells share a mean.

With an independent prior for each cell, forty weeks would add forty imaginary deaths. Here the
predictor in a cell is

    mean + an effect for each factor's level and each combination of levels + the cell's own effect,

where the mean is Normal(0, MEAN_SD) and every effect is Normal(0, EFFECT_SD). So the prior pulls on
the mean of a rate, or of one group, about as hard as one observation does, however many cells there
are. The mean and the effects are integrated out, which leaves a multivariate normal on the
formula's own coefficients. It is the same prior on the rates for `season` as for `0 + season`.

A number of animals is a sum over groups, in which the small biases that so wide a spread gives each
group add up. So a model that counts animals lets the data set the spread of the effects of groups,
and of each season's newcomers: that is partial pooling. Other effects of time keep the wide spread,
since a single bad year is what people look for.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from resight.engine.numbering import distinct
from resight.formula.blocks import Block
from resight.formula.language.evaluate import evaluate
from resight.formula.priors.multivariate import CorrelatedNormal, PartiallyPooled

MEAN_SD = 2.5
EFFECT_SD = 1.5
_ROUNDING = 1e-9

# Under these, 90% of the prior of an unknown spread lies from 0.29 to 1.07.
_USUAL_SPREAD = 0.45
_DEGREES_OF_FREEDOM = 4

_MIN_POOLED_DIFFERENCES = 2  # one difference says nothing of a spread
_TIME_VARIABLES = {"season", "visit"}

type Pooling = Literal["none", "groups", "all"]  # the effects whose spread the data set


class TermPrior(NamedTuple):
    """The prior of one term given the later terms.

    It is on the term's coefficients, plus `shifts[k] @` those of each later term k.
    """

    prior: CorrelatedNormal | PartiallyPooled
    shifts: dict[int, np.ndarray]


def shared_mean_priors(
    blocks: Sequence[Block], cells: pd.DataFrame, pooling: Pooling, link_scale: float
) -> list[TermPrior]:
    """Return the joint prior of some terms of factors, as each term's given the later ones."""
    precision, columns_of_term = _joint_precision(blocks, cells)
    term_priors = []
    for term, block in enumerate(blocks):
        prior, shifts = _given_later_terms(precision, columns_of_term, term, EFFECT_SD * link_scale)
        if pooling == "none":
            term_priors.append(TermPrior(prior, shifts))
        else:
            term_priors.append(TermPrior(_pool(prior, block, cells, pooling), shifts))
    return term_priors


def _joint_precision(
    blocks: Sequence[Block], cells: pd.DataFrame
) -> tuple[sparse.csr_array, list[slice]]:
    """Return the joint precision of the mean, the effects and the coefficients, in that order.

    It is in units of 1 / EFFECT_SD². The second result says where each term's coefficients lie.
    """
    groupings = []
    for block in blocks:
        groupings += _groupings(block, cells)
    distinct_rows = distinct(*groupings).first
    designs = [block.matrix(cells.iloc[distinct_rows]) for block in blocks]
    effect_columns = _effect_columns([grouping[distinct_rows] for grouping in groupings])

    # A cell's own effect is its predictor, less the mean and the other effects.
    mean_column = sparse.csc_array(np.ones((len(distinct_rows), 1)))
    subtracted = [-columns for columns in [mean_column, *effect_columns]]
    own_effects = sparse.hstack([*subtracted, *designs], format="csc")

    effect_count = sum(columns.shape[1] for columns in effect_columns)
    term_sizes = [design.shape[1] for design in designs]
    mean_precision = (EFFECT_SD / MEAN_SD) ** 2
    diagonal = np.concatenate([[mean_precision], np.ones(effect_count), np.zeros(sum(term_sizes))])
    precision = own_effects.T @ own_effects + sparse.diags_array(diagonal)

    columns_of_term = []
    start = 1 + effect_count
    for size in term_sizes:
        columns_of_term.append(slice(start, start + size))
        start += size
    return sparse.csr_array(precision), columns_of_term


def _groupings(block: Block, cells: pd.DataFrame) -> list[np.ndarray]:
    """Number the cells by each subset of a term's factors. Where it is off, they are one group."""
    keys, key_index, values = block.term_values(cells)
    is_on = values[:, 0] != 0
    levels_by_factor = []
    for level_of_key in zip(*keys, strict=True):
        code_of_key, _ = pd.factorize(np.array(level_of_key))
        levels_by_factor.append(code_of_key[key_index[:, 0]] * is_on)

    groupings = []
    for size in range(len(levels_by_factor) + 1):
        for subset in combinations(levels_by_factor, size):
            groupings.append(distinct(is_on, *subset).number)
    return groupings


def _effect_columns(groupings: Sequence[np.ndarray]) -> list[sparse.csc_array]:
    """Return the indicator columns of each distinct grouping.

    A grouping into one group is the mean, and one into single cells is each cell's own effect. Both
    are left out.
    """
    by_pattern = {}
    for grouping in groupings:
        group, group_names = pd.factorize(grouping)
        cell_count = len(group)
        if 1 < len(group_names) < cell_count:
            entries = (np.ones(cell_count), (np.arange(cell_count), group))
            by_pattern[group.tobytes()] = sparse.csc_array(entries)
    return list(by_pattern.values())


def _given_later_terms(
    precision: sparse.csr_array, columns_of_term: Sequence[slice], term: int, effect_sd: float
) -> tuple[CorrelatedNormal, dict[int, np.ndarray]]:
    """Integrate out all that stands before a term, and condition on the terms after it."""
    own = columns_of_term[term]
    earlier = slice(0, own.start)
    earlier_root = linalg.cholesky(precision[earlier, earlier].toarray(), lower=True)

    def explained_by_earlier(columns: slice) -> np.ndarray:
        coupling = precision[earlier, columns].toarray()
        return linalg.solve_triangular(earlier_root, coupling, lower=True)

    # No cell has two coefficients of one term. So the term's precision is a diagonal matrix, less
    # one of low rank.
    own_explained = explained_by_earlier(own)
    root_diagonal = np.sqrt(precision[own, own].diagonal())
    _, singular_values, axes = linalg.svd(own_explained / root_diagonal, full_matrices=False)
    matters = singular_values > _ROUNDING
    prior = CorrelatedNormal(
        sd=effect_sd / root_diagonal,
        axes=axes[matters],
        stretch=1 / np.sqrt(1 - singular_values[matters] ** 2),
        text=f"Normal(shared mean, {effect_sd:g})",
    )

    shifts = {}
    for later_term in range(term + 1, len(columns_of_term)):
        later = columns_of_term[later_term]
        coupling = precision[own, later].toarray() - own_explained.T @ explained_by_earlier(later)
        shift = prior.covariance() @ coupling / effect_sd**2
        shifts[later_term] = shift * (abs(shift) > _ROUNDING)
    return prior, shifts


def _pool(
    prior: CorrelatedNormal, block: Block, cells: pd.DataFrame, pooling: Pooling
) -> CorrelatedNormal | PartiallyPooled:
    """Give an unknown spread to those main effects and interactions of a term that are pooled."""
    may_pool = []  # for each of the term's factors
    for piece in block.term:
        if isinstance(evaluate(piece.node, cells[:1]), pd.Categorical):
            is_of_time = set(piece.variables) <= _TIME_VARIABLES
            may_pool.append(pooling == "all" or not is_of_time)

    # A term of contrasts holds only its own effects. One with a coefficient for every cell holds
    # all the lower effects too, and each of those is a stratum.
    strata: list[np.ndarray] = []
    is_pooled = []
    covers_every_cell = (block.matrix(cells).sum(axis=1) == 1).all()
    lower_effects = _proper_subsets(len(may_pool)) if covers_every_cell else []
    keys = np.array(block.keys)
    for factors in lower_effects:
        group = distinct(np.zeros(len(keys), int), *keys[:, factors].T).number
        indicators = np.eye(group.max() + 1)[group]
        directions = _new_directions(indicators, strata)
        if len(directions):
            strata.append(directions)
            has_pooled_factor = any(may_pool[factor] for factor in factors)
            is_pooled.append(has_pooled_factor and len(directions) >= _MIN_POOLED_DIFFERENCES)

    remaining_dimensions = len(keys) - sum(map(len, strata))
    is_pooled.append(any(may_pool) and remaining_dimensions >= _MIN_POOLED_DIFFERENCES)
    if not any(is_pooled):
        return prior
    return PartiallyPooled(
        normal=prior,
        strata=strata,
        is_pooled=is_pooled,
        scale=_USUAL_SPREAD / EFFECT_SD,
        degrees_of_freedom=_DEGREES_OF_FREEDOM,
        text="Normal(shared mean, unknown spread)",
    )


def _proper_subsets(count: int) -> list[tuple[int, ...]]:
    """Return every subset of `range(count)` but the whole, from the smallest up."""
    subsets: list[tuple[int, ...]] = []
    for size in range(count):
        subsets += combinations(range(count), size)
    return subsets


def _new_directions(columns: np.ndarray, earlier: Sequence[np.ndarray]) -> np.ndarray:
    """Return orthonormal rows that span what some columns add to earlier such rows."""
    for directions in earlier:
        columns = columns - directions.T @ (directions @ columns)
    left_vectors, lengths, _ = linalg.svd(columns, full_matrices=False)
    is_new = lengths > np.sqrt(_ROUNDING)
    return left_vectors[:, is_new].T
