"""The census: how many animals there are, given the parameters and the histories of those caught.

An animal that was caught, with a chance p of ever being so, stands for a geometric number of like
ones that were missed, whose mean is (1 − p) / p. So n like animals stand for a negative binomial
number, and the total has the mean n / p, which is the Horvitz-Thompson estimate. Without
covariates, drawing that number is the same as a prior of 1 / N on the total.

Each history's states are then drawn given what was seen of it, by filtering forwards and splitting
its count backwards. Like animals are counted together in *cohorts*, so a million cost no more than
ten. The numbers are random given the parameters, so they are no derived quantities.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from resight.engine.expression import Array, concatenate
from resight.engine.hmm.flows import count_states
from resight.engine.numbering import distinct
from resight.engine.program import Program
from resight.model.abundance.headcount import Counts, Headcount
from resight.model.encounters.record import Record
from resight.model.hmm_likelihood import HiddenMarkovModel
from resight.model.markov.matrices import Matrices
from resight.model.markov.sequences import lay_out_sequences
from resight.model.markov.structure import Structure

CERTAIN = 1 - 1e-9
_NUMBERS_AT_ONCE = 500_000  # that are held in memory
_MAX_POISSON_MEAN = 1e15  # a greater mean is taken as it is


class CensusInputs[A: Array](NamedTuple):
    """The chances that a census takes from the parameters. As numbers, they are by draw first."""

    transitions: A
    emissions: A
    chance_caught: A  # by which the animals caught stand for others


class Cohorts(NamedTuple):
    """Sets of animals of one group, whose histories tell the same of their states.

    Attributes
    ----------
    matrix_index, emission_index : (cohorts, nodes, seasons)
        The sequences, as `count_states` takes them.
    animal, size : (cohorts,)
        One animal of each cohort, and the number of them.
    pattern : (cohorts,)
        A number that is shared by the cohorts whose states have the same chances.
    """

    matrix_index: np.ndarray
    emission_index: np.ndarray
    animal: np.ndarray
    size: np.ndarray
    pattern: np.ndarray

    def at(self, rows: np.ndarray) -> Cohorts:
        """Return some of the cohorts."""
        return Cohorts(*(array[rows] for array in self))

    def pooled(self) -> Cohorts:
        """Return the cohorts with those of one pattern joined."""
        number, example = distinct(self.pattern)
        return self.at(example)._replace(size=np.bincount(number, self.size))


class CensusSpread(NamedTuple):
    """The `variance` of each number at known parameters, and the `least` that it can be."""

    variance: Counts
    least: Counts


@dataclass(frozen=True, eq=False)
class Census(ABC):
    """The means to count the population behind a `record`. Each animal has a weight of 1 or 0."""

    hmm: HiddenMarkovModel
    record: Record
    headcount: Headcount
    animal_weights: np.ndarray

    @property
    def structure(self) -> Structure:
        """The structure of the model."""
        return self.hmm.structure

    def draw(self, x: np.ndarray, rng: np.random.Generator) -> Counts:
        """Draw each number once for each of some vectors of parameters, of shape (draws, size)."""
        return self._count_all(x, rng)

    def mean(self, x: np.ndarray) -> Counts:
        """Return each number's mean for each of some vectors of parameters, and ratios of those."""
        return self._count_all(x, None)

    @abstractmethod
    def spread(self, x: np.ndarray) -> CensusSpread:
        """Return the spread of each number at one vector of parameters, with a first axis of 1."""

    @abstractmethod
    def _inputs[A: Array](self, matrices: Matrices[A]) -> CensusInputs[Array]:
        """Return what the census takes from some matrices, on a tape or as numbers."""

    @abstractmethod
    def _count(self, inputs: CensusInputs[np.ndarray], rng: np.random.Generator | None) -> Counts:
        """Return draws of the numbers; or without `rng`, their means."""

    @abstractmethod
    def _unknowable(self, x: np.ndarray) -> Counts:
        """Return masks of where this census cannot give each number, near some parameters."""

    def _count_all(self, x: np.ndarray, rng: np.random.Generator | None) -> Counts:
        """Count for every vector of parameters, add the ratios, and blank what cannot be known."""
        batches = [self._count(inputs, rng) for inputs in self._batches(x)]
        counts = {}
        for name in batches[0]:
            counts[name] = np.concatenate([batch[name] for batch in batches])
        counts = self.headcount.with_ratios(counts)
        unknowable = self._unknowable(np.median(x, axis=0))
        for name, values in counts.items():
            counts[name] = np.where(unknowable.get(name, False), np.nan, values)
        return counts

    def _inputs_at(self, x: np.ndarray) -> CensusInputs[np.ndarray]:
        """Return the inputs for one vector of parameters. It leaves the model's tape as it is."""
        inputs = self._inputs(self.hmm.matrices_at(x))
        return CensusInputs(*(np.array(array, order="C")[None] for array in inputs))

    def _batches(self, x: np.ndarray) -> Iterator[CensusInputs[np.ndarray]]:
        """Yield the inputs for some vectors of parameters, as many at a time as suits memory."""
        if len(x) == 1:
            yield self._inputs_at(x[0])
            return
        program, shapes = self._program
        ends = np.cumsum([math.prod(shape) for shape in shapes])
        season_count = len(self.structure.occasions.seasons)
        tally_size = self.headcount.group_count * self.structure.states.size * season_count
        batch_count = min(1 + len(x) * (ends[-1] + tally_size) // _NUMBERS_AT_ONCE, len(x))
        for batch in np.array_split(x, batch_count):
            pieces = np.split(program(batch), ends[:-1], axis=1)
            arrays = []
            for piece, shape in zip(pieces, shapes, strict=True):
                arrays.append(np.ascontiguousarray(piece).reshape(-1, *shape))
            yield CensusInputs(*arrays)

    @cached_property
    def _program(self) -> tuple[Program, list[tuple[int, ...]]]:
        """A program that gives the inputs in one vector, and the shape of each."""
        tape = self.hmm.inputs.tape
        arrays = [tape.lift(array) for array in self._inputs(self.hmm.matrices)]
        outputs = concatenate([array.reshape(-1) for array in arrays])
        return Program(self.hmm.inputs, outputs), [array.shape for array in arrays]

    def _cohort_for_each_animal(self, record: Record) -> Cohorts:
        """Return a record's animals as cohorts of one, with the patterns that can join them."""
        # How a record is laid out does not depend on the parameters, so any matrices will do.
        any_matrices = self.hmm.matrices.map_arrays(lambda array: np.full(array.shape, 0.5))
        sequences = lay_out_sequences(self.structure, any_matrices, record)
        contexts = self.structure.contexts
        animals = np.arange(len(self.animal_weights))
        shape = (len(animals), contexts.node_count, -1)
        matrix_index = sequences.matrix_index.reshape(shape)
        emission_index = sequences.emission_index.reshape(shape)

        # An emission that allows one state tells no more than that, however it came about, unless
        # it tells of the animal's own effect too.
        is_allowed = np.isfinite(np.asarray(sequences.log_emissions))
        settles_state = (is_allowed.sum(1) == 1) & (contexts.node_count == 1)
        state_code = -1 - is_allowed.argmax(1)
        meaning = np.where(settles_state, state_code, np.arange(len(is_allowed)))

        context = contexts.at(record, animals[:, None], np.arange(matrix_index.shape[-1]))
        pattern = distinct(
            self.headcount.group,
            *matrix_index[:, 0].T,
            *meaning[emission_index[:, 0]].T,
            *context.T,
            *record.seen.T,
        ).number
        return Cohorts(matrix_index, emission_index, animals, self.animal_weights, pattern)

    def _tally(
        self,
        inputs: CensusInputs[np.ndarray],
        cohorts: Cohorts,
        sizes: np.ndarray,
        bins: np.ndarray,
        rng: np.random.Generator | None,
    ) -> np.ndarray:
        """Return the animals alive and the new arrivals, as (2, draws, bins, living states).

        `sizes` is (draws, cohorts). `bins` is (cohorts, seasons), and −1 where nothing is counted.
        """
        living = self.structure.states.living
        tallies = count_states(
            inputs.transitions,
            inputs.emissions,
            cohorts.matrix_index,
            cohorts.emission_index,
            self.structure.quadrature.weights,
            np.array(sizes, float, order="C"),
            bins,
            living,
            rng or np.random.default_rng(0),
            rng is not None,
        )
        return tallies[..., :living]

    def _chances_for_one(self, inputs: CensusInputs[np.ndarray], cohorts: Cohorts) -> np.ndarray:
        """Return the tallies for one animal of each cohort, as (2, cohorts, seasons, living states)."""
        shape = cohorts.matrix_index[:, 0].shape
        bins = np.arange(math.prod(shape)).reshape(shape)
        one_each = np.ones((1, len(bins)))
        return self._tally(inputs, cohorts, one_each, bins, None).reshape(2, *shape, -1)

    def _sum_by_group(
        self, cohorts: Cohorts, weights: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        """Return a weighted sum of values over each group's cohorts, with a first axis of 1."""
        groups = np.arange(self.headcount.group_count)[:, None]
        is_member = self.headcount.group[cohorts.animal] == groups
        return np.tensordot(is_member * weights, values, 1)[None]


def animals_missed(
    caught: np.ndarray, chance_caught: np.ndarray, rng: np.random.Generator | None
) -> np.ndarray:
    """Draw the negative binomial number missed for so many caught; or without `rng`, give its mean."""
    odds_missed = np.maximum(1 - chance_caught, 0) / np.where(caught > 0, chance_caught, 1)
    if rng is None:
        return caught * odds_missed
    mean = rng.gamma(caught) * odds_missed
    drawn = rng.poisson(np.fmin(mean, _MAX_POISSON_MEAN))
    return np.where(mean < _MAX_POISSON_MEAN, drawn, mean)
