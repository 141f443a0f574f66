"""A record as the engine's sequences: which matrix leads into each season, and what is emitted
there.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.engine.expression import Array, concatenate, exp, log, rows_where, scatter, where
from resight.engine.hmm.pooling import ImpossibleSequences, log_likelihoods
from resight.engine.numbering import distinct, true_cells
from resight.engine.tape import Expr
from resight.errors import InputError, listing
from resight.model.encounters.record import BLANK, CAUSE, DIED, Record
from resight.model.markov.matrices import Matrices
from resight.model.markov.structure import States, Structure
from resight.model.markov.unmarked import ever_seen

_MOST_NAMED = 10  # impossible histories in one message


class Sequences(NamedTuple):
    """As `hmm.pooling` takes them, with a sequence for each animal and each node of the quadrature."""

    step: np.ndarray  # (sequences, seasons)
    log_emissions: Array  # (rows, states)
    emission: np.ndarray  # (sequences, seasons)


def sequences[A: (Expr, np.ndarray)](
    structure: Structure, matrices: Matrices[A], record: Record, like: np.ndarray | None = None
) -> Sequences:
    """Lay out any record of this study.

    Occasions that are recorded alike in one context share an emission.

    The record has a row for each real animal, or else each of its rows is `like` one.
    """
    occasions, width, seasons = (
        structure.occasions,
        structure.contexts.width,
        len(structure.occasions.seasons),
    )
    sequence, t = true_cells(np.repeat(occasions.followed(record, like), width, axis=0))
    row, node = np.divmod(sequence, width)
    i = row if like is None else like[row]
    cell, place = i * seasons + t, sequence * seasons + t  # flat indices are far quicker than pairs
    entry, context = occasions.opening.take(cell), structure.contexts.at(record, i, t, node, row)

    step, emission = np.full((2, len(record["seen"]) * width, seasons), -1)
    step.put(place, np.roll(context, 1))
    step.put(place[entry], structure.first_matrix(i[entry], node[entry]))

    rows = record.on(row, t)
    asked = [_asked(structure, rows, name, i, t) for name in matrices.told]
    number, first = distinct(context, entry, occasions.watched.take(cell), *asked, *rows.values())
    emission.put(place, number)
    log_emissions = _log_emissions(
        structure, matrices, rows.at(first), i[first], t[first], context[first]
    )
    return Sequences(step, log_emissions, emission)


def _asked(
    structure: Structure, rows: Record, name: str, i: np.ndarray, t: np.ndarray
) -> np.ndarray:
    """Where the model explains whether a column is filled in: at each sighting, but for an entry
    that it is given.
    """
    unsure = structure.unsure(structure.roles.shown[name].factor)
    return rows.seen & (~structure.occasions.opening[i, t] | unsure[i])


def _log_emissions[A: (Expr, np.ndarray)](
    structure: Structure,
    matrices: Matrices[A],
    rows: Record,
    i: np.ndarray,
    t: np.ndarray,
    context: np.ndarray,
) -> Array:
    """The log probability of the `rows` that are recorded of animals `i` in seasons `t`, as
    (occasions, states).
    """
    watched = structure.occasions.watched[i, t][:, None]
    in_sight = structure.states.in_sight[: structure.states.living]
    allowed = np.where(in_sight, matrices.observable[context] | ~watched, ~rows.seen[:, None])
    allowed &= ~rows.found_dead[:, None]
    for name, shown in structure.roles.shown.items():
        if name not in matrices.misread:
            written = rows[name][:, None]
            allowed &= (written == BLANK) | (
                written == shown.codes[structure.states.codes[shown.factor]]
            )

    looked_for = allowed & watched & in_sight
    row, state = true_cells(looked_for)
    observed = log_observed(structure, matrices, rows.at(row), t[row], context[row], state)
    living = scatter(looked_for, observed, np.where(allowed, 0, -np.inf))
    for name, told in matrices.told.items():
        chance = where(rows[name][:, None] != BLANK, told[context], 1 - told[context])
        living = living + where(_asked(structure, rows, name, i, t)[:, None], log(chance), 0.0)
    for name, part in structure.roles.misreadings.items():
        filled = rows[name] != BLANK
        of_filled = part.log_chance(matrices.misread[name][context[filled]], rows.at(filled))
        living = living + rows_where(filled, of_filled, 0.0)
    return concatenate([living, np.where(_may_be_elsewhere(rows, structure.states), 0, -np.inf)])


def _may_be_elsewhere(rows: Record, states: States) -> np.ndarray:
    """Which of the other states each row allows: any of waiting, those of the reported dead, and
    the unfound.
    """
    unfound = (~rows.seen & ~rows.found_dead)[:, None]
    reported = unfound[:, :0]
    if states.dead > 1:
        cause = rows[CAUSE][:, None]
        reported = (rows[DIED] != 0)[:, None] & (
            (cause == BLANK) | (cause == np.arange(states.dead - 1))
        )
    return np.hstack([unfound.repeat(states.waiting, 1), reported, unfound])


def log_observed[A: (Expr, np.ndarray)](
    structure: Structure,
    matrices: Matrices[A],
    rows: Record,
    time: np.ndarray,
    context: np.ndarray,
    state: np.ndarray,
) -> Array:
    """The log probability of every observation in each row, for an animal in that row's context and
    living state.
    """
    logs = []
    for part, quantities in zip(structure.roles.observations, matrices.quantities, strict=True):
        given = {name: values[context, state] for name, values in quantities.items()}
        logs.append(part.log_probability(given, rows, time))
    return sum(logs[1:], logs[0])


def chance_unseen[A: (Expr, np.ndarray)](structure: Structure, matrices: Matrices[A]) -> Array:
    """Return the chance that an animal is missed, in each (context, living state) that is
    `observable`.
    """
    context, state = np.nonzero(matrices.observable)
    nothing = Record(dict.fromkeys(structure.record, np.zeros_like(state)))
    return exp(
        log_observed(structure, matrices, nothing, structure.contexts.time[context], context, state)
    )


def terms(
    structure: Structure, matrices: Matrices[Expr], record: Record, like: np.ndarray | None = None
) -> Expr:
    """Each history's log-likelihood on the tape, with all repeated work shared.

    `like` is as for `sequences`.
    """
    step, log_emissions, emission = sequences(structure, matrices, record, like)
    width, lift = structure.contexts.width, matrices.transitions.tape.lift
    last_known = np.maximum(record.last_seen, record.found_dead.argmax(1))
    split = last_known.repeat(width)
    try:
        by_node = log_likelihoods(
            matrices.transitions, step, lift(log_emissions), emission, split, structure.apart
        )
    except ImpossibleSequences as error:
        raise _impossible(
            structure, record, error.sequences[::width] // width, error.steps[::width]
        ) from None
    return lift(given_a_capture(structure, matrices, structure.quadrature.integrate(by_node), like))


def given_a_capture[A: (Expr, np.ndarray)](
    structure: Structure, matrices: Matrices[A], terms: Array, like: np.ndarray | None = None
) -> Array:
    """Each animal's term, from the log probability of its history.

    The animals never caught have none.
    """
    if matrices.unmarked is None:
        return terms
    course = structure.courses.of_animal if like is None else structure.courses.of_animal[like]
    return terms - log(ever_seen(structure, matrices.transitions, matrices.unmarked))[course]


def _impossible(
    structure: Structure, record: Record, animals: np.ndarray, times: np.ndarray
) -> InputError:
    names, seasons = structure.occasions.names, structure.occasions.seasons
    lines = [f"The model makes the history of {len(animals)} animal(s) impossible:"]
    for i, t in zip(animals[:_MOST_NAMED], times, strict=False):
        row = record.at(np.array([i]), np.array([t]))
        lines.append(f"  animal {names[i]} in {seasons[t]}: {_in_words(structure, row)}")
    lines.append(
        "Correct the record, or what forbids it: a fixed cell, or being seen with no tag, brand "
        "or chip left."
    )
    if any(shown.factor in structure.roles.traits for shown in structure.roles.shown.values()):
        lines.append("If a factor's record can be wrong, give the factor an error.")
    if structure.roles.recovery and not (record.seen | record.found_dead)[animals, times].all():
        lines.append(
            "A known fate needs a sighting, a death or a row of unsearched in every season up to "
            "last_season."
        )
    return InputError("\n".join(lines))


def _in_words(structure: Structure, row: Record) -> str:
    if row.found_dead[0]:
        return "found dead since the season before"
    if not row.seen[0]:
        return "not seen"
    cells = {
        name: pd.Series(values).iloc[0] for name, values in structure.as_sightings(row).items()
    }
    filled = [f"{name} {cell}" for name, cell in cells.items() if not pd.isna(cell)]
    return f"seen with {listing(filled)}" if filled else "seen"
