"""Refusals of a study that lacks the sightings which its model needs."""

import numpy as np

from resight.errors import listing
from resight.formula.rates.rate import Rate
from resight.model.encounters.occasions import Occasions
from resight.model.markov.structure import Structure

CHECK_IDENTIFIERS = "Check that each animal has the same identifier in all its records."

_IMPOSSIBLE = 1e-9  # the chance that a real survey would miss every animal known to be alive


def never_seen_again(structure: Structure) -> list[str]:
    """Refuse a study with no second record of any animal, unless it has other evidence."""
    record = structure.record
    is_resighted = record.seen.sum(1) > 1
    if is_resighted.any() or record.known_dead.any() or structure.parts.evidence:
        return []
    return [
        "No animal was seen again after its first season, so the data say nothing of survival. "
        f"{CHECK_IDENTIFIERS}"
    ]


def entering_out_of_sight(structure: Structure) -> list[str]:
    """Refuse each factor that lets an animal be marked where it cannot be seen, and then leave."""
    parts = structure.parts
    detection = parts.detection.rates()[0]
    if detection.cells.empty:
        return []
    refusals = []
    for name, entry in parts.entries.items():
        shares = entry.shares
        # A class that is fixed for life and never seen again may be one of transients.
        is_lifelong = name in parts.user_factors and not parts.user_factors[name].transition_rate()
        if shares is None or is_lifelong or name not in detection.fixed_cell_variables:
            continue
        can_be_seen = detection.fixed_values(detection.cells) != 0
        can_enter = np.asarray(shares.at(None, shares.cells)) > 0
        visible_levels = set(detection.cells[name][can_be_seen])
        hidden_levels = sorted(set(shares.cells[name][can_enter]) - visible_levels)
        if visible_levels and hidden_levels:
            refusals.append(
                f"The model lets animals enter with {name} {listing(hidden_levels)}, where they "
                f"cannot be seen, though each is seen at entry. Fix {shares.name} at 0 there."
            )
    return refusals


def empty_surveys(structure: Structure) -> list[str]:
    """Refuse a listed season that can have had no survey, if detection takes it for a usual one."""
    occasions = structure.occasions
    detection = structure.parts.rates.get("detection")
    if detection is None or detection.settings.fixed or depends_on_effort(detection, occasions):
        return []

    seen = structure.record.seen
    is_seen_before = seen.cumsum(1) > seen
    is_seen_after = seen[:, ::-1].cumsum(1)[:, ::-1] > seen
    is_known_alive = occasions.searched & is_seen_before & is_seen_after
    has_sightings = seen.any(0)
    share_seen = (seen & is_known_alive).sum() / (is_known_alive[:, has_sightings].sum() + 1)
    log_chance_of_none = is_known_alive.sum(0) * np.log1p(-share_seen)
    is_empty = ~has_sightings & (log_chance_of_none < np.log(_IMPOSSIBLE))
    if not is_empty.any():
        return []
    seasons = listing(occasions.seasons[is_empty].tolist())
    return [
        f"No animal was seen in {seasons}, though many were seen before and after. If there was no "
        "survey then, leave that season out of seasons, or give it 0 field_days. If there was, add "
        "season to detection."
    ]


def depends_on_effort(detection: Rate, occasions: Occasions) -> bool:
    """Return whether detection depends on the season, the visit, or any column of their tables."""
    effort_variables = ["season", "visit"]
    effort_variables += occasions.user_columns("seasons")
    effort_variables += occasions.user_columns("visits")
    return not detection.base_variables.isdisjoint(effort_variables)
