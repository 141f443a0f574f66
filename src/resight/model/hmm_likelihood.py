"""Animals' histories as a hidden Markov model: their probability under any parameters, and new
ones.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import batched
from typing import ClassVar, NamedTuple

import numpy as np

from resight.engine.expression import concatenate
from resight.engine.hmm.scoring import scores
from resight.engine.numbering import distinct
from resight.engine.program import Program
from resight.engine.tape import Expr
from resight.errors import InputError
from resight.model.encounters.histories import Histories
from resight.model.encounters.record import CAUSE, Record
from resight.model.layout import Layout, Unknowns
from resight.model.markov import sequences
from resight.model.markov.matrices import Matrices, build
from resight.model.markov.structure import Structure
from resight.model.observed_data import Data, Identity
from resight.model.parts_by_kind import rates_of
from resight.model.simulate import simulator as simulation
from resight.model.simulate.new_marks import NO_RATE, by_marks
from resight.model.simulate.recording_process import RecordingProcess
from resight.model.simulate.simulated_study import as_study
from resight.study.tables import Tables

_LEAST_IN_A_GROUP = 10  # sightings, on average, for a check to compare animals within groups
_SIMULATED_AT_ONCE = 10_000  # animals. More would not stay in cache


class Unpooled(NamedTuple):
    """The arguments of the functions in `hmm.paths`."""

    transitions: np.ndarray
    step: np.ndarray
    log_emissions: np.ndarray


@dataclass(frozen=True)
class HiddenMarkovModel(Data[Record]):
    """A `structure` with its `matrices`, which are functions of the parameters `inputs`."""

    structure: Structure
    matrices: Matrices[Expr]
    inputs: Expr

    unit: ClassVar[str] = "animal"
    outcome_name: ClassVar[str] = "seasons_resighted"

    @property
    def units(self) -> list[str]:
        """The animals' names."""
        return self.structure.occasions.names

    @property
    def record(self) -> Record:
        """The real histories."""
        return self.structure.record

    @property
    def sample_size(self) -> int:
        """Releases, as program MARK counts them."""
        return int(self.structure.occasions.released(self.record).sum())

    @cached_property
    def _program(self) -> Program:
        return Program(
            self.inputs, concatenate([array.reshape(-1) for array in self.matrices.arrays])
        )

    def matrices_at(self, x: np.ndarray) -> Matrices[np.ndarray]:
        """The matrices as numbers, for one vector of parameters."""
        pieces = iter(
            np.split(
                self._program(x), np.cumsum([array.nodes.size for array in self.matrices.arrays])
            )
        )
        return self.matrices.converted(lambda array: next(pieces).reshape(array.shape))

    def unpooled(self, matrices: Matrices[np.ndarray], record: Record) -> Unpooled:
        """A record's sequences on numbers, each laid out in full."""
        step, log_emissions, emission = sequences.sequences(self.structure, matrices, record)
        return Unpooled(matrices.transitions, step, np.asarray(log_emissions)[emission])

    def terms(self, record: Record) -> Expr:
        """Each animal's log-likelihood, on the tape."""
        return sequences.terms(self.structure, self.matrices, record)

    def log_likelihood(self, x: np.ndarray, record: Record) -> np.ndarray:
        """Each animal's log-likelihood, by the plain forward algorithm."""
        matrices = self.matrices_at(x)
        step, log_emissions, emission = sequences.sequences(self.structure, matrices, record)
        terms = self.structure.quadrature.integrate(
            scores(matrices.transitions, step, np.asarray(log_emissions), emission)
        )
        return np.asarray(sequences.given_a_capture(self.structure, matrices, terms))

    @cached_property
    def simulator(self) -> simulation.Simulator:
        """With the real crew's habits."""
        same_seasons = np.arange(len(self.structure.occasions.seasons))
        return simulation.Simulator(
            self.structure, RecordingProcess.of(self.structure, self.structure, same_seasons)
        )

    def replicate(self, x: np.ndarray, rng: np.random.Generator) -> Record:
        """New histories for the same entries and effort."""
        return self.simulator.replicate(self.matrices_at(x), rng)

    def fair_replicate(self, x: np.ndarray, rng: np.random.Generator) -> Record:
        """New histories that also keep the real losses on capture and new marks."""
        return next(self.fair_replicates(x[None], rng))

    def fair_replicates(self, draws: np.ndarray, rng: np.random.Generator) -> Iterator[Record]:
        """Several at once, where the study is small."""
        for some in batched(draws, max(_SIMULATED_AT_ONCE // len(self.units), 1)):
            yield from self.simulator.fair_replicates([self.matrices_at(x) for x in some], rng)

    def outcome(self, record: Record) -> np.ndarray:
        """How many seasons each animal is seen again. To be found dead counts as one."""
        return (record.seen | record.found_dead).sum(1, dtype=np.int16) - 1

    def outcomes(self, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """By a short cut, if the study allows one."""
        if self.structure.roles.release or self.simulator.events:
            return super().outcomes(draws, rng)
        return simulation.count_resightings(self.structure, self.matrices, self.inputs, draws, rng)

    def as_study(self, record: Record) -> Tables:
        """The study, with these sightings."""
        return as_study(self.structure, record)

    def new_study(self, x: np.ndarray, rng: np.random.Generator) -> Tables:
        """Simulate a whole study, in which the crew gives new marks only to the animals that it
        catches.
        """
        return self.as_study(self.fieldwork(self.simulator.habits, x, rng))

    def fieldwork(
        self, habits: RecordingProcess, x: np.ndarray, rng: np.random.Generator
    ) -> Record:
        """Draw the histories that a crew with these `habits` would record, with the brands and
        chips that it gives.
        """
        simulator = simulation.Simulator(self.structure, habits)
        if not habits.marking or self.structure.occasions.counts_animals:
            return simulator.replicate(self.matrices_at(x), rng)
        chains = [
            _on_a_new_tape(structure)
            for structure in by_marks(self.structure, list(habits.marking))
        ]
        if any(chain.inputs.shape != self.inputs.shape for chain in chains):
            raise InputError(NO_RATE)
        return simulator.with_new_marks([chain.matrices_at(x) for chain in chains], rng)

    def pack(self, record: Record) -> np.ndarray:
        """As (animals, seasons, columns), in small integers if every column holds whole numbers."""
        packed = np.stack([record[name] for name in self.record], axis=-1)
        return packed if packed.dtype.kind == "f" else packed.astype(np.int16)

    def unpack(self, array: np.ndarray) -> Record:
        """The inverse of `pack`."""
        return Record(
            {
                name: array[..., k].astype(real.dtype)
                for k, (name, real) in enumerate(self.record.items())
            }
        )

    def identity(self) -> Identity:
        """The histories, in the order of the animals' names."""
        order, occasions = np.argsort(self.units), self.structure.occasions
        followed = np.append(occasions.seasons[0], occasions.watched[order])
        columns = dict(self.record.at(order))
        # By name, since models may list the levels and the causes differently.
        for name, shown in self.structure.roles.shown.items():
            _, first_shown = np.unique(shown.codes, return_index=True)
            levels = self.structure.states.factors[shown.factor].levels
            columns[name] = np.array([*(str(levels[k]) for k in first_shown), ""])[columns[name]]
        if recovery := self.structure.roles.recovery:
            columns[CAUSE] = np.array([*recovery.cause_names(), ""])[columns[CAUSE]]
        outline = {
            "animals": np.array(self.units)[order],
            "terms for first captures": np.array(
                [occasions.counts_animals, occasions.from_arrival]
            ),
            "seasons followed": followed,
        }
        return Identity(outline, columns)

    def histories(self, record: Record) -> Histories:
        """A record as a check statistic sees it."""
        structure = self.structure
        states = len(structure.states.factors["state"].levels)
        return Histories(
            record,
            structure.occasions,
            structure.contexts,
            [*structure.roles.shown],
            states,
            self._alike,
        )

    @cached_property
    def _alike(self) -> np.ndarray:
        """Groups of contexts that are observed alike; or one group, if covariates leave too few
        sightings in each.
        """
        by_context = (values.nodes.reshape(len(values), -1) for values in self.matrices.observing)
        group, first = distinct(*(nodes.max(1) for nodes in by_context))
        sightings = self.record.seen.sum() * self.structure.contexts.width
        return group if len(first) < sightings / _LEAST_IN_A_GROUP else np.zeros_like(group)


def _on_a_new_tape(structure: Structure) -> HiddenMarkovModel:
    """Return the chain of a structure whose rates already have their parameters."""
    rates = rates_of(structure.roles.parts).values()
    theta = Unknowns(rates)
    matrices = build(structure, theta)
    return HiddenMarkovModel(structure, matrices, Layout.of(rates).join(theta))
