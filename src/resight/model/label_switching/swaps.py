"""Finding the change of parameters that makes two levels of a factor trade places.

Each rate's predictor is linear in its coefficients, so that change is a matrix, however the formula
codes the factor.
"""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from resight.engine.program import Program
from resight.formula.design_matrix import qr_triangle
from resight.formula.effects.effect import LinearEffect
from resight.formula.priors.conditional import RandomEffectPrior
from resight.formula.rates.rate import Rate
from resight.model.layout import Layout
from resight.model.markov.by_level import with_levels
from resight.model.protocols.processes import Factor

type LevelPair = tuple[int, int]

_ROUNDING = 1e-7


def find_swaps(
    layout: Layout, log_likelihood_terms: Program, factor: Factor
) -> dict[LevelPair, sparse.csr_array]:
    """Return the matrix that swaps each two levels, for the pairs that no term tells apart."""
    unit_change = _unit_changes(layout)
    jitter = np.random.default_rng(0).uniform(-0.5, 0.5, layout.size)
    point = layout.start() + unit_change * jitter
    before = log_likelihood_terms(point)

    swaps = {}
    for pair in combinations(range(len(factor.levels)), 2):
        matrix = _candidate_swap(layout, factor, pair, unit_change)
        if matrix is None:
            continue
        after = log_likelihood_terms(matrix @ point)
        if np.allclose(after, before, rtol=1e-10, atol=1e-10):
            swaps[pair] = matrix
    return swaps


def _unit_changes(layout: Layout) -> np.ndarray:
    """Return a change in each parameter that moves no predictor by over 1, and leaves no bounds."""
    changes = {p.name: np.full(p.size, 0.1) * p.start for p in layout.parameters}
    for rate in layout.rates:
        if rate.predictor is None:
            continue
        for effect in rate.linear_effects:
            largest = abs(effect.block.matrix(rate.free_cells)).max(axis=0)
            changes[effect.coefficients.name] = 1 / largest.toarray().ravel()
    return layout.join(changes)


def _candidate_swap(
    layout: Layout, factor: Factor, pair: LevelPair, unit_change: np.ndarray
) -> sparse.csr_array | None:
    """Return the matrix that would swap two levels, or None if there can be none.

    It is right only if every formula and fixed cell treats the two alike, which the caller must
    test.
    """
    matrix = sparse.lil_array(sparse.eye_array(layout.size))
    places = layout.split(np.arange(layout.size))
    variables = {factor.name, f"to_{factor.name}", f"previous_{factor.name}"}
    for rate in layout.rates:
        if not rate.predictor or variables.isdisjoint({*rate.base_variables, rate.target}):
            continue
        traded = {name: _trade(rate.cells[name].array, pair) for name in variables & {*rate.cells}}
        swapped_cells = with_levels(rate, rate.cells, traded)
        for effects in _sets_of_effects(rate):
            place = np.concatenate([places[effect.coefficients.name] for effect in effects])
            own_swap = _swap_of_effects(rate, effects, swapped_cells, unit_change[place])
            if own_swap is None:
                return None
            matrix[np.ix_(place, place)] = own_swap

            prior = effects[0].coefficients.prior
            if isinstance(prior, RandomEffectPrior):  # each sd goes with its effects
                sd_place = places[prior.sd][prior.sd_index]
                source_effect = abs(own_swap).argmax(1)
                matrix[places[prior.sd], :] = 0
                matrix[sd_place, sd_place[source_effect]] = 1
    return matrix.tocsr()


def _trade(levels: pd.Categorical, pair: LevelPair) -> pd.Categorical:
    """Return a factor's values with two of its levels traded."""
    new_code = np.arange(len(levels.categories))
    new_code[list(pair)] = pair[::-1]
    return pd.Categorical.from_codes(new_code[levels.codes], levels.categories)


def _sets_of_effects(rate: Rate) -> list[list[LinearEffect]]:
    """Return a rate's fixed effects together, and then each penalised effect by itself."""
    sets: list[list[LinearEffect]] = []
    if rate.fixed_effects:
        sets.append(list(rate.fixed_effects))
    return sets + [[effect] for effect in rate.linear_effects if effect.block.is_penalised]


def _swap_of_effects(
    rate: Rate, effects: list[LinearEffect], swapped_cells: pd.DataFrame, unit_change: np.ndarray
) -> np.ndarray | None:
    """Return the swap among some effects' coefficients, or None if a swapped cell has no value.

    Its column k holds the coefficients that give each cell what coefficient k alone gives that
    cell's swapped twin. They are found by least squares.
    """
    one_at_a_time = np.diag(unit_change)
    theta = {p.name: np.zeros((len(unit_change), p.size)) for p in rate.parameters}
    start = 0
    for effect in effects:
        stop = start + effect.coefficients.size
        theta[effect.coefficients.name] = one_at_a_time[:, start:stop]
        start = stop
    with np.errstate(divide="ignore", invalid="ignore"):
        swapped_values = np.asarray(rate.at(theta, swapped_cells))
        eta = np.array([rate.predictor_for(values) for values in swapped_values])
    if not np.isfinite(eta).all():
        return None

    design = sparse.hstack([effect.block.matrix(rate.free_cells) for effect in effects])
    design = design @ sparse.diags_array(unit_change)
    in_units = linalg.cho_solve((qr_triangle(design), False), design.T @ eta.T)
    swap = in_units * unit_change[:, None] / unit_change
    error_in_units = abs(swap - swap.round()) * unit_change / unit_change[:, None]
    return np.where(error_in_units < _ROUNDING, swap.round(), swap)
