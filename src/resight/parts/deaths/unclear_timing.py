"""Doubts and refusals for a study that does not make clear when its deaths fell, or were sought."""

from resight.errors import listing
from resight.model.encounters.occasions import Occasions
from resight.study.consistency import column
from resight.study.tables import Tables

_FEWEST_LATE_DEATHS = 3  # that can show a whole interval's search after the last season
_BEYOND_CHANCE = 8  # deaths in the first year of a gap between surveys, with none in its others


def doubts(occasions: Occasions) -> list[str]:
    """Return the reasons to distrust the timing of the deaths."""
    return _deaths_all_open_a_gap(occasions.study, least_count=1)


def refusals(occasions: Occasions) -> list[str]:
    """Return the reasons why the timing of the deaths would make any estimate wrong."""
    reasons = []
    if occasions.sought_after_last:
        reasons += _last_search_is_unclear(occasions.study)
        if not occasions.last_interval:
            reasons.append(
                "Deaths were sought after the last season, but for how long is not known, since "
                "the other intervals differ. Give it in the unit of midpoint, as in "
                "last_interval = 1."
            )
    return reasons + _deaths_all_open_a_gap(occasions.study, least_count=_BEYOND_CHANCE)


def _deaths_all_open_a_gap(study: Tables, least_count: int) -> list[str]:
    """Say so if at least so many deaths fall in the first year of a gap, and none in its others.

    Over years with no survey, a table may give every death the season that opens the gap.
    """
    deaths = study["deaths"]
    listed = study.seasons["season"]
    if "latest_season" in deaths or not deaths["season"].isin(listed).all():
        return []
    opens_a_gap = listed[listed.diff(-1) < -1]
    unclear = deaths["season"][deaths["season"].isin(opens_a_gap)]
    if len(unclear) < least_count:
        return []
    return [
        f"{len(unclear)} deaths are taken to fall within a year of {listing(unclear.unique())}, "
        "though the next survey is later, and none falls in the years between. If their year is "
        "unknown, give them a latest_season: the year before that survey."
    ]


def _last_search_is_unclear(study: Tables) -> list[str]:
    """Say so if only a few deaths suggest that there was a search after the last season."""
    is_stated = column(study.seasons, "deaths_sought").notna().iloc[-1]
    last_season = study.seasons["season"].max()
    death_seasons = study["deaths"]["season"]
    late_count = (death_seasons == last_season).sum()
    count_before = (death_seasons == last_season - 1).sum()
    if is_stated or late_count >= max(_FEWEST_LATE_DEATHS, count_before / 2):
        return []
    return [
        f"Only {late_count} of the deaths came after the last season, {last_season}, so it is not "
        "clear whether deaths were sought for the whole of that interval. If they were, give "
        "seasons a column deaths_sought that is 1. If not, leave those deaths out. For rows of "
        "sightings, the reader's deaths_after_last does either."
    ]
