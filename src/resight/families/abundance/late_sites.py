"""The refusal of a site whose search began after the study did.

Its residents would all pass for the recruits of one season.

No column is known to be the site, so every column is tried. The animals with one of its values are
a late site if they are all but absent, then appear at about their full number, nearly all unmarked,
and come on top of the usual catch. A new observer or colour of tag only relabels animals that would
have been caught anyway. A real colony starts small.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from resight.formula.rates.rate import Rate
from resight.model.encounters.occasions import Occasions
from resight.model.markov.refusals import depends_on_effort

_BY_CHANCE = 0.01  # for a jump in the catch, or in its share of unmarked animals
_FEWEST_ANIMALS = 10
_ALL_BUT_ABSENT = 0.15  # the mean catch before a site opens, as a share of its catch when it does
_NEARLY_ALL = 0.8


class Catch(NamedTuple):
    """The number of animals `caught` in each survey, and the number of those that were `new`."""

    caught: np.ndarray
    new: np.ndarray

    @property
    def opening(self) -> int:
        """The first survey with at least half of the greatest catch."""
        return int(np.argmax(self.caught >= self.caught.max() / 2))

    @property
    def appears_at_once(self) -> bool:
        """Whether the animals are all but absent, until many appear and nearly all are unmarked."""
        opening = self.opening
        opening_catch = self.caught[opening]
        if opening == 0 or opening_catch < _FEWEST_ANIMALS:
            return False
        were_absent = self.caught[:opening].mean() <= _ALL_BUT_ABSENT * opening_catch
        return bool(were_absent and self.new[opening] >= _NEARLY_ALL * opening_catch)


def refuse_late_sites(occasions: Occasions, detection: Rate) -> list[str]:
    """Refuse a study in which the animals with some value of a column all come in at once."""
    is_caught = occasions.caught[:, occasions.surveyed]
    is_new = occasions.entry[:, occasions.surveyed]
    total = Catch(is_caught.sum(0), is_new.sum(0))
    change_in_effort = _change_in_effort(is_caught, occasions, detection)
    seasons = occasions.seasons[occasions.surveyed]

    refusals = []
    for column, catch_by_value in _catches_by_column(occasions).items():
        catches = catch_by_value.values()
        for value, catch in catch_by_value.items():
            survey = catch.opening
            if not catch.appears_at_once or not _earlier_values_go_on(catches, survey):
                continue
            if _add_to_the_total(catches, survey, total, change_in_effort[survey]):
                refusals.append(
                    f"Few or no animals whose {column} is {value} were caught before "
                    f"{seasons[survey]}. Then {catch.caught[survey]} were, on top of the usual "
                    "catch. If the search for them began then, they would all pass for recruits: "
                    "count them as a study of their own, or begin the study in that season. If it "
                    f"was the same search throughout, leave out the column {column}."
                )
    return refusals


def _catches_by_column(occasions: Occasions) -> dict[str, dict[object, Catch]]:
    """Return the catch for each common value of the status, and of the user's own columns."""
    animal, time = np.nonzero(occasions.caught & occasions.surveyed)
    animals = occasions.animals.iloc[animal]
    captures = pd.MultiIndex.from_arrays([animals["animal"], occasions.seasons[time]])
    sightings = occasions.study.sightings.set_index(["animal", "season"])
    columns = {name: animals[name] for name in occasions.user_columns("animals")}
    for name in sightings.columns.intersection(["status", *occasions.user_columns("sightings")]):
        columns[name] = sightings[name].reindex(captures)

    survey = occasions.surveyed.cumsum()[time] - 1
    is_new = occasions.entry[animal, time]
    catches: dict[str, dict[object, Catch]] = {}
    for name, values in columns.items():
        catches[name] = {}
        groups = values.groupby(values.to_numpy(), sort=False, dropna=False)
        for value, rows in groups.indices.items():
            if len(rows) >= _FEWEST_ANIMALS:
                caught = np.bincount(survey[rows], minlength=occasions.survey_count)
                new = np.bincount(survey[rows], is_new[rows], minlength=occasions.survey_count)
                catches[name][value] = Catch(caught, new)
    return catches


def _change_in_effort(is_caught: np.ndarray, occasions: Occasions, detection: Rate) -> np.ndarray:
    """Return each survey's detection over the last one's, by the shares that they caught again.

    The histories cannot show that for the second survey. So it is 1, unless the model lets effort
    explain any change.
    """
    caught_again = (is_caught[:, :-1] & is_caught[:, 1:]).sum(0)
    return_rate = (caught_again + 1) / (is_caught[:, :-1].sum(0) + 2)
    field_days = occasions.field_days[occasions.surveyed]
    effort_may_explain = depends_on_effort(detection, occasions) or field_days[1] > field_days[0]
    at_second_survey = np.inf if effort_may_explain else 1
    return np.append([1, at_second_survey], return_rate[1:] / return_rate[:-1])


def _add_to_the_total(
    catches: Collection[Catch], survey: int, total: Catch, change_in_effort: float
) -> bool:
    """Return whether the total jumps beyond chance and effort, by about the animals that appear."""
    before = total.caught[survey - 1]
    after = total.caught[survey]
    new_in_both = total.new[survey - 1] + total.new[survey]
    p_more_caught = scipy.stats.binom.sf(after - 1, before + after, 0.5)
    p_more_unmarked = scipy.stats.hypergeom.sf(
        total.new[survey] - 1, before + after, new_in_both, after
    )
    is_beyond_chance = min(p_more_caught, p_more_unmarked) < _BY_CHANCE

    appeared = 0
    for catch in catches:
        if catch.opening == survey and catch.appears_at_once:
            appeared += catch.caught[survey] - catch.caught[survey - 1]
    jump = after - max(before, 1) * change_in_effort
    return bool(is_beyond_chance and appeared / 2 < jump < appeared * 2)


def _earlier_values_go_on(catches: Collection[Catch], survey: int) -> bool:
    """Return whether new animals still get a column's earlier values, as an old tag colour won't."""
    return any(catch.opening < survey and catch.new[survey] > 0 for catch in catches)
