"""A record as the engine's sequences: the matrix that leads into each season, and its emission.

There is a sequence for each animal and each node of the quadrature. An emission is the log
probability of what was recorded on an occasion, in each state.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.engine.expression import Array, concatenate, exp, log, rows_where, scatter, where
from resight.engine.hmm.pooling import ImpossibleSequences, log_likelihoods
from resight.engine.numbering import distinct, true_cells
from resight.engine.tape import Expr
from resight.errors import InputError, listing
from resight.model.encounters.record import BLANK, Record
from resight.model.markov.matrices import Matrices
from resight.model.markov.structure import Structure
from resight.model.protocols.intervals import AllowedStates

_MAX_ANIMALS_NAMED = 10  # in the message on impossible histories


class Sequences(NamedTuple):
    """The histories as `engine.hmm` takes them. An index is −1 where a history does not run."""

    matrix_index: np.ndarray  # (sequences, seasons)
    log_emissions: Array  # (distinct emissions, states)
    emission_index: np.ndarray  # (sequences, seasons)


class _Recorded(NamedTuple):
    """The record of some occasions, with the real animal, the time and the context of each."""

    rows: Record
    animal: np.ndarray
    time: np.ndarray
    context: np.ndarray


def lay_out_sequences[A: Array](
    structure: Structure,
    matrices: Matrices[A],
    record: Record,
    real_animal: np.ndarray | None = None,
) -> Sequences:
    """Lay out any record of a study. Occasions recorded alike in one context share an emission.

    The record has a row for each real animal, or else each row is like its `real_animal`.
    """
    occasions = structure.occasions
    node_count = structure.contexts.node_count
    season_count = len(occasions.seasons)
    is_running = np.repeat(occasions.history_mask(record, real_animal), node_count, axis=0)
    sequence, time = true_cells(is_running)
    row, node = np.divmod(sequence, node_count)
    animal = row if real_animal is None else real_animal[row]
    context = structure.contexts.at(record, animal, time, node, row)

    # Flat indices are far quicker than pairs of them.
    occasion = animal * season_count + time
    place = sequence * season_count + time
    is_opening = occasions.opening.take(occasion)

    # The matrix that leads into a season is that of the season before, or else that of the entry.
    matrix_index = np.full(is_running.shape, -1)
    matrix_index.put(place, np.roll(context, 1))
    matrix_index.put(
        place[is_opening], structure.entry_matrix(animal[is_opening], node[is_opening])
    )

    recorded = _Recorded(record.on_occasions(row, time), animal, time, context)
    is_searched = occasions.searched.take(occasion)
    explained = [_explains_recording(structure, recorded, name) for name in matrices.recording]
    emission, example = distinct(
        context, is_opening, is_searched, *explained, *recorded.rows.values()
    )
    emission_index = np.full(is_running.shape, -1)
    emission_index.put(place, emission)
    examples = _Recorded(
        recorded.rows.at(example), animal[example], time[example], context[example]
    )
    return Sequences(matrix_index, _log_emissions(structure, matrices, examples), emission_index)


def pooled_log_likelihood(
    structure: Structure,
    matrices: Matrices[Expr],
    record: Record,
    real_animal: np.ndarray | None = None,
) -> Array:
    """Return the log probability of each history on the tape, with all repeated work shared."""
    sequences = lay_out_sequences(structure, matrices, record, real_animal)
    node_count = structure.contexts.node_count
    last_known = np.maximum(record.last_seen, record.known_dead.argmax(1))
    try:
        by_node = log_likelihoods(
            matrices.transitions,
            sequences.matrix_index,
            matrices.transitions.tape.lift(sequences.log_emissions),
            sequences.emission_index,
            last_known.repeat(node_count),
            structure.is_unpooled,
        )
    except ImpossibleSequences as error:
        animals = error.sequences[::node_count] // node_count
        raise _explain_impossible(structure, record, animals, error.steps[::node_count]) from None
    return structure.quadrature.integrate(by_node)


def chance_unseen[A: Array](structure: Structure, matrices: Matrices[A]) -> Array:
    """Return the chance that an animal is missed, in each (context, state) that is observable."""
    context, state = np.nonzero(matrices.observable)
    nothing_seen = Record(dict.fromkeys(structure.record, np.zeros_like(state)))
    time = structure.contexts.time[context]
    return exp(_log_observations(structure, matrices, nothing_seen, time, context, state))


def _explains_recording(structure: Structure, recorded: _Recorded, name: str) -> np.ndarray:
    """Return where the model explains whether a column is filled in.

    That is at each sighting, but for an entry whose level is taken as given.
    """
    factor = structure.parts.shown_factors[name].factor
    is_unknown_at_entry = structure.parts.entries[factor].is_unknown[recorded.animal]
    is_later = ~structure.occasions.opening[recorded.animal, recorded.time]
    return recorded.rows.seen & (is_later | is_unknown_at_entry)


def _log_emissions[A: Array](
    structure: Structure, matrices: Matrices[A], recorded: _Recorded
) -> Array:
    """Return the log probability of what is recorded on some occasions, as (occasions, states)."""
    rows, animal, time, context = recorded
    states = structure.states
    by_intervals = _allowed_by_interval_observations(structure, rows)
    is_searched = structure.occasions.searched[animal, time][:, None]
    is_allowed = _allowed_living_states(structure, matrices, recorded, is_searched)
    is_allowed &= by_intervals.living[:, None]

    is_observed = is_allowed & is_searched & states.living_in_sight
    row, state = true_cells(is_observed)
    observed = _log_observations(structure, matrices, rows.at(row), time[row], context[row], state)
    of_living = scatter(is_observed, observed, _log_of_mask(is_allowed))

    for name, recording in matrices.recording.items():
        is_filled = rows[name][:, None] != BLANK
        chance = where(is_filled, recording[context], 1 - recording[context])
        is_explained = _explains_recording(structure, recorded, name)
        of_living = of_living + where(is_explained[:, None], log(chance), 0.0)
    for name, misreading in structure.parts.misreadings.items():
        is_filled = rows[name] != BLANK
        chances = matrices.misreading[name][context[is_filled]]
        of_filled = misreading.log_probability(chances, rows.at(is_filled))
        of_living = of_living + rows_where(is_filled, of_filled, 0.0)

    may_be_unreported = (by_intervals.unreported & ~rows.seen)[:, None]
    may_be_waiting = may_be_unreported.repeat(states.waiting, 1)
    others = np.hstack([may_be_waiting, by_intervals.fates, may_be_unreported])
    return concatenate([of_living, _log_of_mask(others)])


def _log_of_mask(mask: np.ndarray) -> np.ndarray:
    return np.where(mask, 0, -np.inf)


def _allowed_living_states[A: Array](
    structure: Structure, matrices: Matrices[A], recorded: _Recorded, is_searched: np.ndarray
) -> np.ndarray:
    """Return the living states that the sightings allow on some occasions, as (occasions, states)."""
    states = structure.states
    rows = recorded.rows
    if_in_sight = matrices.observable[recorded.context] | ~is_searched
    if_out_of_sight = ~rows.seen[:, None]
    is_allowed = np.where(states.living_in_sight, if_in_sight, if_out_of_sight)
    for name, shown in structure.parts.shown_factors.items():
        if name not in matrices.misreading:
            written = rows[name][:, None]
            code_in_state = shown.codes[states.codes[shown.factor]]
            is_allowed &= (written == BLANK) | (written == code_in_state)
    return is_allowed


def _allowed_by_interval_observations(structure: Structure, rows: Record) -> AllowedStates:
    """Return the states that all the observations over intervals allow, in some rows."""
    row_count = len(rows.seen)
    living = np.ones(row_count, bool)
    unreported = np.ones(row_count, bool)
    fates = np.ones((row_count, structure.states.dead - 1), bool)
    for part in structure.parts.interval_observations:
        allowed = part.allowed_states(rows)
        living &= allowed.living
        unreported &= allowed.unreported
        # A part without fates of its own tells only the dead from the living.
        fates &= allowed.fates if part.fate_count() else allowed.unreported[:, None]
    return AllowedStates(living, fates, unreported)


def _log_observations[A: Array](
    structure: Structure,
    matrices: Matrices[A],
    rows: Record,
    time: np.ndarray,
    context: np.ndarray,
    state: np.ndarray,
) -> Array:
    """Return the log probability of all observations in each row, given its context and state."""
    terms = []
    for part, quantities in zip(structure.parts.observations, matrices.quantities, strict=True):
        given = {name: values[context, state] for name, values in quantities.items()}
        terms.append(part.log_probability(given, rows, time))
    return sum(terms[1:], terms[0])


def _explain_impossible(
    structure: Structure, record: Record, animals: np.ndarray, times: np.ndarray
) -> InputError:
    """Return the error for histories that the model forbids, each from a given time on."""
    occasions = structure.occasions
    parts = structure.parts
    lines = [f"The model makes the history of {len(animals)} animal(s) impossible:"]
    for animal, time in zip(animals[:_MAX_ANIMALS_NAMED], times, strict=False):
        row = record.at(np.array([animal]), np.array([time]))
        place = f"animal {occasions.animal_names[animal]} in {occasions.seasons[time]}"
        lines.append(f"  {place}: {_describe_row(structure, row)}")

    lines.append(
        "Correct the record, or what forbids it: a fixed cell, or being seen with no tag, brand or "
        "chip left."
    )
    if any(shown.factor in parts.user_factors for shown in parts.shown_factors.values()):
        lines.append("If a factor's record can be wrong, give the factor an error.")
    has_a_record = (record.seen | record.known_dead)[animals, times]
    if not has_a_record.all():
        lines += [part.advice_if_unseen_is_impossible() for part in parts.interval_observations]
    return InputError("\n".join(line for line in lines if line))


def _describe_row(structure: Structure, row: Record) -> str:
    """Return what is recorded on one occasion, in words."""
    for part in structure.parts.interval_observations:
        words = part.describe_row(row)
        if words:
            return words
    if not row.seen[0]:
        return "not seen"
    details = []
    for name, values in structure.as_sightings(row).items():
        value = pd.Series(values).iloc[0]
        if not pd.isna(value):
            details.append(f"{name} {value}")
    return f"seen with {listing(details)}" if details else "seen"
