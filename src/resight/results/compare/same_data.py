"""The check that models are of the same data, without which none can be ranked above another."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from resight.errors import InputError, listing
from resight.model.descriptions.description import Meaning
from resight.model.likelihood import Likelihood


def refuse_other_data(likelihoods: Mapping[str, Likelihood]) -> None:
    """Refuse models of different data, naming the first pair that differ and how they do."""
    first, *others = likelihoods
    for other in others:
        reason = _difference(likelihoods[first], likelihoods[other])
        if reason:
            raise InputError(
                f"'{first}' and '{other}' are fits of different data, so they cannot be ranked: "
                f"{reason}."
            )


def _difference(left: Likelihood, right: Likelihood) -> str | None:
    """Return a clause that says how the data of two models differ, or None if they do not."""
    left_data = left.data.identity()
    right_data = right.data.identity()

    name = _first_unequal(left_data.outline, right_data.outline)
    if name:
        return f"their {name} differ"

    unshared_columns = sorted(left_data.columns.keys() ^ right_data.columns.keys())
    if unshared_columns:
        return _explain_unshared_columns(left, right, unshared_columns)

    column = _first_unequal(left_data.columns, right_data.columns)
    if column:
        return _explain_unequal_column(left, right, column)

    name = _first_unequal(left.description.data, right.description.data)
    if name:
        return f"their {name} differ"
    return None


def _explain_unshared_columns(left: Likelihood, right: Likelihood, columns: list[str]) -> str:
    """Return a clause on columns that only one model has, in a part's own words if it has any."""
    for column in columns:
        for likelihood in (left, right):
            reason = _meaning(likelihood, column).if_one_lacks_it
            if reason:
                return reason
    return f"only one of them models {listing(columns)}"


def _explain_unequal_column(left: Likelihood, right: Likelihood, column: str) -> str:
    """Return a clause on a column whose values differ, naming the definitions that caused it."""
    first = _meaning(left, column)
    second = _meaning(right, column)
    is_same_term = first.term and first.term == second.term
    if is_same_term and first.definition != second.definition:
        definitions = f"{first.definition} and {second.definition}"
        return f"they use different definitions of {first.term}, {definitions}"
    return f"their values of {column} differ"


def _meaning(likelihood: Likelihood, column: str) -> Meaning:
    """Return what a column of the record means in a model, which is blank if no part says."""
    return likelihood.description.meanings.get(column, Meaning())


def _first_unequal(left: Mapping[str, ArrayLike], right: Mapping[str, ArrayLike]) -> str | None:
    """Return the first name whose arrays differ, or None. A missing array counts as empty."""
    for name in [*left, *right]:
        if not np.array_equal(left.get(name, []), right.get(name, [])):
            return name
    return None
