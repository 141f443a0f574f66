"""The chance of each state at entry. One factor's shares may go by the level of another."""

from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

import numpy as np
import pandas as pd

from resight.engine.expression import Array, scatter
from resight.errors import InputError, listing
from resight.formula.predictor import PredictionTheta
from resight.formula.rates.rate import Rate
from resight.model.markov.structure import States, Structure
from resight.model.protocols import Entry


def at_entry(
    entries: Mapping[str, Entry],
    states: States,
    cells: pd.DataFrame,
    known: Mapping[str, np.ndarray],
    theta: PredictionTheta | None,
) -> Array:
    """As (..., cells, living states), for animals that enter in these `cells` with each level
    `known`, or −1.
    """
    kind, state = np.indices((len(cells), states.living)).reshape(2, -1)
    rows = cells.iloc[kind].assign(**states.variables(state))
    unsure = {name: known[name][kind] < 0 for name in states.factors}
    possible = np.all(
        [
            unsure[name] | (known[name][kind] == codes[state])
            for name, codes in states.codes.items()
        ],
        0,
    )

    joint: Array = 1.0 * possible
    for name in in_turn(entries, states.factors):
        rate, asked = entries[name].chances, possible & unsure[name]
        if rate and asked.any():
            _refuse_what_is_unknown(rate, rows)
            joint = joint * scatter(asked, rate.at(theta, rows[asked]), 1.0)
            possible &= np.asarray(scatter(asked, rate.at(None, rows[asked]), 1.0)) > 0
    return joint.reshape(*joint.shape[:-1], len(cells), states.living)


def in_turn(entries: Mapping[str, Entry], factors: Iterable[str]) -> list[str]:
    """These factors, and any that their shares go by.

    Each stands after those that its own shares go by.
    """
    goes_by, waiting = dict[str, list[str]](), list(factors)
    for name in waiting:
        rate = entries[name].chances
        goes_by[name] = [
            other for other in entries if other != name and rate and other in rate.roots
        ]
        waiting += [other for other in goes_by[name] if other not in waiting]
    try:
        return list(TopologicalSorter(goes_by).static_order())
    except CycleError as error:
        circle = listing(sorted(set(error.args[1])))
        raise InputError(
            f"The shares at entry of {circle} go by each other. Let only one go by the other."
        ) from None


def entering_unseen(structure: Structure) -> list[str]:
    """Return a refusal for each factor that lets an animal be marked where it cannot be seen, and
    then leave.
    """
    if structure.occasions.counts_animals:
        return []
    roles, refusals = structure.roles, []
    detection = roles.detection.rates()[0]
    for name, entry in roles.entries.items():
        # such a class may be of transients
        lifelong = name in roles.traits and roles.traits[name].change() is None
        if (
            entry.chances is None
            or name not in detection.pinning
            or lifelong
            or detection.cells.empty
        ):
            continue
        ever_seen = detection.cells[name][detection.pinned(detection.cells) != 0]
        entered = entry.chances.cells[name][
            np.asarray(entry.chances.at(None, entry.chances.cells)) > 0
        ]
        if len(ever_seen) and (unseen := sorted({*entered} - {*ever_seen})):
            refusals.append(
                f"The model lets animals enter with {name} {listing(unseen)}, where they cannot "
                f"be seen, though each is seen at entry. Fix {entry.chances.name} at 0 there."
            )
    return refusals


def _refuse_what_is_unknown(rate: Rate, cells: pd.DataFrame) -> None:
    if absent := sorted(rate.roots - {*cells}):
        raise InputError(
            f"{rate.name} cannot go by {listing(absent)}. For the marks at entry, use brand or "
            "chip."
        )
