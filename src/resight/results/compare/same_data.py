"""Whether two models are of the same data, without which neither can be ranked above the other."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from resight.errors import InputError, listing
from resight.model.description import Meaning
from resight.model.likelihood import Likelihood


def refuse_other_data(likelihoods: Mapping[str, Likelihood]) -> None:
    """Name the first pair that differ, and how."""
    (first, one), *others = likelihoods.items()
    for name, other in others:
        if reason := _difference(one, other):
            raise InputError(f"'{first}' and '{name}' are fits of different data, so they cannot be ranked: "
                f"{reason}.")


def _difference(one: Likelihood, other: Likelihood) -> str:
    ours, theirs = one.data.identity(), other.data.identity()
    if name := _first_unequal(ours.outline, theirs.outline):
        return f"their {name} differ"
    if lone := sorted(ours.columns.keys() ^ theirs.columns.keys()):
        reasons = (_meaning(side, name).if_one_lacks_it for name in lone for side in (one, other))
        return next(filter(None, reasons), f"only one of them models {listing(lone)}")
    if name := _first_unequal(ours.columns, theirs.columns):
        a, b = _meaning(one, name), _meaning(other, name)
        if a.term and a.term == b.term and a.definition != b.definition:
            return f"they use different definitions of {a.term}, {a.definition} and {b.definition}"
        return f"their values of {name} differ"
    if name := _first_unequal(one.description.data, other.description.data):
        return f"their {name} differ"
    return ""


def _meaning(likelihood: Likelihood, column: str) -> Meaning:
    return likelihood.description.meanings.get(column, Meaning())


def _first_unequal(ours: Mapping[str, ArrayLike], theirs: Mapping[str, ArrayLike]) -> str:
    return next((name for name in [*ours, *theirs] if not np.array_equal(ours.get(name, []), theirs.get(name, []))), "")
