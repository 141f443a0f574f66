"""The change of parameters that makes two levels of a factor trade places.

Each rate's predictor is linear in its coefficients, so that change is linear too, however the
formula codes the factor.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from resight.engine.program import Program
from resight.formula.design_matrix import triangle
from resight.formula.predictor import PredictorTerm
from resight.formula.priors.parameters import Effects
from resight.formula.rates.rate import Rate
from resight.model.layout import Layout
from resight.model.markov.by_level import with_levels
from resight.model.protocols import Factor

type Pair = tuple[int, int]  # places in the levels

_ROUNDING = 1e-7


def swaps(layout: Layout, terms: Program, factor: Factor) -> dict[Pair, sparse.csr_array]:
    """For each two levels that none of the likelihood's `terms` tells apart, the matrix that swaps
    them.
    """
    unit, found = _units(layout), {}
    point = layout.start() + unit * np.random.default_rng(0).uniform(-0.5, 0.5, layout.size)
    before = terms(point)
    for pair in combinations(range(len(factor.levels)), 2):
        matrix = _matrix(layout, factor, pair, unit)
        if matrix is not None and np.allclose(
            terms(matrix @ point), before, rtol=1e-10, atol=1e-10
        ):
            found[pair] = matrix
    return found


def _units(layout: Layout) -> np.ndarray:
    """A change in each parameter that moves no predictor by more than 1, and leaves no bounds."""
    units = {p.name: np.full(len(p.labels), 0.1) * p.start for p in layout.parameters}
    for rate in layout.rates:
        for block, p in rate.terms if rate.predictor else ():
            units[p.name] = (
                1 / abs(block.matrix(rate.cells[rate.free])).max(axis=0).toarray().ravel()
            )
    return layout.join(units)


def _matrix(
    layout: Layout, factor: Factor, pair: Pair, unit: np.ndarray
) -> sparse.csr_array | None:
    """It is right only if every formula and fixed cell treats the two alike, which the caller must
    test.
    """
    matrix, places = (
        sparse.lil_array(sparse.eye_array(layout.size)),
        layout.split(np.arange(layout.size)),
    )
    variables = {factor.name, f"to_{factor.name}", f"previous_{factor.name}"}
    for rate in layout.rates:
        if not rate.predictor or not variables & {*rate.roots, rate.target}:
            continue
        levels = {
            name: _traded(rate.cells[name].array, pair) for name in variables if name in rate.cells
        }
        swapped = with_levels(rate, rate.cells, levels)
        for terms in _groups(rate):
            at = np.concatenate([places[term.parameter.name] for term in terms])
            own = _among(rate, terms, swapped, unit[at])
            if own is None:
                return None
            matrix[np.ix_(at, at)] = own
            # each sd goes with its effects
            if isinstance(prior := terms[0].parameter.prior, Effects):
                sds = places[prior.sd][prior.index]
                matrix[places[prior.sd], :] = 0
                matrix[sds, sds[abs(own).argmax(1)]] = 1
    return matrix.tocsr()


def _traded(levels: pd.Categorical, pair: Pair) -> pd.Categorical:
    codes = np.arange(len(levels.categories))
    codes[list(pair)] = pair[::-1]
    return pd.Categorical.from_codes(codes[levels.codes], levels.categories)


def _groups(rate: Rate) -> Iterator[list[PredictorTerm]]:
    """The fixed terms together, and then each random effect by itself."""
    if fixed := [term for term in rate.terms if not term.block.penalised]:
        yield fixed
    yield from ([term] for term in rate.terms if term.block.penalised)


def _among(
    rate: Rate, terms: list[PredictorTerm], swapped: pd.DataFrame, unit: np.ndarray
) -> np.ndarray | None:
    """Column k holds the coefficients that give each cell what coefficient k alone gives its
    `swapped` one.
    """
    ends = np.cumsum([len(term.parameter.labels) for term in terms])
    theta = {p.name: np.zeros((len(unit), len(p.labels))) for p in rate.parameters}
    theta |= {
        term.parameter.name: part
        for term, part in zip(terms, np.split(np.diag(unit), ends[:-1], 1), strict=True)
    }
    with np.errstate(divide="ignore", invalid="ignore"):
        eta = np.array(
            [rate.linear_values(values) for values in np.asarray(rate.at(theta, swapped))]
        )
    if not np.isfinite(eta).all():
        return None
    design = sparse.hstack(
        [term.block.matrix(rate.cells[rate.free]) for term in terms]
    ) @ sparse.diags_array(unit)
    found = linalg.cho_solve((triangle(design), False), design.T @ eta.T) * unit[:, None] / unit
    whole = abs(found - found.round()) * unit / unit[:, None] < _ROUNDING
    return np.where(whole, found.round(), found)
