"""A site whose search began after the study did. Its residents would all pass for the recruits of one season."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from resight.likelihood.occasions import Occasions

_BY_CHANCE = 1e-3  # for the jump in the catch
_LEAST_ANIMALS = 10


class Catches(NamedTuple):
    """The animals caught, and those of them that are `new`, as (values of a column, surveyed seasons)."""

    column: str
    values: pd.Index
    caught: np.ndarray
    new: np.ndarray


def refusals(occasions: Occasions) -> list[str]:
    """Refuse a study in which the animals of some status, or of some value of a column, all come in at once."""
    seasons = occasions.seasons[occasions.surveyed]
    change_in_effort = _change_in_effort(occasions)
    return [
        f"No animal whose {catches.column} is {catches.values[row]} was caught before {seasons[debut]}. Then "
        f"{catches.caught[row, debut]} were, and the whole catch jumped. If the search for them began then, they "
        "would all pass for recruits: count them as a study of their own, or begin the study in that season. If it "
        f"was the same search throughout, leave out the column {catches.column}."
        for catches in _catches(occasions)
        for row, debut in enumerate((catches.caught > 0).argmax(1))
        if _opens_late(catches, row, debut, change_in_effort[debut])
    ]


def _catches(occasions: Occasions) -> Iterator[Catches]:
    """Count the catch by recorded status, and by each of the user's columns of `animals`."""
    i, t = np.nonzero((occasions.has_row | occasions.entry) & occasions.surveyed)
    place = occasions.surveyed.cumsum()[t] - 1
    is_new = occasions.entry[i, t]
    columns = {name: occasions.animals[name].to_numpy()[i] for name in occasions.own_columns("animals")}
    if "status" in occasions.study.sightings:
        status = occasions.study.sightings.set_index(["animal", "season"])["status"]
        captures = pd.MultiIndex.from_arrays([occasions.animals["animal"].iloc[i], occasions.seasons[t]])
        columns["status"] = status.reindex(captures).to_numpy()

    for name, column in columns.items():
        codes, values = pd.factorize(column)
        common = np.flatnonzero(np.bincount(codes[codes >= 0]) >= _LEAST_ANIMALS)
        rows = pd.Index(common).get_indexer(codes)  # the rarer values and the blanks share the last row
        caught, new = np.zeros((2, len(common) + 1, occasions.surveyed.sum()), int)
        np.add.at(caught, (rows, place), 1)
        np.add.at(new, (rows, place), is_new)
        yield Catches(name, pd.Index(values)[common], caught, new)


def _change_in_effort(occasions: Occasions) -> np.ndarray:
    """Return each survey's detection over the last one's, by the share of the last catch that each caught again.

    It is 1 for the first two surveys, for which that is unknown.
    """
    caught = (occasions.has_row | occasions.entry)[:, occasions.surveyed]
    returned = (caught[:, :-1] & caught[:, 1:]).sum(0)
    return_rate = (returned + 1) / (caught[:, :-1].sum(0) + 2)
    return np.append([1, 1], return_rate[1:] / return_rate[:-1])


def _opens_late(catches: Catches, row: int, debut: int, change_in_effort: float) -> bool:
    """Whether the animals of one row, first caught in the season `debut`, look like the residents of a further site.

    They then add to the catch, while new animals go on being found among the rest. A new colour of tag or a new
    observer only relabels animals that would have been caught anyway, and a real colony starts small.
    """
    own = catches.caught[row]
    if row == len(catches.values) or debut == 0 or own[debut] < _LEAST_ANIMALS:
        return False
    before, after = catches.caught.sum(0)[[debut - 1, debut]]
    catch_jumps = stats.binom.sf(after - 1, before + after, 0.5) < _BY_CHANCE
    makes_the_jump = before * change_in_effort < after - own[debut] / 2
    others_go_on = catches.new[:, debut].sum() > catches.new[row, debut]
    is_full_size = own[debut] >= own[debut:].mean() / 2
    return bool(catch_jumps and makes_the_jump and others_go_on and is_full_size)
