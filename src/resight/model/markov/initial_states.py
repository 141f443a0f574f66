"""The chance of each state at entry. One factor's shares may depend on the level of another."""

from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

import numpy as np
import pandas as pd

from resight.engine.expression import Array, scatter
from resight.errors import InputError, listing
from resight.formula.effects.effect import PredictionTheta
from resight.formula.rates.rate import Rate
from resight.model.markov.states import States
from resight.model.protocols.processes import UNKNOWN_LEVEL, Entry


def initial_probabilities(
    entries: Mapping[str, Entry],
    states: States,
    cells: pd.DataFrame,
    known_level: Mapping[str, np.ndarray],
    theta: PredictionTheta | None,
) -> Array:
    """Return the chance of each living state at entry, of shape (..., cells, living states).

    `known_level` gives each factor's level in each of the cells, or `UNKNOWN_LEVEL`.
    """
    cell, state = np.indices((len(cells), states.living)).reshape(2, -1)
    rows = cells.iloc[cell].assign(**states.variables(state))
    is_possible = np.ones(len(rows), bool)
    is_unknown = {}
    for name, codes in states.codes.items():
        level = known_level[name][cell]
        is_unknown[name] = level == UNKNOWN_LEVEL
        is_possible &= is_unknown[name] | (level == codes[state])

    joint: Array = is_possible.astype(float)
    for name in order_by_dependence(entries, states.factors):
        shares = entries[name].shares
        is_needed = is_possible & is_unknown[name]
        if not shares or not is_needed.any():
            continue
        _refuse_unavailable_variables(shares, rows)
        joint = joint * scatter(is_needed, shares.at(theta, rows[is_needed]), 1.0)
        zeros = scatter(is_needed, shares.at(None, rows[is_needed]), 1.0)
        is_possible &= np.asarray(zeros) > 0
    return joint.reshape(*joint.shape[:-1], len(cells), states.living)


def order_by_dependence(entries: Mapping[str, Entry], factors: Iterable[str]) -> list[str]:
    """Return some factors and all that their shares depend on, in topological order."""
    parents: dict[str, list[str]] = {}
    to_visit = list(factors)
    for name in to_visit:  # which grows as parents are found
        shares = entries[name].shares
        variables = shares.base_variables if shares else set()
        parents[name] = [other for other in entries if other != name and other in variables]
        to_visit += [other for other in parents[name] if other not in to_visit]
    try:
        return list(TopologicalSorter(parents).static_order())
    except CycleError as error:
        circle = listing(sorted(set(error.args[1])))
        raise InputError(
            f"The shares at entry of {circle} go by each other. Let only one go by the other."
        ) from None


def _refuse_unavailable_variables(shares: Rate, cells: pd.DataFrame) -> None:
    """Refuse shares that depend on a variable which has no value until the animal has entered."""
    absent = sorted(shares.base_variables.difference(cells))
    if absent:
        raise InputError(
            f"{shares.name} cannot go by {listing(absent)}. For the marks at entry, use brand or "
            "chip."
        )
