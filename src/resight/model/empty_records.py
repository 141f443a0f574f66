"""Refusals of a study in which nothing was seen where a model needs something to have been."""

from collections.abc import Mapping

import numpy as np

from resight.errors import listing
from resight.formula.rates.rate import Rate
from resight.model.encounters.occasions import Occasions
from resight.model.markov.structure import Structure

_IMPOSSIBLE = 1e-9  # the chance that a real survey would miss every animal known to be alive


def never_seen_again(structure: Structure) -> list[str]:
    """Refuse a study with no second record of any animal.

    Removals tell of abundance without one.
    """
    record = structure.record
    if structure.occasions.counts_animals:
        if (structure.roles.first_detection.captures(record).sum(1) > 1).any() or record.lost.any():
            return []
        lacking = (
            "No animal was caught twice, and without recaptures the data say nothing of how many "
            "were missed."
        )
    else:
        if (record.seen.sum(1) > 1).any() or structure.roles.evidence:
            return []
        lacking = (
            "No animal was seen again after its first season, so the data say nothing of survival."
        )
    if record.found_dead.any():
        return []
    return [f"{lacking} Check that each animal has the same identifier in all its records."]


def goes_by_effort(detection: Rate, occasions: Occasions) -> bool:
    """Whether detection goes by the season, the visit, or any column of their tables."""
    columns = [*occasions.own_columns("seasons"), *occasions.own_columns("visits")]
    return bool(detection.roots & {"season", "visit", *columns})


def empty_surveys(structure: Structure, rates: Mapping[str, Rate]) -> list[str]:
    """Refuse a listed season that can have had no survey, if detection takes it to be like the
    others.
    """
    occasions = structure.occasions
    detection = rates.get("detection")
    if detection is None or detection.settings.fixed or goes_by_effort(detection, occasions):
        return []

    seen = structure.record.seen
    seen_before = seen.cumsum(1) - seen > 0
    seen_after = seen[:, ::-1].cumsum(1)[:, ::-1] - seen > 0
    known_alive = occasions.watched & seen_before & seen_after
    has_sightings = seen.any(0)
    share_seen = (seen & known_alive).sum() / (known_alive[:, has_sightings].sum() + 1)
    is_empty = ~has_sightings & (known_alive.sum(0) * np.log1p(-share_seen) < np.log(_IMPOSSIBLE))
    if not is_empty.any():
        return []
    return [
        f"No animal was seen in {listing(occasions.seasons[is_empty].tolist())}, though many were "
        "seen before and after. If there was no survey then, leave that season out of seasons, or "
        "give it 0 field_days. If there was, add season to detection."
    ]
