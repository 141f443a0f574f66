"""Parameter redundancy: what a study's design cannot separate, however many animals were marked.

The likelihood depends on the parameters θ only through the probability pₕ of each history h that
could occur. The model is parameter redundant if the derivative matrix

    D[j, h] = ∂ log pₕ / ∂ θⱼ

has less than full row rank at an ordinary point (Catchpole and Morgan 1997). Each null vector of D
is a direction in which the likelihood is flat, and a quantity is confounded if it changes along
one. Here D comes from central differences, and its rank from its singular values.

The real histories usually give full rank by themselves. Where they do not, they may only be few, so
histories that the design allows are added until the rank stops rising.

A *walk* is a stack of parameter vectors: the ordinary point, and then a small step from it in each
flat direction.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy import linalg

from resight.engine.expression import concatenate
from resight.engine.program import Program
from resight.engine.tape import Expr
from resight.errors import listing
from resight.formula.priors.conditional import RandomEffectPrior
from resight.formula.priors.parameters import is_informative
from resight.formula.priors.prior import NumericTheta
from resight.inference.population_size import Cell, cells
from resight.inference.search import MAX_HESSIAN_SIZE, Space
from resight.inference.summary import Row, rows
from resight.model import possible_histories
from resight.model.likelihood import Likelihood

_STEP = 1e-5
_MIN_CHANGE = 1e-3 * _STEP  # the relative change in a step from which a quantity is confounded
_ROUNDING_ERROR = 1e-12  # in the terms of the log-likelihood
_MIN_SINGULAR_VALUE = 1e-6
_MIN_HISTORIES = 1500  # in a sample of the possible ones
_HISTORIES_PER_PARAMETER = 30
_MAX_NAMED = 12  # in a warning


@dataclass(frozen=True)
class Redundancy:
    """The directions in which a likelihood is flat, and the quantities that they confound.

    Attributes
    ----------
    count
        The number of independent directions, which is the model's deficiency.
    rows
        The rows of the summary that are confounded.
    walk
        The parameters at a point, and then at a small step in each direction.
    counts
        The numbers of animals that are confounded.
    """

    count: int = 0
    rows: Sequence[Row] = ()
    walk: NumericTheta | None = None
    counts: Sequence[Cell] = ()

    @property
    def labels(self) -> list[str]:
        """The labels of the confounded rows."""
        return [row.label for row in self.rows]

    @property
    def numbers(self) -> list[str]:
        """The labels of the confounded numbers of animals: of the totals alone, if any is one."""
        totals = [cell for cell in self.counts if cell.name in ("abundance", "super_population")]
        return [cell.label for cell in totals or self.counts]

    @property
    def harmless(self) -> bool:
        """Whether only cells of nuisance rates are confounded, which a posterior integrates out."""
        return not self.numbers and all(_is_nuisance_cell(row) for row in self.rows)

    def moves(self, function: Callable[[NumericTheta], np.ndarray]) -> np.ndarray:
        """Return which values of a function of the parameters are confounded."""
        if not self.walk:
            return np.array(False)
        return _rate_moved(function(self.walk))

    @property
    def messages(self) -> list[str]:
        """A warning if the model is redundant, and otherwise none."""
        if not self.count:
            return []
        sentences = [
            f"These are confounded, so the data cannot tell them apart: {self._list_labels()}. Do "
            "not report them singly. Fix one, or tie it to the others with a simpler formula or a "
            "random effect."
        ]
        for row in self.rows:
            cure = row.rate.info.if_confounded if row.rate else ""
            if cure and cure not in sentences:
                sentences.append(cure)
        if self.numbers:
            sentences.append(
                f"The numbers {listing(self.numbers, _MAX_NAMED)} are confounded too, with what "
                "follows from them."
            )
        return [" ".join(sentences)]

    def _list_labels(self) -> str:
        """Return the labels as text: if they are many, some of each rate's, so that all appear."""
        labels_by_rate = []
        for _, rate_rows in groupby(self.rows, key=lambda row: row.rate):
            labels_by_rate.append([row.label for row in rate_rows])
        max_per_rate = _MAX_NAMED
        if len(self.rows) > _MAX_NAMED:
            max_per_rate = max(_MAX_NAMED // len(labels_by_rate), 2)
        return ", ".join(listing(labels, max_per_rate) for labels in labels_by_rate)


def _is_nuisance_cell(row: Row) -> bool:
    """Return whether a row is a cell of a rate that is of no interest in itself."""
    if row.rate is None:
        return False
    return row.rate.info.is_nuisance and row.label.startswith(f"{row.rate.name}[")


def find_redundancy(
    likelihood: Likelihood, near: np.ndarray, with_priors: bool = False
) -> Redundancy:
    """Return a model's parameter redundancy, judged `near` a vector of high likelihood.

    If `with_priors` is set, an informative prior counts as data.
    """
    space = Space(likelihood.density, priors=False)
    examined = _places_without_random_effects(space)
    if not 0 < len(examined) <= MAX_HESSIAN_SIZE:
        return Redundancy()
    terms = _distinct_terms(likelihood, with_priors)
    point = _ordinary_point(space, terms, near)
    unit_steps = _STEP * np.eye(space.size)
    flat_directions = _flat_directions(likelihood, space, terms, point, unit_steps[examined])

    # The data say nothing of a rate that the model assumes, so the walk steps along those too.
    steps = [flat_directions @ unit_steps[examined]]
    for rate in likelihood.description.assumed:
        for parameter in rate.parameters:
            steps.append(unit_steps[space.places[parameter.name]])
    offsets = np.vstack(steps)
    if not len(offsets):
        return Redundancy()

    vectors = space.parameters(np.vstack([point, point + offsets]))
    walk = space.layout.split(vectors)
    return Redundancy(
        count=len(flat_directions),
        rows=[row for row in rows(likelihood, walk) if _rate_moved(row.values)],
        walk=walk,
        counts=_confounded_numbers(likelihood, vectors),
    )


def _places_without_random_effects(space: Space) -> np.ndarray:
    """Return the places of all but the random effects and their standard deviations."""
    is_tied_by_prior = np.zeros(space.size, bool)
    for parameter in space.layout.parameters:
        if parameter.role == "effect":
            is_tied_by_prior[space.places[parameter.name]] = True
        if isinstance(parameter.prior, RandomEffectPrior):
            is_tied_by_prior[space.places[parameter.prior.sd]] = True
    return np.flatnonzero(~is_tied_by_prior)


def _distinct_terms(likelihood: Likelihood, with_priors: bool) -> Program:
    """Return the log-likelihood's distinct terms, and if asked one for each informative prior."""
    terms = concatenate([likelihood.terms, likelihood.other_terms])
    if with_priors:
        parameters = likelihood.layout.parameters
        is_informed = np.concatenate([is_informative(parameter) for parameter in parameters])
        terms = concatenate([terms, likelihood.inputs[is_informed]])
    distinct = Expr(terms.tape, np.unique(terms.nodes))
    return Program(likelihood.inputs, distinct)


def _ordinary_point(space: Space, terms: Program, near: np.ndarray) -> np.ndarray:
    """Return a point near some parameters, but off any boundary and off the maximum.

    At the maximum the derivatives sum to zero, which would lower their rank.
    """
    given_point = space.locate(near)
    centre = space.near_start(given_point, max_distance=4)
    jitter = np.random.default_rng(0).uniform(-1, 1, space.size)
    for scale in (0.3, 0.03, 0.003):
        point = centre + scale * jitter
        if np.isfinite(terms(space.parameters(point))).all():
            return point
    return given_point


def _flat_directions(
    likelihood: Likelihood, space: Space, terms: Program, point: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """Return the combinations (direction, step) of some steps that change no history's chance."""

    def differences(program: Program) -> np.ndarray:
        above = program(space.parameters(point + steps))
        below = program(space.parameters(point - steps))
        return np.nan_to_num(above - below)

    derivatives = differences(terms)
    directions = _null_vectors(derivatives)
    if not len(directions):
        return directions
    for histories in _sample_possible_histories(likelihood, space, point):
        n_before = len(directions)
        derivatives = np.hstack([derivatives, differences(histories)])
        directions = _null_vectors(derivatives)
        if len(directions) in (0, n_before):
            break
    return directions


def _sample_possible_histories(
    likelihood: Likelihood, space: Space, point: np.ndarray
) -> Iterator[Program]:
    """Yield the log probabilities of sample after sample of the histories the design allows."""
    if likelihood.hmm is None:
        return
    rng = np.random.default_rng(0)
    moderate_x = space.parameters(space.near_start(point, max_distance=1))
    n_histories = max(_MIN_HISTORIES, _HISTORIES_PER_PARAMETER * space.size)
    while True:
        yield possible_histories.log_probabilities(likelihood.hmm, moderate_x, n_histories, rng)


def _null_vectors(derivatives: np.ndarray) -> np.ndarray:
    """Return the unit combinations of the rows of (parameter, term) that move no term."""
    norms = np.linalg.norm(derivatives, axis=1, keepdims=True)
    is_idle = norms <= _ROUNDING_ERROR
    scaled = derivatives / np.where(is_idle, np.inf, norms)
    # The terms far outnumber the parameters, and the triangular factor has the same null space.
    (r_factor,) = linalg.qr(scaled.T, mode="r")
    left_vectors, singular_values, _ = linalg.svd(r_factor[: len(derivatives)].T)
    rank = (singular_values > _MIN_SINGULAR_VALUE).sum()
    unscaled = left_vectors[:, rank:].T / np.where(is_idle, 1, norms).T
    return unscaled / np.linalg.norm(unscaled, axis=1, keepdims=True)


def _confounded_numbers(likelihood: Likelihood, walk: np.ndarray) -> list[Cell]:
    """Return the numbers of animals that change along a walk (step, element)."""
    if likelihood.abundance_hmm is None:
        return []
    census = likelihood.census()
    means = census.headcount.labelled(census.mean(walk), {"step": range(len(walk))})
    return [cell for cell in cells(means, "step") if number_moved(cell.values)]


def number_moved(values: np.ndarray) -> np.ndarray:
    """Return whether any step of a walk changes a number of animals, or a ratio of two."""
    change = abs(values[1:] - values[0]).max(axis=0)
    return change > _MIN_CHANGE * np.maximum(abs(values[0]), 1)


def _rate_moved(values: np.ndarray) -> np.ndarray:
    """Return whether any step of a walk changes a value, relative to its distance from 0 or 1."""
    change = abs(values[1:] - values[0]).max(axis=0, initial=0)
    distance_to_bound = np.minimum(abs(values[0]), abs(1 - values[0]))
    return change > _MIN_CHANGE * distance_to_bound
