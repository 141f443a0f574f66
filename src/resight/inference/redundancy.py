"""Which parameters a study's design cannot separate, however many animals were marked.

The likelihood depends on the parameters only through the probability of each history that could
occur. If the derivatives of those probabilities have less than full rank at an ordinary point, the
model is parameter redundant (Catchpole and Morgan 1997). The real histories usually have full rank
by themselves. Where they have not, they may only be few, so histories that the design allows are
added until the rank stops rising.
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
from resight.formula.priors.parameters import Effects, is_informative
from resight.inference.population_size import Cell, cells
from resight.inference.search import MOST_FOR_HESSIAN, Space
from resight.inference.summary import Row, rows
from resight.model import possible_histories
from resight.model.layout import Numbers
from resight.model.likelihood import Likelihood

_STEP = 1e-5
_IDLE = 1e-12  # a change in the terms that is only rounding
_MOST_NAMED = 12
_LEAST_HISTORIES = 1500  # in a sample of the possible ones
_HISTORIES_FOR_A_PARAMETER = 30


@dataclass(frozen=True)
class Redundancy:
    """The likelihood is flat in `count` independent directions, along which some `rows` of the
    summary move.
    """

    count: int = 0
    rows: Sequence[Row] = ()
    walk: Numbers | None = None  # a point, then a small step in each of those directions
    counts: Sequence[Cell] = ()  # the numbers of animals that move too

    @property
    def numbers(self) -> list[str]:
        """The labels of those that are totals, from which the others follow."""
        totals = [cell for cell in self.counts if cell.name in ("abundance", "super_population")]
        return [cell.label for cell in totals or self.counts]

    @property
    def labels(self) -> list[str]:
        """Those rows' names."""
        return [row.label for row in self.rows]

    @property
    def harmless(self) -> bool:
        """Whether only the cells of a nuisance are confounded, with each other.

        A posterior integrates them out.
        """
        return not self.numbers and all(
            row.rate is not None
            and row.rate.info.nuisance
            and row.label.startswith(f"{row.rate.name}[")
            for row in self.rows
        )

    def moves(self, function: Callable[[Numbers], np.ndarray]) -> np.ndarray:
        """Which values of a function of the parameters are confounded."""
        return _moved(function(self.walk)) if self.walk else np.array(False)

    @property
    def messages(self) -> list[str]:
        """A warning, if there is anything to warn of."""
        if not self.count:
            return []
        warning = (
            f"These are confounded, so the data cannot tell them apart: {self._some_labels()}. Do "
            "not report them singly. Fix one, or tie it to the others with a simpler formula or a "
            "random effect."
        )
        cures = dict.fromkeys(row.rate.info.if_confounded for row in self.rows if row.rate)
        counted = (
            f"The numbers {listing(self.numbers, _MOST_NAMED)} are confounded too, with what "
            "follows from them."
        )
        return [" ".join([warning, *filter(None, cures), *([counted] if self.numbers else [])])]

    def _some_labels(self) -> str:
        """If they are many, some of each rate's, so that none goes unnamed."""
        by_rate = [
            [row.label for row in own] for _, own in groupby(self.rows, key=lambda row: row.rate)
        ]
        most = _MOST_NAMED if len(self.rows) <= _MOST_NAMED else max(_MOST_NAMED // len(by_rate), 2)
        return ", ".join(listing(labels, most) for labels in by_rate)


def find_redundancy(likelihood: Likelihood, near: np.ndarray, with_priors: bool = False) -> Redundancy:
    """`near` is a vector of parameters of high likelihood.

    `with_priors`, an informative one counts as data.
    """
    space = Space(likelihood.density, priors=False)
    free = _not_tied_by_a_prior(space)
    if not 0 < len(free) <= MOST_FOR_HESSIAN:
        return Redundancy()
    terms = concatenate([likelihood.terms, likelihood.other_terms])
    if with_priors:
        informed = np.concatenate([is_informative(p) for p in space.layout.parameters])
        terms = concatenate([terms, likelihood.inputs[informed]])
    program = Program(likelihood.inputs, Expr(terms.tape, np.unique(terms.nodes)))
    point, steps = _ordinary_point(space, program, near), _STEP * np.eye(space.size)[free]

    def slopes_of(terms: Program) -> np.ndarray:
        return np.nan_to_num(
            terms(space.parameters(point + steps)) - terms(space.parameters(point - steps))
        )

    slopes = slopes_of(program)
    flat = _null_directions(slopes)
    samples = _possible_histories(likelihood, space, point)
    while len(flat) and (sample := next(samples, None)):
        slopes = np.hstack([slopes, slopes_of(sample)])
        before = len(flat)
        flat = _null_directions(slopes)
        if len(flat) == before:
            break

    assumed = [
        space.places[p.name] for rate in likelihood.description.assumed for p in rate.parameters
    ]
    moves = np.vstack([flat @ steps, *(_STEP * np.eye(space.size)[places] for places in assumed)])
    if not len(moves):
        return Redundancy()
    walk = space.layout.split(space.parameters(np.vstack([point, point + moves])))
    moved = [row for row in rows(likelihood, walk) if _moved(row.values)]
    return Redundancy(len(flat), moved, walk, _moved_numbers(likelihood, space.layout.join(walk)))


def _possible_histories(
    likelihood: Likelihood, space: Space, point: np.ndarray
) -> Iterator[Program]:
    """Yield the log probabilities of one sample after another of the histories that the design
    allows.
    """
    if likelihood.chain is None:
        return
    rng = np.random.default_rng(0)
    moderate = space.parameters(space.start + np.clip(point - space.start, -1, 1))
    count = max(_LEAST_HISTORIES, _HISTORIES_FOR_A_PARAMETER * space.size)
    while True:
        yield possible_histories.log_probabilities(likelihood.chain, moderate, count, rng)


def _moved_numbers(likelihood: Likelihood, walk: np.ndarray) -> list[Cell]:
    if likelihood.captured is None:
        return []
    census = likelihood.census()
    means = census.headcount.labelled(census.mean(walk), {"step": range(len(walk))})
    return [cell for cell in cells(means, "step") if number_moved(cell.values)]


def number_moved(values: np.ndarray) -> np.ndarray:
    """Whether any step of a walk changes a number of animals, or a ratio of two, by more than
    rounding.
    """
    return abs(values[1:] - values[0]).max(0) > 1e-3 * _STEP * np.maximum(abs(values[0]), 1)


def _not_tied_by_a_prior(space: Space) -> np.ndarray:
    """The places of all but the random effects and their standard deviations."""
    tied = np.zeros(space.size, bool)
    for p in space.layout.parameters:
        if p.role == "effect":
            tied[space.places[p.name]] = True
        if isinstance(p.prior, Effects):
            tied[space.places[p.prior.sd]] = True
    return np.flatnonzero(~tied)


def _ordinary_point(space: Space, program: Program, near: np.ndarray) -> np.ndarray:
    """Off any boundary, and off the maximum, where the derivatives are tied by summing to zero."""
    centre = space.start + np.clip(space.locate(near) - space.start, -4, 4)
    jitter = np.random.default_rng(0).uniform(-1, 1, space.size)
    points = (centre + size * jitter for size in (0.3, 0.03, 0.003))
    return next(
        (point for point in points if np.isfinite(program(space.parameters(point))).all()),
        space.locate(near),
    )


def _null_directions(slopes: np.ndarray) -> np.ndarray:
    """Unit combinations of the rows of (parameters, terms) that move no term."""
    norms = np.linalg.norm(slopes, axis=1, keepdims=True)
    idle = norms <= _IDLE
    scaled = slopes / np.where(idle, np.inf, norms)
    axes, sizes, _ = linalg.svd(linalg.qr(scaled.T, mode="r")[0][: len(slopes)].T)
    flat = axes[:, (sizes > 1e-6).sum() :].T / np.where(idle, 1, norms).T
    return flat / np.linalg.norm(flat, axis=1, keepdims=True)


def _moved(values: np.ndarray) -> np.ndarray:
    """Whether any step changes a value by more than rounding, for its distance from 0 or 1."""
    room = np.minimum(abs(values[0]), abs(1 - values[0]))
    return abs(values[1:] - values[0]).max(0, initial=0) > 1e-3 * _STEP * room
