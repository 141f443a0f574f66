"""Animals' histories as a hidden Markov model: their probability, and the means to simulate more.

This is the model that takes each first capture as given. `abundance/abundance_hmm.py` subclasses it
for the models that explain first captures too.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import batched
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from resight.engine.expression import Array
from resight.engine.hmm.scoring import scores
from resight.engine.numbering import distinct
from resight.engine.program import Program
from resight.engine.tape import Expr
from resight.formula.priors.prior import Theta
from resight.model.encounters.histories import Histories
from resight.model.encounters.record import Record
from resight.model.layout import Layout
from resight.model.markov import refusals
from resight.model.markov.matrices import Matrices, Reachable, build_matrices, find_reachable
from resight.model.markov.sequences import lay_out_sequences, pooled_log_likelihood
from resight.model.markov.structure import Structure
from resight.model.observed_data import DataIdentity, ObservedData
from resight.model.simulate.new_marks import structures_by_marks
from resight.model.simulate.recording_process import RecordingProcess
from resight.model.simulate.resighting_counts import count_resightings
from resight.model.simulate.simulated_study import simulated_tables, with_new_marks
from resight.model.simulate.simulator import Simulator
from resight.study.tables import Tables

_MIN_SIGHTINGS_IN_A_GROUP = 10  # on average, for a check to compare animals within groups
_ANIMALS_SIMULATED_AT_ONCE = 10_000  # more would not stay in the processor's cache


class UnpooledSequences(NamedTuple):
    """A record's sequences in full, as the functions of `engine.hmm.paths` take them."""

    transitions: np.ndarray
    matrix_index: np.ndarray
    log_emissions: np.ndarray


@dataclass(frozen=True)
class HiddenMarkovModel(ObservedData[Record]):
    """A `structure` with its `matrices`, which are functions of the parameters `inputs`."""

    structure: Structure
    matrices: Matrices[Expr]
    inputs: Expr

    unit: ClassVar[str] = "animal"
    outcome_name: ClassVar[str] = "seasons_resighted"
    simulator_class: ClassVar[type[Simulator]] = Simulator

    @classmethod
    def on_new_tape(cls, structure: Structure, reachable: Reachable) -> Self:
        """Record the matrices of a structure whose rates are bound."""
        layout = Layout.from_rates(structure.parts.rates.values())
        inputs = layout.new_inputs()
        matrices = cls.compute_matrices(structure, layout.split(inputs), reachable)
        return cls(structure, matrices.map_arrays(inputs.tape.lift), inputs)

    @classmethod
    def compute_matrices(
        cls, structure: Structure, theta: Theta, reachable: Reachable
    ) -> Matrices[Array]:
        """Return all that this kind of model takes from the parameters."""
        return build_matrices(structure, theta, reachable)

    def conditioned[A: Array](
        self, matrices: Matrices[A], log_probabilities: Array, real_animal: np.ndarray | None = None
    ) -> Array:
        """Return each animal's term, from the log probability of its history.

        Here they are the same, since a history starts from its first capture.
        """
        return log_probabilities

    def refusals(self) -> list[str]:
        """Return the reasons why the histories cannot be estimated from."""
        return [
            *refusals.entering_out_of_sight(self.structure),
            *refusals.never_seen_again(self.structure),
            *refusals.empty_surveys(self.structure),
        ]

    @property
    def units(self) -> list[str]:
        """The animals' identifiers."""
        return self.structure.occasions.animal_names

    @property
    def record(self) -> Record:
        """The real histories."""
        return self.structure.record

    @property
    def sample_size(self) -> int:
        """The number of releases, as program MARK counts it."""
        return int(self.structure.occasions.released(self.record).sum())

    @cached_property
    def _matrices_program(self) -> Program:
        return Program(self.inputs, self.inputs.tape.lift(self.matrices.flatten()))

    def matrices_at(self, x: np.ndarray) -> Matrices[np.ndarray]:
        """Return the matrices as numbers, for one vector of parameters."""
        return self.matrices.unflatten(self._matrices_program(x))

    def unpooled(self, matrices: Matrices[np.ndarray], record: Record) -> UnpooledSequences:
        """Return a record's sequences on numbers, each with its own emissions."""
        sequences = lay_out_sequences(self.structure, matrices, record)
        log_emissions = np.asarray(sequences.log_emissions)[sequences.emission_index]
        return UnpooledSequences(matrices.transitions, sequences.matrix_index, log_emissions)

    def terms(self, record: Record) -> Expr:
        """Return each animal's log-likelihood for a record, on the model's tape."""
        return self.terms_from(self.matrices, record)

    def terms_from(
        self, matrices: Matrices[Expr], record: Record, real_animal: np.ndarray | None = None
    ) -> Expr:
        """Return each history's log-likelihood on the tape of some matrices.

        The record has a row for each real animal, or else each row is like its `real_animal`.
        """
        log_probabilities = pooled_log_likelihood(self.structure, matrices, record, real_animal)
        terms = self.conditioned(matrices, log_probabilities, real_animal)
        return matrices.transitions.tape.lift(terms)

    def log_likelihood(self, x: np.ndarray, record: Record) -> np.ndarray:
        """Return each animal's log-likelihood as numbers, by the plain forward algorithm."""
        matrices = self.matrices_at(x)
        sequences = lay_out_sequences(self.structure, matrices, record)
        by_node = scores(
            matrices.transitions,
            sequences.matrix_index,
            np.asarray(sequences.log_emissions),
            sequences.emission_index,
        )
        log_probabilities = self.structure.quadrature.integrate(by_node)
        return np.asarray(self.conditioned(matrices, log_probabilities))

    @cached_property
    def simulator(self) -> Simulator:
        """The simulator of this study, whose crew records as the real one did."""
        same_seasons = np.arange(len(self.structure.occasions.seasons))
        recording = RecordingProcess.copy_real(self.structure, self.structure, same_seasons)
        return self.simulator_class(self.structure, recording)

    def replicate(self, x: np.ndarray, rng: np.random.Generator) -> Record:
        """Simulate new histories for the same entries and effort."""
        return self.simulator.replicate(self.matrices_at(x), rng)

    def fair_replicates(self, draws: np.ndarray, rng: np.random.Generator) -> Iterator[Record]:
        """Simulate histories from each draw, which keep the real losses on capture and new marks."""
        draws_at_once = max(_ANIMALS_SIMULATED_AT_ONCE // len(self.units), 1)
        for batch in batched(draws, draws_at_once):
            matrix_sets = [self.matrices_at(x) for x in batch]
            yield from self.simulator.fair_replicates(matrix_sets, rng)

    def outcome(self, record: Record) -> np.ndarray:
        """Return the number of seasons in which each animal is seen again or found dead."""
        encounters = record.seen | record.known_dead
        return encounters.sum(1, dtype=np.int16) - 1

    def outcomes(self, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the outcomes of a replicate from each draw, by a short cut if the study has one."""
        if self.structure.parts.release or self.simulator.events:
            return super().outcomes(draws, rng)
        return count_resightings(self.structure, self.matrices, self.inputs, draws, rng)

    def new_study(self, x: np.ndarray, rng: np.random.Generator) -> Tables:
        """Simulate a whole study, in which the crew gives new marks only to animals that it catches."""
        return self.as_study(self.simulate_fieldwork(self.simulator.recording, x, rng))

    def simulate_fieldwork(
        self, recording: RecordingProcess, x: np.ndarray, rng: np.random.Generator
    ) -> Record:
        """Draw the histories that a crew would record, with the brands and chips that it gives."""
        simulator = self.simulator_class(self.structure, recording)
        if not recording.marking:
            return simulator.replicate(self.matrices_at(x), rng)
        matrix_sets = []
        for structure in structures_by_marks(self.structure, list(recording.marking)):
            model = HiddenMarkovModel.on_new_tape(structure, find_reachable(structure))
            matrix_sets.append(model.matrices_at(x))
        return simulator.with_new_marks(matrix_sets, rng)

    def as_study(self, record: Record, real_animal: np.ndarray | None = None) -> Tables:
        """Return a simulated record as a study. Each row is a real animal, or is like one."""
        if real_animal is None:
            real_animal = np.arange(len(self.units))
        animals = self.structure.occasions.animals.iloc[real_animal].reset_index(drop=True)
        animals = self._simulated_animals(animals, record)
        return simulated_tables(self.structure, record, animals, real_animal)

    def _simulated_animals(self, real_animals: pd.DataFrame, record: Record) -> pd.DataFrame:
        """Return the table `animals` for a record, from the rows of the real ones that it copies."""
        return with_new_marks(real_animals, record, self.structure.occasions.seasons)

    def pack(self, record: Record) -> np.ndarray:
        """Return a record as (animals, seasons, columns), in small integers if it has no floats."""
        packed = np.stack([record[name] for name in self.record], axis=-1)
        if packed.dtype.kind == "f":
            return packed
        return packed.astype(np.int16)

    def unpack(self, array: np.ndarray) -> Record:
        """Return the record that was packed into an array."""
        columns = {}
        for index, (name, real) in enumerate(self.record.items()):
            columns[name] = array[..., index].astype(real.dtype)
        return Record(columns)

    def identity(self) -> DataIdentity:
        """Return the real histories, in the order of the animals' identifiers."""
        structure = self.structure
        occasions = structure.occasions
        order = np.argsort(self.units)
        record = self.record.at(order)

        # Codes become names, since two models may list their levels in different orders.
        columns = dict(record)
        for name, shown in structure.parts.shown_factors.items():
            _, level_of_code = np.unique(shown.codes, return_index=True)
            levels = structure.states.factors[shown.factor].levels
            names_then_blank = [str(levels[level]) for level in level_of_code] + [""]
            columns[name] = np.array(names_then_blank)[record[name]]
        for part in structure.parts.interval_observations:
            columns |= part.labelled_columns(record)

        first_captures = occasions.first_captures
        outline = {
            "animals": np.array(self.units)[order],
            "terms for first captures": np.array(
                [first_captures.are_modelled, first_captures.from_arrival]
            ),
            "seasons followed": np.append(occasions.seasons[0], occasions.searched[order]),
        }
        return DataIdentity(outline, columns)

    def histories(self, record: Record) -> Histories:
        """Return a record as the statistics of posterior predictive checks take it."""
        structure = self.structure
        return Histories(
            record=record,
            occasions=structure.occasions,
            contexts=structure.contexts,
            factor_columns=list(structure.parts.shown_factors),
            state_count=len(structure.states.factors["state"].levels),
            observation_group=self._observation_groups,
        )

    @cached_property
    def _observation_groups(self) -> np.ndarray:
        """A number for each context, which is shared by those that are observed alike.

        All are in one group if covariates would leave too few sightings in each.
        """
        # Equal values on a tape have the same node.
        nodes = []
        for values in self.matrices.observation_arrays:
            nodes.append(values.nodes.reshape(len(values), -1).max(1))
        group, examples = distinct(*nodes)
        sighting_count = self.record.seen.sum() * self.structure.contexts.node_count
        if len(examples) < sighting_count / _MIN_SIGHTINGS_IN_A_GROUP:
            return group
        return np.zeros_like(group)
