"""A site whose search began after the study did.

Its residents would all pass for the recruits of one season.

No column is known to be the site, so every column is tried. The animals with one of its values are
a late site if they are all but absent, then appear at about their full number, nearly all unmarked,
and come on top of the usual catch. A new observer or colour of tag only relabels animals that would
have been caught anyway. A real colony starts small.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from resight.formula.rates.rate import Rate
from resight.model.empty_records import goes_by_effort
from resight.model.encounters.occasions import Occasions

_BY_CHANCE = 0.01  # for a jump in the catch, or in its share of unmarked animals
_LEAST_ANIMALS = 10
_ALL_BUT_ABSENT = 0.15  # the mean catch before a site opens, as a share of its catch when it does
_NEARLY_ALL = 0.8


class Catch(NamedTuple):
    """The animals `caught` in each surveyed season, and those of them that were `new`."""

    caught: np.ndarray
    new: np.ndarray

    @property
    def opening(self) -> int:
        """The first season with at least half of the greatest catch."""
        return int(np.argmax(self.caught >= self.caught.max() / 2))


def refusals(occasions: Occasions, detection: Rate) -> list[str]:
    """Refuse a study in which the animals with some status, or some value of a column, all come in
    at once.
    """
    is_caught = (occasions.has_row | occasions.entry)[:, occasions.surveyed]
    is_new = occasions.entry[:, occasions.surveyed]
    whole = Catch(is_caught.sum(0), is_new.sum(0))
    change_in_effort = _change_in_effort(is_caught, occasions, detection)
    seasons = occasions.seasons[occasions.surveyed]
    return [
        f"Few or no animals whose {column} is {value} were caught before {seasons[own.opening]}. "
        f"Then {own.caught[own.opening]} were, on top of the usual catch. If the search for them "
        "began then, they would all pass for recruits: count them as a study of their own, or "
        "begin the study in that season. If it was the same search throughout, leave out the "
        f"column {column}."
        for column, by_value in _catches(occasions)
        for value, own in by_value.items()
        if _appears_at_once(own)
        and _add_to_the_catch(by_value.values(), own.opening, whole, change_in_effort[own.opening])
        and _earlier_values_go_on(by_value.values(), own.opening)
    ]


def _catches(occasions: Occasions) -> Iterator[tuple[str, dict[object, Catch]]]:
    """Yield the catch for each common value of the status, and of the user's columns of `animals`
    and `sightings`.
    """
    i, t = np.nonzero((occasions.has_row | occasions.entry) & occasions.surveyed)
    captures = pd.MultiIndex.from_arrays(
        [occasions.animals["animal"].iloc[i], occasions.seasons[t]]
    )
    sightings = occasions.study.sightings.set_index(["animal", "season"])
    columns = {name: occasions.animals[name].iloc[i] for name in occasions.own_columns("animals")}
    for name in sightings.columns.intersection(["status", *occasions.own_columns("sightings")]):
        columns[name] = sightings[name].reindex(captures)

    surveys = occasions.surveyed.sum()
    survey = occasions.surveyed.cumsum()[t] - 1
    is_new = occasions.entry[i, t]
    for name, column in columns.items():
        by_value = {}
        for value, rows in column.groupby(
            column.to_numpy(), sort=False, dropna=False
        ).indices.items():
            if len(rows) >= _LEAST_ANIMALS:
                caught = np.bincount(survey[rows], minlength=surveys)
                new = np.bincount(survey[rows], is_new[rows], minlength=surveys)
                by_value[value] = Catch(caught, new)
        yield name, by_value


def _change_in_effort(is_caught: np.ndarray, occasions: Occasions, detection: Rate) -> np.ndarray:
    """Return each survey's detection over the last one's, by the share of the last catch that each
    caught again.

    The histories cannot show that for the second survey. So it is 1, unless the model lets effort
    explain any change.
    """
    returned = (is_caught[:, :-1] & is_caught[:, 1:]).sum(0)
    return_rate = (returned + 1) / (is_caught[:, :-1].sum(0) + 2)
    first_days, second_days = occasions.field_days[occasions.surveyed][:2]
    is_free = goes_by_effort(detection, occasions) or second_days > first_days
    return np.append([1, np.inf if is_free else 1], return_rate[1:] / return_rate[:-1])


def _appears_at_once(own: Catch) -> bool:
    """Whether these animals are all but absent until they appear in numbers, nearly all unmarked."""
    t = own.opening
    if t == 0 or own.caught[t] < _LEAST_ANIMALS:
        return False
    was_absent = own.caught[:t].mean() <= _ALL_BUT_ABSENT * own.caught[t]
    return bool(was_absent and own.new[t] >= _NEARLY_ALL * own.caught[t])


def _add_to_the_catch(
    catches: Iterable[Catch], season: int, whole: Catch, change_in_effort: float
) -> bool:
    """Whether the catch jumps in a season beyond chance and effort, by about the animals that
    appear at once then.
    """
    before, after = whole.caught[[season - 1, season]]
    new_before, new_after = whole.new[[season - 1, season]]
    more_caught = scipy.stats.binom.sf(after - 1, before + after, 0.5)
    more_unmarked = scipy.stats.hypergeom.sf(
        new_after - 1, before + after, new_before + new_after, after
    )
    is_beyond_chance = min(more_caught, more_unmarked) < _BY_CHANCE

    opening = [catch for catch in catches if catch.opening == season and _appears_at_once(catch)]
    appeared = sum(catch.caught[season] - catch.caught[season - 1] for catch in opening)
    jump = after - max(before, 1) * change_in_effort
    return bool(is_beyond_chance and appeared / 2 < jump < appeared * 2)


def _earlier_values_go_on(catches: Iterable[Catch], season: int) -> bool:
    """Whether new animals still get any of the column's earlier values.

    Last year's colour of tag gets none.
    """
    return any(catch.opening < season and catch.new[season] > 0 for catch in catches)
