"""How many animals there are, given some parameters and the histories of those that were caught.

Each animal caught stands for a geometric number of like ones that were missed. Like animals are
counted together, so a million cost no more than ten.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from resight.engine.expression import Array, concatenate
from resight.engine.hmm.flows import count_states
from resight.engine.numbering import distinct
from resight.engine.program import Program
from resight.engine.tape import Expr
from resight.model.abundance.headcount import Counts, Headcount
from resight.model.encounters.record import Record
from resight.model.hmm_likelihood import HiddenMarkovModel
from resight.model.markov.matrices import Matrices
from resight.model.markov.sequences import sequences

CERTAIN = 1 - 1e-9
_AT_ONCE = 500_000  # numbers held in memory
_MOST_DRAWN = 1e15  # a greater mean is taken as it is


class Chances[A: Array](NamedTuple):
    """What a count takes from the parameters. On numbers, each has a first axis over the draws."""

    transitions: A
    emissions: A
    caught: A  # those by which the animals caught stand for others


class Cohorts(NamedTuple):
    """Animals of one group whose histories tell the same of their paths, as `count_states` takes
    them.
    """

    step: np.ndarray
    emission: np.ndarray
    animal: np.ndarray  # one of each cohort
    size: np.ndarray
    alike: np.ndarray  # a number that is shared by the cohorts whose paths have the same chances

    def at(self, rows: np.ndarray) -> Cohorts:
        """Some of them."""
        return Cohorts(*(array[rows] for array in self))

    def pooled(self) -> Cohorts:
        """With those that are alike joined."""
        number, first = distinct(self.alike)
        return self.at(first)._replace(size=np.bincount(number, self.size))


class Spread(NamedTuple):
    """At known parameters: the `variance` of each number, and the `least` that it can be."""

    variance: Counts
    least: Counts


class Census(ABC):
    """Of the animals in a `record`, each of which counts so many `times`."""

    def __init__(
        self, chain: HiddenMarkovModel, record: Record, headcount: Headcount, times: np.ndarray
    ) -> None:
        self.chain, self.structure, self.record = chain, chain.structure, record
        self.headcount, self._times = headcount, times

    def drawn(self, x: np.ndarray, rng: np.random.Generator) -> Counts:
        """One draw of each number for each of the vectors (draws, size)."""
        return self._for_each(x, rng)

    def mean(self, x: np.ndarray) -> Counts:
        """Their means, which are the Horvitz-Thompson estimates; and the ratios of those."""
        return self._for_each(x, None)

    @abstractmethod
    def spread(self, x: np.ndarray) -> Spread:
        """For one vector. Each number has a first axis of length 1."""

    @abstractmethod
    def _chances[A: (Expr, np.ndarray)](self, matrices: Matrices[A]) -> Chances[Array]:
        """On a tape, or on numbers."""

    @abstractmethod
    def _counts(self, chances: Chances[np.ndarray], rng: np.random.Generator | None) -> Counts:
        """Draws; or without `rng`, means."""

    @abstractmethod
    def _unknown(self, x: np.ndarray) -> Counts:
        """Return where this census cannot give each number, near one vector of parameters."""

    def _for_each(self, x: np.ndarray, rng: np.random.Generator | None) -> Counts:
        batches = [self._counts(chances, rng) for chances in self._batches(x)]
        counts = self.headcount.with_ratios(
            {name: np.concatenate([one[name] for one in batches]) for name in batches[0]}
        )
        unknown = self._unknown(np.median(x, axis=0))
        return {
            name: np.where(unknown.get(name, False), np.nan, values)
            for name, values in counts.items()
        }

    def _batches(self, x: np.ndarray) -> Iterator[Chances[np.ndarray]]:
        if len(x) == 1:  # on numbers, which leaves the tape as it is
            yield Chances(
                *(
                    np.array(array, order="C")[None]
                    for array in self._chances(self.chain.matrices_at(x[0]))
                )
            )
            return
        program, shapes = self._program
        ends = np.cumsum([np.prod(shape) for shape in shapes])
        tallied = (
            self.headcount.groups
            * self.structure.states.size
            * len(self.structure.occasions.seasons)
        )
        for batch in np.array_split(x, min(1 + len(x) * (ends[-1] + tallied) // _AT_ONCE, len(x))):
            pieces = zip(np.split(program(batch), ends[:-1], axis=1), shapes, strict=True)
            yield Chances(
                *(np.ascontiguousarray(piece).reshape(-1, *shape) for piece, shape in pieces)
            )

    @cached_property
    def _program(self) -> tuple[Program, list[tuple[int, ...]]]:
        arrays = [
            self.chain.inputs.tape.lift(array) for array in self._chances(self.chain.matrices)
        ]
        outputs = concatenate([array.reshape(-1) for array in arrays])
        return Program(self.chain.inputs, outputs), [array.shape for array in arrays]

    def _each_animal(self, record: Record) -> Cohorts:
        """A cohort for each.

        How a record is laid out does not depend on the parameters, so any matrices will do.
        """
        any_matrices = self.chain.matrices.converted(lambda array: np.full(array.shape, 0.5))
        step, log_emissions, emission = sequences(self.structure, any_matrices, record)
        animals, contexts = np.arange(len(self._times)), self.structure.contexts
        step, emission = (
            array.reshape(len(animals), contexts.width, -1) for array in (step, emission)
        )

        # A row that leaves one state tells no more than that, however it came about: unless it
        # tells of the node too.
        allowed = np.isfinite(np.asarray(log_emissions))
        settles = (allowed.sum(1) == 1) & (contexts.width == 1)
        told = np.where(settles, -1 - allowed.argmax(1), np.arange(len(allowed)))[emission[:, 0]]
        context = contexts.at(record, animals[:, None], np.arange(step.shape[-1]))
        alike = distinct(
            self.headcount.group, *step[:, 0].T, *told.T, *context.T, *record.seen.T
        ).number
        return Cohorts(step, emission, animals, self._times, alike)

    def _tally(
        self,
        chances: Chances[np.ndarray],
        cohorts: Cohorts,
        sizes: np.ndarray,
        bins: np.ndarray,
        rng: np.random.Generator | None,
    ) -> np.ndarray:
        """The living in each bin and state, and those just arrived, as (2, draws, bins, living
        states).
        """
        living, weights = self.structure.states.living, self.structure.quadrature.weights
        model = chances.transitions, chances.emissions, cohorts.step, cohorts.emission, weights
        by_chance = rng or np.random.default_rng(0), rng is not None
        return count_states(*model, np.array(sizes, float, order="C"), bins, living, *by_chance)[
            ..., :living
        ]

    def _each_alone(self, chances: Chances[np.ndarray], cohorts: Cohorts) -> np.ndarray:
        """The chances of one animal in each cohort, as (2, cohorts, seasons, living states)."""
        shape = cohorts.step[:, 0].shape
        bins = np.arange(np.prod(shape)).reshape(shape)
        return self._tally(chances, cohorts, np.ones((1, len(bins))), bins, None).reshape(
            2, *shape, -1
        )

    def _by_group(self, cohorts: Cohorts, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The weighted sum of some values over the cohorts of each group, with a first axis of
        length 1.
        """
        member = self.headcount.group[cohorts.animal] == np.arange(self.headcount.groups)[:, None]
        return np.tensordot(member * weights, values, 1)[None]


def stood_for(
    caught: np.ndarray, chance: np.ndarray, rng: np.random.Generator | None
) -> np.ndarray:
    """The animals missed, for so many `caught` with this chance: negative binomial, or else its
    mean.
    """
    odds = np.maximum(1 - chance, 0) / np.where(caught > 0, chance, 1)
    if rng is None:
        return caught * odds
    mean = rng.gamma(caught) * odds
    return np.where(mean < _MOST_DRAWN, rng.poisson(np.fmin(mean, _MOST_DRAWN)), mean)
